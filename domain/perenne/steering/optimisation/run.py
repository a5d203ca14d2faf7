"""The search's valuations: on scenarios of their own, on the workers, and kept for resuming."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
from perenne.company.market import Market
from perenne.messages import Message
from perenne.parallel.duration import announced, timed
from perenne.parallel.journal import Journal
from perenne.parallel.workers import Job, journalled, workers_of
from perenne.results import Progress, within
from perenne.steering.optimisation import expected_figures
from perenne.steering.optimisation.scores import Scoring
from perenne.steering.optimisation.search import search
from perenne.steering.optimisation.settings import OptimisationSettings
from perenne.steering.optimisation.trials import Figures, Trials, tried

POINTS, POINTS_A_LEVER = 80, 10


@dataclass(frozen=True)
class Point:
    """`asked` is None for the company as it stands."""

    asked: list[float] | None
    levels: list[float | None]
    figures: Figures


def search_market(market: Market, count: int) -> Market:
    """At most `count` other draws, on one thread."""
    return replace(market, threads=1).on_other_draws(min(count, market.drawn_by.settings.count))


def searched(
    actual: Trials,
    scoring: Scoring,
    settings: OptimisationSettings,
    journal: Journal,
    progress: Progress,
) -> list[Point]:
    """Today, then every point tried. `actual` is on the study's own scenarios.

    A point's figure is today's actual one, plus the change that the search's scenarios give it.
    That removes the sampling error which all points share.
    """
    levers = actual.controls.levers
    trials = replace(
        actual,
        market=search_market(actual.market, settings.search.count),
        years=actual.years if settings.aim in expected_figures.FIGURES else [],
    )
    count = settings.search.points or POINTS + POINTS_A_LEVER * len(levers)
    progress(0.0, Message("Today, on the search's scenarios"))
    drawn, seconds = timed(lambda: trials.figures(trials.today))
    least, most = np.array([(lever.least, lever.most) for lever in levers]).T
    with workers_of(settings.engine, seconds * count) as workers:
        progress = announced(progress, seconds * count, workers.count, "search.points")
        progress(0.01, Message("Today, on the study's scenarios"))
        today = actual.figures(actual.today)
        points = [Point(None, [lever.today for lever in levers], today)]
        shared, following = workers.share(trials), within(progress, 0.03, 1.0)

        def score(batch: Floats) -> Floats:
            asked = [
                tuple(row) for row in (least + batch * (most - least)).clip(least, most).tolist()
            ]
            found: dict[tuple[float, ...], Point] = {}

            def report() -> None:
                done = len(points) - 1 + len(found)
                following(
                    done / count, Message("Valued {done} of {count} points", done=done, count=count)
                )

            jobs: Iterator[tuple[tuple[float, ...], Job]] = (
                (each, (tried, shared, each)) for each in asked
            )
            for each, result in journalled(workers, journal, jobs, report):
                figures = {n: today[n] + (x - drawn[n]) for n, x in result["figures"].items()}
                found[each] = Point(list(each), result["levels"], figures)
            points.extend(found[each] for each in asked)
            return scoring.scores([found[each].figures for each in asked])

        start = np.array([lever.most if lever.today is None else lever.today for lever in levers])
        start = ((start - least) / (most - least)).clip(0.0, 1.0).round(9)
        search(score, start, scoring.goal, count, settings.scenarios.seed)
    return points
