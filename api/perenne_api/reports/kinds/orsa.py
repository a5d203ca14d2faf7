"""The board's report on the climate ORSA."""

import polars as pl

from perenne_api.reports.content import (
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    Listing,
    Section,
    Series,
    Step,
    Table,
    Text,
    Unit,
    Value,
    Waterfall,
)
from perenne_api.reports.parts import climate, plan
from perenne_api.reports.parts.climate import of_main_case, titled
from perenne_api.reports.parts.company import funds_along_the_baseline
from perenne_api.reports.parts.fund import VALUATION_CHECK_UNITS
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label, metric_unit

col = pl.col
TITLE = "Climate ORSA"
CHECK_UNITS: dict[str, Unit] = {"*_at_every_date": "count", **VALUATION_CHECK_UNITS}

_OWN_FUNDS = {
    "assets": ("Assets", 1),
    "best_estimate": ("Best estimate", -1),
    "surplus_funds": ("Surplus funds", 1),
    "risk_margin": ("Risk margin", -1),
    "net_deferred_tax_liability": ("Deferred tax", -1),
}
_SCR = {
    "scr_market": ("Market risk", 1),
    "scr_life": ("Life underwriting risk", 1),
    "diversification": ("Diversification", 1),
    "adj_tp": ("Loss absorbed by provisions", 1),
    "adj_dt": ("Loss absorbed by deferred taxes", 1),
}


def sections(view: RunView) -> list[Section]:
    tables = view.result.tables
    return [
        _paths(view),
        plan.with_and_without_actions(tables),
        _gaps(view),
        plan.own_funds_moves(tables),
        plan.projected_accounts(tables),
        funds_along_the_baseline(tables),
        climate.losses(tables),
        climate.add_ons(view.result),
        climate.recalibrated(tables),
        climate.cases(tables),
        climate.materiality(view.result),
        climate.exposure(tables),
        climate.assumptions(view),
    ]


def _chart(
    title: str,
    rows: pl.DataFrame,
    key: str,
    unit: Unit,
    level: float | None = None,
    half: bool = False,
) -> Chart:
    parts = rows.partition_by("pathway")
    series = [Series(titled(part["pathway"][0]), part[key].to_list()) for part in parts]
    note = "" if level is None else "The horizontal line is the limit of the risk appetite."
    return Chart(title, parts[0]["year"].to_list(), "Year", series, unit, False, level, note, half)


def ratio_chart(path: pl.DataFrame, limit: float) -> Chart:
    return _chart("Solvency ratio", path, "solvency_ratio", "ratio", limit)


def _paths(view: RunView) -> Section:
    path, limits = view.result.tables["solvency_path"], view.result.tables["orsa_limits"]
    lowest = path.sort("solvency_ratio", maintain_order=True).row(0, named=True)
    breaches = limits.drop_nulls("breach_year").sort("breach_year", maintain_order=True)
    where = {"year": Value(lowest["year"], "integer"), "pathway": Value(lowest["pathway"], "name")}
    headline = [
        Figure("Opening solvency ratio", path["solvency_ratio"][0], "ratio"),
        Figure("Lowest ratio", lowest["solvency_ratio"], "ratio", Text("{year}, {pathway}", where)),
        Figure("First breach of a limit", breaches["breach_year"][0], "integer")
        if len(breaches)
        else Figure("First breach of a limit", "None", "name"),
    ]
    if "climate_add_on" in view.result.metrics:
        add_on = view.result.metrics["climate_add_on"]
        headline.append(Figure("Climate add-on", add_on, "euro", "The largest instantaneous loss"))
    rows = [
        (
            titled(row["pathway"]),
            label(row["metric"]),
            Value(row["level"], metric_unit(row["metric"])),
            Value(row["breach_year"], "integer"),
            Value(row["lowest_value"], metric_unit(row["metric"])),
            Value(row["lowest_year"], "integer"),
        )
        for row in limits.to_dicts()
    ]
    level = limits.filter(metric="solvency_ratio")["level"][0]
    names = path["pathway"].unique(maintain_order=True).to_list()
    years = path["year"].unique().sort()
    shown = path.filter(
        (len(years) <= 8) | (col("year") % 5 == 0) | col("year").is_in([years[0], years[-1]])
    )
    by_year = pl.DataFrame(
        {"year": shown["year"].unique().sort()}
        | {str(n): shown.filter(pathway=name)["solvency_ratio"] for n, name in enumerate(names)}
    )
    columns = [Column(str(n), titled(name), "ratio") for n, name in enumerate(names)]
    blocks: list[Block] = [
        Figures(headline),
        ratio_chart(path, level),
        _chart("Eligible own funds", path, "own_funds", "euro", half=True),
        _chart("SCR", path, "scr", "euro", half=True),
        Table("Solvency ratio by year", by_year, [Column("year", "Year", "integer"), *columns]),
        Listing(
            "Risk appetite", ("Pathway", "Figure", "Limit", "First breach", "Lowest", "In"), rows
        ),
    ]
    blocks += _switches(path)
    lead = (
        "The fund is carried year by year along each pathway. At each date, its best estimate "
        "and its whole SCR are calculated afresh, under the rules of that date. A pathway is a "
        "possible future, not a forecast."
    )
    return Section("paths", "Solvency along each pathway", blocks, lead)


def _switches(path: pl.DataFrame) -> list[Block]:
    """What makes a ratio step, whatever the climate."""
    causes = {
        "regime": "The rules of {now} apply",
        "binding_interest_shock": "Binding shock: {now}",
    }
    rows = [
        (titled(pathway), Value(year, "integer"), Text(words, {"now": Value(now, "name")}))
        for key, words in causes.items()
        for pathway, year, now in path.filter(col(key) != col(key).shift().over("pathway"))[
            "pathway", "year", key
        ].rows()
    ]
    note = (
        "Only the worse of the two interest shocks enters the SCR, and it sets the correlations "
        "between market risks. Where they change places, the ratio steps."
    )
    headings = ("Pathway", "First year valued", "Cause")
    return [Listing("Steps in the paths", headings, rows, note)] * bool(rows)


def _gaps(view: RunView) -> Section:
    tables = view.result.tables
    gaps = of_main_case(tables, "orsa_comparisons").filter(
        comparison="deviation", metric="solvency_ratio"
    )
    if gaps.is_empty():
        return Section("gaps", "", [])
    baseline = tables["solvency_path"]["pathway"][0]
    level = gaps.unique("year", keep="first", maintain_order=True)
    drawn = pl.concat([level.with_columns(pathway=pl.lit(baseline), difference=0.0), gaps])
    blocks: list[Block] = [
        _chart("Solvency ratio, less the baseline's", drawn, "difference", "points")
    ]
    for part in tables["orsa_drivers"].partition_by("pathway", "year"):
        names = {
            "pathway": Value(part["pathway"][0], "name"),
            "year": Value(part["year"][0], "integer"),
        }
        steps = [
            Step(label(driver), move) for driver, move in part["driver", "solvency_ratio"].rows()
        ]
        steps.append(Step("Gap", float(part["solvency_ratio"].sum()), total=True))
        blocks.append(
            Waterfall(Text("{pathway} in {year}, by driver", names), steps, "points", half=True)
        )
    worst = gaps.sort("difference", maintain_order=True).filter(col("year") > col("year").min())
    chosen = dict(
        worst.unique("pathway", keep="first", maintain_order=True)["pathway", "year"].rows()
    )
    if chosen:
        blocks.append(_bridge(of_main_case(tables, "orsa_figures"), chosen))
    lead = (
        "Drivers are added to the baseline one at a time, from left to right, and the path is "
        "calculated again each time. What two drivers do only together goes to the later one."
        if len(tables["orsa_drivers"])
        else "Set driver_years in the study to split a gap between equities, property, rates, "
        "spreads, inflation and mortality."
    )
    return Section("gaps", "What drives each gap to the baseline", blocks, lead)


def _bridge(figures: pl.DataFrame, years: dict[str, int]) -> Table:
    """Each pathway less the baseline, line by line, in the given year."""
    gaps = []
    for pathway, year in years.items():
        own, base = (
            dict(figures.filter(pathway=name, year=year)["metric", "value"].rows())
            for name in (pathway, figures["pathway"][0])
        )
        gaps.append({metric: own[metric] - base[metric] for metric in own.keys() & base.keys()})
    rows = []
    for total, parts in (("own_funds", _OWN_FUNDS), ("scr", _SCR)):
        lines = {
            words: [sign * gap[metric] for gap in gaps] for metric, (words, sign) in parts.items()
        }
        totals = [gap[total] for gap in gaps]
        lines["Other"] = [t - sum(part) for t, *part in zip(totals, *lines.values(), strict=True)]
        rows.append((label(total), True, 0, *totals))
        rows += [(words, False, 1, *amounts) for words, amounts in lines.items()]
    frame = pl.DataFrame(
        rows, ["line", "strong", "depth", *map(str, range(len(gaps)))], orient="row"
    )
    columns = [
        Column(
            str(n),
            Text(
                "{pathway}, {year}",
                {"pathway": Value(name, "name"), "year": Value(year, "integer")},
            ),
            "euro",
        )
        for n, (name, year) in enumerate(years.items())
    ]
    note = (
        "Each line is its effect on the total above it: a lower best estimate raises own funds, "
        "because policyholders bear part of a loss on assets."
    )
    title = "The gap in the year when each pathway's ratio is furthest down"
    return Table(title, frame, [Column("line", "Item", "name"), *columns], note)
