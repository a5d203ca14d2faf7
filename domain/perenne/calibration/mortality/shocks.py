"""The one-year 99.5% shock by age, after EIOPA's advice of February 2018.

The shock h(x) is the uniform rise in death probabilities that lowers the central life expectancy at
x to the 0.5% quantile of those simulated. The `period` reading applies the coming year's table for
life. The `cohort` reading follows the generation through the projected years.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.mortality.history import Integers
from perenne.calibration.mortality.projection import Process
from perenne.market.statistics.value_at_risk import TAIL

Reading = Literal["period", "cohort"]
READINGS: tuple[Reading, ...] = ("period", "cohort")

LAST_COUNTED_AGE = 110
SHOCK_BOUNDS = (-1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Lives:
    """The years ahead of a person of each age: arrays of (ages, years ahead).

    `log_rates` are central, and infinite past `LAST_COUNTED_AGE`. They move by `on_k` and
    `on_index` times the coming year's surprises, and by `on_pollution` in a model of both causes.
    """

    log_rates: Floats
    on_k: Floats
    on_index: Floats
    on_pollution: Floats | None = None

    @property
    def loadings(self) -> list[Floats]:
        return [each for each in (self.on_k, self.on_index, self.on_pollution) if each is not None]


def probabilities(log_rates: Floats) -> Floats:
    """q = 1 - exp(-mu)."""
    return np.asarray(-np.expm1(-np.exp(log_rates)))


def life_expectancy(q: Floats) -> Floats:
    """1/2 plus the chances of surviving each year of the last axis."""
    return np.asarray(0.5 + np.cumprod(1 - np.minimum(q, 1), axis=-1).sum(axis=-1))


def equivalent_shock(q: Floats, target: Floats) -> Floats:
    """The h for which (1 + h) q gives the `target` life expectancy, by bisection.

    A probability of 1 closes the table, and is not shocked.
    """

    def excess(shock: Floats) -> Floats:
        return life_expectancy(np.where(q < 1, q * (1 + shock[..., None]), 1)) - target

    low, high = (np.full(np.shape(target), bound) for bound in SHOCK_BOUNDS)
    for _ in range(13):
        middle = (low + high) / 2
        too_small = excess(middle) > 0
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    # Across so narrow a bracket, a straight line is right to about 1e-8.
    over = excess(low)
    share = np.clip(over / np.maximum(over - excess(high), 1e-300), 0, 1)
    return np.asarray(low + share * (high - low))


def lives_ahead(process: Process, ages: Integers, reading: Reading) -> Lives:
    model = process.model
    ahead = np.arange(LAST_COUNTED_AGE - ages[0] + 1)
    attained = ages[:, None] + ahead
    rows = np.minimum(attained, LAST_COUNTED_AGE) - model.ages[0]
    years = ahead if reading == "cohort" else np.zeros_like(ahead)
    log_rates = np.where(
        attained > LAST_COUNTED_AGE, np.inf, process.central(len(ahead))[rows, years]
    )
    surprise = np.concatenate([[0, 1], np.full(len(ahead) - 1, process.persistence)])
    on_terms = [
        term.d(model.ages)[rows] * term.response.effect(surprise)[years] for term in model.terms
    ]
    return Lives(log_rates, model.b[rows], *on_terms or [np.zeros(rows.shape)])


def surprises(process: Process, scenarios: int, seed: int) -> list[Floats]:
    """The coming year's departures of k and of each index from their central values."""
    k, variables = process.simulate(1, scenarios, seed)
    pairs = zip(process.indices(variables[0]), process.indices(process.variables(1)), strict=True)
    indices = [drawn - central for drawn, central in pairs]
    return [k[0] - process.k(1), *(indices or [np.zeros(scenarios)])]


def one_year_shocks(lives: Lives, *surprises: Floats) -> Floats:
    """By age, from the life expectancies of every scenario's surprises."""
    targets = []
    for rates, *loadings in zip(lives.log_rates, *lives.loadings, strict=True):
        ahead = np.isfinite(rates)
        moved = rates[ahead]
        for surprise, loading in zip(surprises, loadings, strict=True):
            moved = moved + np.outer(surprise, loading[ahead])
        targets.append(np.quantile(life_expectancy(probabilities(moved)), TAIL))
    return equivalent_shock(probabilities(lives.log_rates), np.array(targets))


def screened_shocks(lives: Lives, *surprises: Floats) -> Floats:
    """Nearly the same, for a bootstrap draw: only a few scenarios are valued at each age.

    They are those nearest the quantile when the scenarios are ranked to first order.
    """
    central = probabilities(lives.log_rates)
    # A rise in one year's log rate costs its force of mortality times the years lived after it.
    later = np.cumprod(1 - central, axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
    cost = later * np.exp(np.where(central < 1, lives.log_rates, 0))
    slopes = [-(cost * loading).sum(axis=1) for loading in lives.loadings]
    gain = np.einsum("ia,is->as", np.array(slopes), np.array(surprises))
    rank, share = divmod(TAIL * (len(surprises[0]) - 1), 1)
    margin = int(rank) // 3
    count = int(rank) + margin + 2
    worst = np.argpartition(gain, count, axis=1)[:, :count]
    order = np.take_along_axis(gain, worst, axis=1).argsort(axis=1)[:, int(rank) - margin :]
    near = np.take_along_axis(worst, order, axis=1).T[..., None]
    pairs = zip(surprises, lives.loadings, strict=True)
    moved = sum((surprise[near] * loading for surprise, loading in pairs), lives.log_rates)
    below, above = np.sort(life_expectancy(probabilities(moved)), axis=0)[margin : margin + 2]
    return equivalent_shock(central, below + share * (above - below))
