"""The points, the choice and its second valuation, as a result."""

from collections.abc import Iterator, Sequence

import polars as pl

from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Result, typed_table
from perenne.steering.optimisation.levers import Lever
from perenne.steering.optimisation.run import Point
from perenne.steering.optimisation.scores import Limit, Scoring
from perenne.steering.optimisation.search import frontier
from perenne.steering.optimisation.trials import STRESSED, Figures

TABLES = {
    "optimisation_figures": "Each figure and limit: today, as searched, and on fresh scenarios",
    "optimisation_levers": "Each lever's bounds, with its value today and as chosen",
    "optimisation_points": "Every point's figures, and whether it is on the frontier; 0 is today",
    "optimisation_values": "Every point's levers and stressed ratios",
}
FIGURES = (
    *(
        "solvency_ratio",
        "shareholder_value",
        "expected_return",
        "credited_rate",
        "portfolio_turnover",
    ),
    *("brown_share", "carbon_intensity"),
)


def candidates(points: Sequence[Point], levers: Sequence[Lever]) -> list[int]:
    """Today's position can be chosen too, if it lies within the bounds."""
    inside = all(x.today is not None and x.least <= x.today <= x.most for x in levers)
    return list(range(0 if inside else 1, len(points)))


def chosen_among(points: Sequence[Point], levers: Sequence[Lever], scoring: Scoring) -> int:
    among = candidates(points, levers)
    best = among[scoring.choice([points[number].figures for number in among])]
    return 0 if 0 in among and scoring.is_as_good(points[0].figures, points[best].figures) else best


def result_of(
    points: Sequence[Point], chosen: int, fresh: Figures, levers: Sequence[Lever], scoring: Scoring
) -> Result:
    today, found = points[0].figures, points[chosen].figures
    metrics = {name: fresh[name] for name in FIGURES if name in fresh}
    metrics |= {f"{name}_today": today[name] for name in metrics if name != "portfolio_turnover"}
    metrics |= {
        "solvency_ratio_searched": found["solvency_ratio"],
        "limits_breached": sum(not limit.is_met(fresh) for limit in scoring.limits),
        "points_valued": len(points) - 1,
    }
    tables = {
        "optimisation_figures": _figures(today, found, fresh, scoring),
        "optimisation_levers": _levers(levers, points[chosen]),
        "optimisation_points": _points(points, chosen, candidates(points, levers), scoring),
        "optimisation_values": _values(points, levers),
    }
    return Result(metrics, tables, warnings=list(_findings(points, chosen, fresh, levers, scoring)))


def _figures(today: Figures, found: Figures, fresh: Figures, scoring: Scoring) -> pl.DataFrame:
    limits, rows = {limit.figure: limit for limit in scoring.limits}, []
    roles = {scoring.aim: "aim", scoring.against: "against"}
    for name in sorted(fresh, key=lambda name: FIGURES.index(name) if name in FIGURES else 0.5):
        figure, _, shock = name.partition(".")
        verdict = (
            (limits[name].bound, limits[name].is_met(fresh)) if name in limits else (None, None)
        )
        rows.append(
            (
                figure,
                shock or None,
                roles.get(name),
                today[name],
                found.get(name),
                fresh[name],
                *verdict,
            )
        )
    columns = "figure shock axis today searched fresh bound met"
    return typed_table(
        rows, columns, figure=pl.String, shock=pl.String, axis=pl.String, met=pl.Boolean
    )


def _levers(levers: Sequence[Lever], chosen: Point) -> pl.DataFrame:
    rows = [
        (
            each.setting,
            each.fund,
            each.table,
            each.name or None,
            each.least,
            each.most,
            each.today,
            level,
        )
        for each, level in zip(levers, chosen.levels, strict=True)
    ]
    texts = dict.fromkeys(("lever", "euro_fund", "kind", "name"), pl.String)
    return typed_table(rows, "lever euro_fund kind name least most today chosen", **texts)


def _points(
    points: Sequence[Point], chosen: int, among: list[int], scoring: Scoring
) -> pl.DataFrame:
    scores = scoring.scores([points[number].figures for number in among], with_margin=False)
    best = {number for number, is_on in zip(among, frontier(scores), strict=True) if is_on}
    rows = [
        (
            number,
            number == chosen,
            number in best,
            scoring.meets_limits(point.figures),
            *map(point.figures.get, FIGURES),
        )
        for number, point in enumerate(points)
    ]
    flags = dict.fromkeys(("chosen", "frontier", "meets_limits"), pl.Boolean)
    return typed_table(rows, " ".join(("point", *flags, *FIGURES)), point=pl.Int64, **flags)


def _values(points: Sequence[Point], levers: Sequence[Lever]) -> pl.DataFrame:
    rows: list[tuple[int, str, float | None]] = []
    for number, point in enumerate(points):
        rows += [(number, each.setting, x) for each, x in zip(levers, point.levels, strict=True)]
        rows += [
            (number, name, x) for name, x in point.figures.items() if name.startswith(STRESSED)
        ]
    return typed_table(rows, "point name value", point=pl.Int64, name=pl.String)


def _missed(limit: Limit, figures: Figures) -> Message:
    key, found = f"limits.{limit.figure}", figures[limit.figure]
    if limit.figure == "carbon_intensity":
        return Message(
            "{found:,.1f} against {bound:,.1f} in {key}", found=found, bound=limit.bound, key=key
        )
    return Message(
        "{found:.2%} against {bound:.2%} in {key}", found=found, bound=limit.bound, key=key
    )


def _findings(
    points: Sequence[Point], chosen: int, fresh: Figures, levers: Sequence[Lever], scoring: Scoring
) -> Iterator[Finding]:
    today, found = points[0].figures, points[chosen].figures
    missed = [_missed(limit, fresh) for limit in scoring.limits if not limit.is_met(fresh)]
    if missed and not scoring.meets_limits(found):
        yield Finding(
            "limits_not_met",
            "breach",
            "None of the {count} points tried meets every limit. The nearest is given, with "
            "{missed:and}. Widen the levers' bounds, or ease a limit.",
            about="limits",
            count=len(points) - 1,
            missed=missed,
        )
    elif missed:
        yield Finding(
            "limit_fails_on_fresh_scenarios",
            "breach",
            "The chosen point met every limit in the search, but on fresh scenarios it has "
            "{missed:and}. Raise search.margin or search.count.",
            about="search.margin",
            missed=missed,
        )
    if not chosen:
        yield Finding(
            "today_is_best",
            "note",
            "No point tried is better than today's position, so there is nothing to do.",
        )
    elif (
        0 in candidates(points, levers)
        and scoring.meets_limits(today)
        and fresh[scoring.aim] < today[scoring.aim]
    ):
        yield Finding(
            "no_better_than_today",
            "serious",
            "On fresh scenarios the chosen point has a lower {aim} than today's position, which "
            "meets the limits too. Sampling error led to it: raise search.count.",
            about="aim",
            aim=scoring.aim,
        )
