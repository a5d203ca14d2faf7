"""The years after the history: the central path, and random departures from it."""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.mortality.history import Integers
from perenne.calibration.mortality.model import Model
from perenne.calibration.mortality.settings import Dynamics, VectorBorne
from perenne.market.statistics.correlation import cholesky
from perenne.market.statistics.estimators import covariance
from perenne.market.statistics.regression import least_squares, with_intercept


@dataclass(frozen=True, eq=False)
class Process:
    """k is a random walk with drift. The index's variables walk with it, or follow a trend.

    `changes` are the past yearly changes of k, then of each variable: (years, 1 + variables).
    `line` is each variable's trend at the last year and its slope; `gaps` are the years' distances
    from that trend. No variable's central path falls below zero.
    """

    model: Model
    dynamics: Dynamics
    changes: Floats
    line: Floats
    gaps: Floats

    @classmethod
    def of(cls, model: Model, dynamics: Dynamics, years: Integers | None = None) -> "Process":
        """`years` are positions among the yearly changes, for a bootstrap draw."""
        k = model.lee_carter.k
        values = np.hstack([np.zeros((len(k), 0)), *(term.values[1:] for term in model.terms)])
        changes = np.diff(np.column_stack([k, values]), axis=0)
        design = with_intercept(np.arange(1.0 - len(k), 1.0))
        line = least_squares(design, values).coefficients
        gaps = values - design @ line
        if years is not None:
            changes, gaps = changes[years], gaps[years + 1]
        return cls(model, dynamics, changes, line, gaps)

    @property
    def persistence(self) -> float:
        """The share of one year's surprise in the index that stays in later years."""
        return 0.0 if self.dynamics == "trend" else 1.0

    def k(self, horizon: int) -> Floats:
        drift = self.changes[:, 0].mean()
        return np.asarray(self.model.lee_carter.k[-1] + drift * np.arange(1, horizon + 1))

    def variables(self, horizon: int) -> Floats:
        """(years, variables)."""
        start, slope = self.line
        if self.model.climate and self.dynamics != "trend":
            start = np.concatenate([term.values[-1] for term in self.model.terms])
            slope = self.changes[:, 1:].mean(axis=0)
        return np.asarray(np.maximum(start + np.outer(np.arange(1, horizon + 1), slope), 0))

    def indices(self, variables: Floats) -> list[Floats]:
        """Each term's index, from (..., variables)."""
        terms = self.model.terms
        parts = np.split(
            variables, np.cumsum([term.values.shape[1] for term in terms], dtype=int), -1
        )
        return [term.index.of(part) for term, part in zip(terms, parts[:-1], strict=True)]

    def effects(self, variables: Floats) -> list[Floats]:
        """Each index after harvesting, along (years, ..., variables) that follow the history."""
        return [
            term.response.effect(np.insert(index, 0, term.evidence.index[-1], axis=0))
            for term, index in zip(self.model.terms, self.indices(variables), strict=True)
        ]

    def central(self, horizon: int) -> Floats:
        """Log rates, (ages, years)."""
        return self.model.log_rates(self.k(horizon), *self.effects(self.variables(horizon)))

    def simulate(self, horizon: int, scenarios: int, seed: int) -> tuple[Floats, Floats]:
        """k, (years, scenarios), and the variables, (years, scenarios, variables).

        One seed gives k the same normal draws in every model.
        """
        width = self.changes.shape[1]
        random = np.random.default_rng(seed)
        normals = np.moveaxis(random.standard_normal((width, horizon, scenarios)), 0, -1)
        steps = normals @ cholesky(covariance(self.changes)).T
        k = self.k(horizon)[:, None] + steps[..., 0].cumsum(axis=0)
        central = self.variables(horizon)[:, None]
        if self.dynamics == "trend":
            drawn = random.integers(len(self.gaps), size=(horizon, scenarios))
            return k, np.maximum(central + self.gaps[drawn], 0)
        variables = central + steps[..., 1:].cumsum(axis=0)
        return k, np.maximum(variables, 0) if self.dynamics == "floored_walk" else variables


def vector_borne_amounts(overlay: VectorBorne | None, years: Integers) -> Floats:
    """What is added to the death probabilities of each year: A(t) = A(t - 1) (1 + growth)."""
    if overlay is None:
        return np.zeros(len(years))
    amounts = [overlay.amount]
    for year in range(overlay.first_year + 1, overlay.last_year + 1):
        since = max((start for start in overlay.growth if start <= year), default=None)
        grown = amounts[-1] * (1 if since is None else 1 + overlay.growth[since])
        amounts.append(overlay.amount if overlay.reset and since == year else grown)
    return np.interp(years, np.arange(overlay.first_year, overlay.last_year + 1), amounts, left=0)
