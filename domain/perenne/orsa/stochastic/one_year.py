"""Own funds after one year, in today's euros and before the year's dealings with their providers.

They are basic own funds (Directive 2009/138/EC, Art. 88 and 101(3)), before any deduction. A path
is first *screened*: aged and valued in full, but for the risk margin, which stays that of the
central path. The worst are then *refined*, with their own risk margin and on more scenarios.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from perenne.company.company import COMPANY, Company
from perenne.company.value import Position, value
from perenne.market.scenarios.calibrated import Generator
from perenne.market.scenarios.validation import replicates
from perenne.orsa.stages import Stage
from perenne.orsa.stochastic.deviations import RISKS, Deviations
from perenne.orsa.stochastic.paths import Simulation
from perenne.solvency import precision
from perenne.solvency.capital import funds_before_deductions, solvency_figures
from perenne.solvency.stressed import Unshocked, under_shocks

_ORDER = 3
"""The stream, after those of the path itself, that orders its risks in the split."""


@dataclass(frozen=True, eq=False)
class OneYear:
    """`merged` starts from the same company, with its like contracts merged."""

    whole: Simulation
    merged: Simulation
    risk_margin: Mapping[str, float]
    """The central path's after one year, by segment."""
    tail_scenarios: int
    seed: int


def aged(simulation: Simulation, moves: Deviations) -> Stage:
    year = simulation.start.company.date.year + 1
    (found,) = simulation.walk(moves, [year], lambda stage: {"stage": stage})
    stage: Stage = found["stage"]
    return stage


def in_todays_euros(start: Stage, stage: Stage, funds: float) -> float:
    """Dividends and repayments of subordinated debt are no loss, and new capital is no gain."""

    def subordinated(company: Company) -> float:
        return sum(debt.book_value for _, debt in company.debts.values() if debt.tier)

    accounts = stage.company.accounts[COMPANY]
    paid = accounts["dividend"] + accounts["planned_dividend"]
    paid += subordinated(start.company) - subordinated(stage.company)
    return float(start.market.basis.basic.discount(1.0)) * (funds + paid)


def with_risk_margin(position: Position, risk_margin: Mapping[str, float]) -> float:
    valued, regime = position.valued, position.market.regime
    company = Unshocked(valued, position.curves, regime, position.company.solvency, valued.base)
    return funds_before_deductions(company, risk_margin)


def _in_full(position: Position) -> dict[str, Any]:
    """With the life shocks. `left_out` is the same without each group of scenarios in turn."""
    basis = position.valued, position.curves, position.market.regime, position.company.solvency
    stressed = under_shocks(*basis, life_only=True)
    subsets = precision.subsets_of(stressed, replicates(position.valued.scenarios))
    funds, *left_out = (
        float(each.excess_of_assets + each.subordinated.total)
        for each in map(solvency_figures, (stressed, *subsets))
    )
    return {"funds": funds, "left_out": left_out}


def opening(year: OneYear, is_refined: bool) -> dict[str, Any]:
    """As later dates are valued, so that no change of method counts as a loss: on drawn scenarios,
    and with the deferred tax and the admissible PPE that are calculated."""
    company, market = year.whole.start.company, year.whole.start.market
    solvency = company.solvency.without_stated_amounts()
    market = replace(market, supplied=None, generator=Generator.of(market.supplied))
    if is_refined:
        market = market.on_other_draws(year.tail_scenarios)
    return _in_full(value(replace(company, solvency=solvency), market))


def screened(year: OneYear, moves: Deviations, on_tail_scenarios: bool = False) -> float:
    stage = aged(year.merged, moves)
    market = stage.market
    if on_tail_scenarios:
        market = market.on_other_draws(year.tail_scenarios)
    funds = with_risk_margin(value(stage.company, market), year.risk_margin)
    return float(in_todays_euros(year.merged.start, stage, funds))


def screen(year: OneYear, numbers: range) -> list[float]:
    return [screened(year, year.merged.deviations(number, 1)) for number in numbers]


def refine(year: OneYear, number: int) -> dict[str, Any]:
    """On other draws than those that chose the tail, so that their luck is not kept. `screened` is
    what screening would have found on them."""
    start, stage = year.whole.start, aged(year.whole, year.whole.deviations(number, 1))
    position = value(stage.company, stage.market.on_other_draws(year.tail_scenarios))
    found = _in_full(position)
    return {
        "funds": in_todays_euros(start, stage, found["funds"]),
        "left_out": [in_todays_euros(start, stage, each) for each in found["left_out"]],
        "screened": in_todays_euros(start, stage, with_risk_margin(position, year.risk_margin)),
    }


def split(year: OneYear, number: int, central: float, own: float) -> list[float]:
    """What each of `RISKS` takes from the `central` path's screened funds, down to this path's.

    They are added one at a time, in an order drawn for the path. Over many paths that gives each
    its Shapley value.
    """
    moves = year.merged.deviations(number, 1)
    order = np.random.default_rng([year.seed, number, _ORDER]).permutation(len(RISKS))
    risks = [RISKS[place] for place in order if moves[RISKS[place]].any()]
    so_far = ({risk: moves[risk] for risk in risks[:count]} for count in range(1, len(risks)))
    funds = [central, *(screened(year, each) for each in so_far), own]
    losses = dict(zip(risks, (-np.diff(funds)).tolist(), strict=False))
    return [losses.get(risk, 0.0) for risk in RISKS]
