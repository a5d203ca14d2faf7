"""One path: the ORSA's own route, with its plan and capital policy, on a moved pathway."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from perenne.climate.pathways.pathway import Pathway
from perenne.company.company import COMPANY
from perenne.company.stress.laws import with_structural_lapses
from perenne.company.value import value
from perenne.orsa.capital_policy import next_managed_stage
from perenne.orsa.climate.cases import Case
from perenne.orsa.routes import Planner
from perenne.orsa.settings import CapitalPolicy
from perenne.orsa.stages import Stage, solvency_at
from perenne.orsa.stochastic import deviations
from perenne.orsa.stochastic.deviations import DRIVERS, Deviations
from perenne.orsa.stochastic.real_world import RealWorld

CENTRAL = 0
"""The number of the path that is the pathway itself. The others count from 1."""

SOLVENCY = ("own_funds", "scr", "solvency_ratio", "mcr_ratio")
FIGURES = (*SOLVENCY, "net_result", "credited_rate", "dividends", "capital_injected")

Found = Mapping[str, Any]
"""Of one date. Its `metrics` are those that the capital policy reads, at least."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """What all paths share."""

    planner: Planner
    case: Case
    pathway: Pathway
    world: RealWorld
    policy: CapitalPolicy
    start: Stage
    opening: Found
    years: Sequence[int]
    """Those to value. With a capital policy, all."""

    @property
    def length(self) -> int:
        return self.years[-1] - self.start.company.date.year

    def deviations(self, number: int, years: int) -> Deviations:
        return {} if number == CENTRAL else self.world.drawn(number, years)

    def walk(
        self, moves: Deviations, years: Sequence[int], valuing: Callable[[Stage], Found]
    ) -> Iterator[Found]:
        """What `valuing` finds in each of these years. One aged company is held at a time."""
        length = years[-1] - self.start.company.date.year
        pathway = deviations.moved(self.pathway, moves, length)
        route = self.planner.drawn(self.case, self.start, pathway, years)
        stage, found = self.start, self.opening
        changes = deviations.lapse_changes(moves, length).tolist()
        for (year, step), change in zip(route.steps.items(), changes, strict=True):
            before = replace(stage, company=with_structural_lapses(stage.company, change))
            stop = route.stops.get(year, step)
            stage = at_stop = next_managed_stage(before, stop, found, self.policy)
            if stop is not step and year != years[-1]:
                stage = next_managed_stage(before, step, found, self.policy)
            if year in route.stops:
                found = valuing(at_stop)
                yield found


def _in_brief(stage: Stage) -> Found:
    """The whole SCR, with none of its explanation."""
    company, accounts = stage.company, stage.company.accounts[COMPANY]
    metrics = value(company, stage.market).figures.metrics()
    injected = sum(
        size
        for year, action, _, size in stage.actions
        if (year, action) == (company.date.year, "capital_injection")
    )
    metrics |= {
        "book_equity": sum(fund.books.equity for fund in company.funds.values()),
        "net_result": accounts["net_result"],
        "credited_rate": accounts["credited_rate"],
        "dividends": accounts["dividend"] + accounts["planned_dividend"] + injected,
        "capital_injected": injected,
    }
    return {"metrics": metrics}


def follow(simulation: Simulation, number: int) -> dict[str, Any]:
    """A path's `FIGURES` and then its `DRIVERS` in each year valued, as plain JSON values."""
    moves = simulation.deviations(number, simulation.length)
    drivers, first = deviations.drivers(moves), simulation.start.company.date.year + 1
    dates = zip(simulation.years, simulation.walk(moves, simulation.years, _in_brief), strict=True)
    rows = [
        [float(found["metrics"][name]) for name in FIGURES]
        + [float(drivers[name][year - first]) for name in DRIVERS]
        for year, found in dates
    ]
    return {"rows": rows, "held": deviations.leaves_bounds(simulation.pathway, moves)}


def replay(simulation: Simulation, number: int) -> list[Found]:
    """All that the ORSA finds in each year valued."""
    moves = simulation.deviations(number, simulation.length)
    return list(simulation.walk(moves, simulation.years, solvency_at))
