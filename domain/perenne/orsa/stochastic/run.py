"""The study's work, from a timed trial to the last replay."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from perenne.arrays import Floats
from perenne.company.value import value
from perenne.market.statistics.value_at_risk import TAIL
from perenne.messages import Message
from perenne.orsa.stochastic import one_year, paths, tail
from perenne.orsa.stochastic.deviations import DRIVERS, RISKS, Deviations
from perenne.orsa.stochastic.merging import merged
from perenne.orsa.stochastic.one_year import OneYear
from perenne.orsa.stochastic.paths import CENTRAL, FIGURES, Found, Simulation
from perenne.orsa.stochastic.settings import StochasticSettings
from perenne.parallel.duration import announced, timed
from perenne.parallel.journal import Journal
from perenne.parallel.workers import Job, Task, Workers, journalled, workers_of
from perenne.results import Check, Progress, gap_check

K = TypeVar("K", bound=Hashable)

BATCH = 10
"""Paths screened in one task."""
TAIL_MULTIPLE, MOST_SCENARIOS = 4, 100_000
ROUNDING = 1e-9


class Seconds(NamedTuple):
    """What one core takes over a year with its whole SCR, a screening and a refining."""

    date: float
    screening: float
    refining: float


@dataclass(frozen=True, eq=False)
class Losses:
    """Amounts are funds after one year, as `one_year` gives them, unless they are called losses."""

    scenarios: tuple[int, int]
    """Of screening, and of refining."""
    openings: tuple[Found, Found]
    """Likewise."""
    tail: tail.Tail
    refined: dict[int, Found]
    """By the path's number, the central one included."""
    splits: dict[int, list[float]]
    alone: dict[str, list[tuple[Deviations, float]]]
    """Each risk at its two extremes, screened on the scenarios of refining."""


@dataclass(frozen=True, eq=False)
class Outcome:
    figures: Floats
    """(paths, years valued, `FIGURES` and `DRIVERS`)"""
    held: int
    """How many paths had a rate held at a pathway's bounds."""
    replays: dict[int, list[Found]]
    losses: Losses
    merging: Check


class _Work:
    """Runs jobs, and reports the share of their estimated time that is done."""

    def __init__(self, workers: Workers, journal: Journal, progress: Progress, total: float):
        self._workers, self._journal, self._progress = workers, journal, progress
        self._done, self._total = 0.0, total

    def results(
        self, name: str, stage: str, jobs: Iterable[tuple[K, Job]], seconds: float
    ) -> Iterator[tuple[K, Any]]:
        """Each takes so many `seconds`. `name` sets their keys apart in the journal."""

        def report() -> None:
            self._progress(min(0.99, self._done / self._total), stage)

        named = (((name, key), job) for key, job in jobs)
        for (_, key), result in journalled(self._workers, self._journal, named, report):
            self._done += seconds
            yield key, result
        report()


def trial(
    simulation: Simulation, settings: StochasticSettings, progress: Progress
) -> tuple[OneYear, Seconds, Check]:
    """The central path's first year gives the risk margin that screening keeps, and the pace."""
    start, stage = simulation.start, Message("Timing a first year")
    progress(0.0, stage)
    small = replace(simulation, start=replace(start, company=merged(start.company)))
    one_year.aged(small, {})  # The first may have to compile.
    central, ageing = timed(one_year.aged, simulation, {})
    progress(0.0, stage)
    position, valuing = timed(value, central.company, central.market)
    figures, shocking = timed(lambda: position.figures)
    progress(0.0, stage)
    count, risk_margin = position.valued.scenarios.count, figures.run_off.by_segment
    more = settings.one_year.tail_scenarios or min(MOST_SCENARIOS, TAIL_MULTIPLE * count)
    year = OneYear(simulation, small, risk_margin, more, settings.seed)
    same, screening = timed(one_year.screened, year, {})
    funds = figures.excess_of_assets + figures.subordinated.total
    gap = abs(same - one_year.in_todays_euros(start, central, funds))
    gap /= max(1.0, position.valued.base.assets)
    check = gap_check("screening_equals_valuation", gap, ROUNDING)
    # About half of a valuation grows with its scenarios.
    refining = ageing + (valuing + shocking) * (1 + more / count) / 2
    return year, Seconds(ageing + valuing + shocking, screening, refining), check


def run(
    simulation: Simulation, settings: StochasticSettings, journal: Journal, progress: Progress
) -> Outcome:
    year, seconds, merging = trial(simulation, settings, progress)
    count, path = settings.one_year.paths or settings.paths, seconds.date * len(simulation.years)
    screenings = count + 2 * len(RISKS) + tail.near_count(count) * (len(RISKS) - 1)
    first = screenings * seconds.screening + (tail.first_refined(count) + 3) * seconds.refining
    later = (settings.paths + len(settings.replay) + 2) * path
    with workers_of(settings.engine, first + later) as workers:
        key = "one_year.paths" if settings.one_year.paths and first > later else "paths"
        progress = announced(progress, first + later, workers.count, key)
        work, shared = _Work(workers, journal, progress, first + later), workers.share(year)
        figures = np.empty((settings.paths, len(simulation.years), len(FIGURES) + len(DRIVERS)))
        held, jobs = 0, ((n, (_follow, shared, n)) for n in range(1, settings.paths + 1))
        for number, found in work.results("path", Message("Following the paths"), jobs, path):
            figures[number - 1], held = found["rows"], held + found["held"]
        worst = 1 + int(figures[:, :, FIGURES.index("solvency_ratio")].min(axis=1).argmin())
        kept = list(dict.fromkeys([CENTRAL, worst, *settings.replay]))
        again = ((number, (_replay, shared, number)) for number in kept)
        replays = dict(work.results("replay", Message("Replaying paths in full"), again, path))
        losses = _losses(work, year, shared, count, seconds)
    return Outcome(figures, held, {number: replays[number] for number in kept}, losses, merging)


def _follow(year: OneYear, number: int) -> Found:
    return paths.follow(year.whole, number)


def _replay(year: OneYear, number: int) -> Sequence[Found]:
    return paths.replay(year.whole, number)


def _losses(work: _Work, year: OneYear, shared: Task, count: int, seconds: Seconds) -> Losses:
    stage, funds = Message("Valuing own funds after one year"), np.empty(count + 1)
    batches = [range(first, min(first + BATCH, count + 1)) for first in range(0, count + 1, BATCH)]
    jobs = ((batch.start, (one_year.screen, shared, batch)) for batch in batches)
    each = seconds.screening * count / len(batches)
    for first, found in work.results("screen", stage, jobs, each):
        funds[first : first + len(found)] = found

    stage, refined = Message("Refining the tail"), dict[int, Found]()
    both = ((way, (one_year.opening, shared, way)) for way in (True, False))
    openings = dict(work.results("opening", stage, both, seconds.refining))

    def refine(places: list[int]) -> dict[int, float]:
        numbers = [n for n in (CENTRAL, *(place + 1 for place in places)) if n not in refined]
        jobs = ((number, (one_year.refine, shared, number)) for number in numbers)
        refined.update(work.results("refine", stage, jobs, seconds.refining))
        return {place: openings[True]["funds"] - refined[place + 1]["funds"] for place in places}

    worst = tail.refined_tail(openings[False]["funds"] - funds[1:], refine)

    stage, central = Message("Splitting the loss by risk"), float(funds[CENTRAL])
    numbers = [place + 1 for place in worst.near]
    near = ((n, (one_year.split, shared, n, central, float(funds[n]))) for n in numbers)
    splits = dict(work.results("split", stage, near, seconds.screening * (len(RISKS) - 1)))
    extremes = [year.whole.world.extremes(level) for level in (TAIL, 1 - TAIL)]
    single: dict[tuple[str, int], Deviations] = {
        (risk, side): {risk: extremes[side][risk]} for risk in RISKS for side in (0, 1)
    }
    moving = (
        (key, (one_year.screened, shared, moves, True))
        for key, moves in single.items()
        if moves[key[0]].any()
    )
    alone: dict[tuple[str, int], float] = dict(
        work.results("alone", stage, moving, seconds.screening)
    )
    still, market = float(refined[CENTRAL]["screened"]), year.whole.start.market
    drawn = market.drawn_by.settings
    return Losses(
        (drawn.count, year.tail_scenarios),
        (openings[False], openings[True]),
        worst,
        refined,
        {number: splits[number] for number in numbers},
        {
            risk: [(single[risk, side], alone.get((risk, side), still)) for side in (0, 1)]
            for risk in RISKS
        },
    )
