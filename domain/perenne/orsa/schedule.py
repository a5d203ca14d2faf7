"""The tasks of a study: each year's ageing follows the last, and every date is valued apart."""

from collections import deque
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

from perenne.orsa.capital_policy import next_managed_stage
from perenne.orsa.routes import Route
from perenne.orsa.settings import CapitalPolicy
from perenne.orsa.stages import Stage, next_stage, solvency_at
from perenne.parallel.journal import Journal
from perenne.parallel.workers import Task, Workers, as_finished
from perenne.results import Progress

K = TypeVar("K", bound=tuple[Hashable, ...])

DATES_AHEAD = 6
"""How far ageing runs before valuing. On a cluster, an ageing may wait behind a worker's
valuation, and the others need dates to go on with."""


class Schedule:
    """A task's name is a tuple of texts and numbers. One that the journal holds is not done again,
    and a route is aged only as far as its last missing date."""

    def __init__(self, workers: Workers, journal: Journal) -> None:
        self._workers, self._journal = workers, journal
        self._starts: dict[Stage, Task] = {}
        self._tasks: dict[Any, Task] = {}
        self._results: dict[Any, Any] = {}

    def _is_missing(self, name: tuple[Hashable, ...]) -> bool:
        if (found := self._journal.find(name)) is not None:
            self._results[name] = found
        return found is None

    def _start(self, stage: Stage) -> Task:
        if stage not in self._starts:
            self._starts[stage] = self._workers.share(stage)
        return self._starts[stage]

    def at_opening(
        self, name: tuple[Hashable, ...], function: Callable[..., Any], start: Stage, *more: Any
    ) -> None:
        """`function` takes an opening stage and the rest, and returns JSON values."""
        if self._is_missing(name):
            self._tasks[name] = self._workers.submit(function, self._start(start), *more)

    def along(self, routes: Mapping[K, Route]) -> None:
        """Each date takes its route's name and its year.

        Routes advance two at a time: a worker then seldom waits for an ageing, and few aged funds
        are in memory at once.
        """
        names = list(routes)
        for first in range(0, len(names), 2):
            self._together({name: routes[name] for name in names[first : first + 2]})

    def _together(self, routes: Mapping[K, Route]) -> None:
        submit = self._workers.submit
        missing = {
            name: {year for year in route.stops if self._is_missing((*name, year))}
            for name, route in routes.items()
        }
        last = {name: max(years) for name, years in missing.items() if years}
        stages = {name: self._start(routes[name].start) for name in last}
        aged: deque[tuple[tuple[Hashable, ...], Task]] = deque()

        def value_all_but(count: int) -> None:
            while len(aged) > count:
                date, stage = aged.popleft()
                self._tasks[date] = submit(solvency_at, stage)

        for year in sorted({y for name in last for y in routes[name].steps if y <= last[name]}):
            for name in (name for name in last if year <= last[name]):
                step, before = routes[name].steps[year], stages[name]
                stages[name] = submit(next_stage, before, step)
                if year in missing[name]:
                    stop = routes[name].stops[year]
                    at_stop = stages[name] if stop is step else submit(next_stage, before, stop)
                    aged.append(((*name, year), at_stop))
            value_all_but(DATES_AHEAD)
        value_all_but(0)

    def managed(self, routes: Mapping[K, Route], opening: Hashable, policy: CapitalPolicy) -> None:
        """As `along`, but each year waits for the valuation before it, of which the first has the
        name `opening`. Every year of these routes is a stop."""
        submit = self._workers.submit
        missing = {
            name: [year for year in route.stops if self._is_missing((*name, year))]
            for name, route in routes.items()
        }
        last = {name: max(years) for name, years in missing.items() if years}
        states = {name: (self._start(routes[name].start), opening) for name in last}
        for year in sorted({year for name in last for year in routes[name].steps}):
            for name in (name for name in last if year <= last[name]):
                (before, valued), route = states[name], routes[name]
                found = self._tasks[valued] if valued in self._tasks else self._results[valued]
                stage = at_stop = submit(
                    next_managed_stage, before, route.steps[year], found, policy
                )
                if year in missing[name]:
                    if route.stops[year] is not route.steps[year]:
                        at_stop = submit(
                            next_managed_stage, before, route.stops[year], found, policy
                        )
                    self._tasks[*name, year] = submit(solvency_at, at_stop)
                states[name] = stage, (*name, year)

    def results(self, progress: Progress) -> dict[Any, Any]:
        """Wait for every task, and keep each as it finishes. The schedule is then empty again."""
        tasks, results, self._tasks, self._results = self._tasks, self._results, {}, {}
        total, resumed = len(tasks) + len(results), len(results)
        note = f" ({resumed} resumed)" if resumed else ""

        def report() -> None:
            progress(len(results) / total, f"Valued {len(results)} of {total}{note}")

        for name, result in as_finished(self._workers, tasks, report):
            self._journal.keep(name, result)
            results[name] = result
        if total:
            report()
        return results
