"""The report of a stochastic ORSA."""

import numpy as np
import polars as pl

from perenne_api.reports.content import (
    Bars,
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    Section,
    Series,
    Table,
    Text,
    Unit,
    Value,
    Words,
)
from perenne_api.reports.parts.fund import VALUATION_CHECK_UNITS
from perenne_api.reports.view import RunView

col = pl.col
TITLE = "Stochastic ORSA"
CHECK_UNITS: dict[str, Unit] = {
    "*_at_every_date": "count",
    "tail_is_enclosed": "count",
    **VALUATION_CHECK_UNITS,
}

_FANS: dict[str, tuple[str, Unit]] = {
    "solvency_ratio": ("Solvency ratio", "ratio"),
    "own_funds": ("Eligible own funds", "euro"),
    "net_result": ("Net result", "euro"),
    "credited_rate": ("Credited rate", "percent"),
}
_BANDS = {"9 paths in 10": (0.05, 0.95), "Half of the paths": (0.25, 0.75)}
_LIMITS = {
    "solvency_ratio": "Solvency ratio",
    "mcr_ratio": "MCR ratio",
    "own_funds": "Eligible own funds",
    "scr": "SCR not covered",
    "any": "Any limit",
}
_RISKS = {
    "rates": "Interest rates",
    "equities": "Equities",
    "brown_equities": "Brown sectors against the index",
    "property": "Property",
    "corporate_spreads": "Corporate spreads",
    "sovereign_spreads": "Sovereign spreads",
    "inflation": "Inflation",
    "lapses": "Structural lapses",
    "mortality": "Mortality",
    "risk_margin": "Risk margin",
    "central_path": "Result of the central path",
    "not_drawn": "Risks that are not drawn",
    "total": "Total",
}
_STEPS = {
    "screened": "Every path, with the central risk margin",
    "more_scenarios": "The tail, on more scenarios",
    "own_risk_margin": "The tail, with its own risk margins",
}
_SHOWN = 10


def sections(view: RunView) -> list[Section]:
    return [
        _summary(view),
        _fans(view),
        _breaches(view),
        _worst(view),
        _one_year(view),
        _sampling(view),
        _replays(view),
    ]


def _bounds(unit: Unit) -> list[Column]:
    return [Column("low", "Interval, from", unit), Column("high", "Interval, to", unit)]


def _named(table: pl.DataFrame, column: str, words: dict[str, str]) -> pl.DataFrame:
    return table.with_columns(col(column).replace(words))


def _estimate(view: RunView, label: str, name: str, unit: Unit) -> Figure:
    metrics = view.result.metrics
    bounds = {
        end: Value(metrics[f"{name}_{end}"], unit)
        for end in ("low", "high")
        if f"{name}_{end}" in metrics
    }
    note: Words = "Too few paths for an interval"
    if len(bounds) == 2:
        note = Text("95% interval: {low} to {high}", bounds)
    elif "low" in bounds:
        note = Text("At least {low}; too few paths for an upper bound", bounds)
    return Figure(label, metrics[name], unit, note)


def _summary(view: RunView) -> Section:
    metrics, years = view.result.metrics, view.result.tables["stochastic_paths"]["year"]
    figures = [
        Figure("Opening solvency ratio", metrics["solvency_ratio"], "ratio"),
        _estimate(view, "Probability of breaching a limit", "probability_of_breach", "ratio"),
        _estimate(view, "One-year 99.5% loss", "economic_capital", "euro"),
        _estimate(view, "Loss beyond the central path's", "unexpected_loss", "euro"),
        Figure("SCR", metrics["scr"], "euro"),
    ]
    lead = Text(
        "The insurer follows its plan along {paths} real-world paths until {year}, and is valued "
        "in full at each date. The paths are drawn around {pathway}, on which equities earn "
        "{equity} a year over cash, and property {property}.",
        {
            "paths": Value(metrics["paths"], "count"),
            "year": Value(years[-1], "integer"),
            "pathway": Value(view.result.tables["central_limits"]["pathway"][0], "name"),
            "equity": Value(metrics["equity_premium"], "percent"),
            "property": Value(metrics["property_premium"], "percent"),
        },
    )
    return Section("summary", "Result", [Figures(figures)], lead)


def _fan(view: RunView, name: str) -> Chart:
    """It starts from the opening figure, if there is one."""
    tables, (title, unit) = view.result.tables, _FANS[name]
    fans = tables["stochastic_fans"].filter(metric=name)
    opening = tables["replayed_figures"].filter(path=0, metric=name).head(1)

    def at(level: float, column: str = "value") -> list[float]:
        return [*opening[column], *fans.filter(level=level)[column]]

    series = [Series(band, at(low), "band", at(high)) for band, (low, high) in _BANDS.items()]
    series.append(Series("Median", at(0.5)))
    limit = tables["central_limits"].filter(metric=name)["level"]
    reference = limit[0] if len(limit) else None
    return Chart(title, at(0.5, "year"), "Year", series, unit, reference=reference, half=True)


def _fans(view: RunView) -> Section:
    fans = view.result.tables["stochastic_fans"]
    last = fans.filter(year=col("year").max(), metric="solvency_ratio")
    columns = [Column("level", "Quantile", "ratio"), Column("value", "Solvency ratio", "ratio")]
    note = "Intervals are at 95%. A dash stands where the paths are too few to give a bound."
    table = Table("The ratio in the last year", last, columns + _bounds("ratio"), note)
    return Section("fans", "Along the paths", [*(_fan(view, name) for name in _FANS), table])


def _breaches(view: RunView) -> Section:
    table = view.result.tables["breach_probabilities"]
    so_far, first = (table.filter(risk_limit="any", measure=m) for m in ("by_then", "first_time"))
    series = [
        Series("95% interval", so_far["low"].to_list(), "band", so_far["high"].to_list()),
        Series("By that year", so_far["probability"].to_list()),
        Series("First in that year", first["probability"].to_list(), "bar"),
    ]
    chance = [Column("probability", "Probability", "ratio"), *_bounds("ratio")]
    limit = Column("risk_limit", "Limit", "name")
    table = _named(table, "risk_limit", _LIMITS)
    ever = table.filter(measure="by_then", year=col("year").max())
    when = table.filter(col("probability") > 0, measure="first_time")
    blocks: list[Block] = [
        Chart(
            "Probability of breaching a limit", so_far["year"].to_list(), "Year", series, "ratio"
        ),
        Table("At some date until the horizon", ever, [limit, *chance]),
    ]
    if len(when):
        columns = [limit, Column("year", "Year", "integer"), *chance]
        blocks.append(Table("When each limit is first breached", when, columns))
    lead = (
        "A limit is breached when its figure closes a year below it, after any action of the "
        "capital policy. The opening date does not count."
    )
    return Section("breaches", "Limits", blocks, lead)


def _worst(view: RunView) -> Section:
    tables = view.result.tables
    drivers = _named(tables["worst_path_drivers"], "driver", _RISKS)
    lowest = tables["stochastic_paths"].sort("solvency_ratio", maintain_order=True)
    lowest = lowest.unique("path", keep="first", maintain_order=True).head(_SHOWN)
    shown = ("rates", "equities", "property", "corporate_spreads", "lapses")
    columns = [
        Column("path", "Path", "integer"),
        Column("year", "Year", "integer"),
        Column("solvency_ratio", "Solvency ratio", "ratio"),
        *(Column(name, _RISKS[name], "percent") for name in shown),
    ]
    blocks: list[Block] = [Table("The lowest ratios", lowest, columns)]
    if len(drivers):
        gaps = [Series("Standard deviations", drivers["standard_deviations"].to_list(), "bar")]
        means = [
            Column("driver", "Risk", "name"),
            Column("mean", "Worst paths", "percent"),
            *_bounds("percent"),
            Column("all_paths", "All paths", "percent"),
        ]
        title = "How far the worst paths stand from the others, in standard deviations"
        blocks[:0] = [
            Bars(title, drivers["driver"].to_list(), gaps, "coefficient"),
            Table("Their mean gap to the pathway", drivers, means),
        ]
    lead = (
        "The worst paths are the 5% with the lowest ratios, each taken in the year of its lowest. "
        "Gaps in the ten-year rate and in spreads are differences. The others are relative."
    )
    return Section("worst", "What the worst paths have in common", blocks, lead)


def _one_year(view: RunView) -> Section:
    tables, metrics = view.result.tables, view.result.metrics
    split = tables["one_year_split"]
    total = split.select(
        pl.lit("total").alias("risk"),
        col("loss", "standard_formula").sum(),
        **{
            end: pl.lit(metrics.get(f"economic_capital_{end}"), pl.Float64)
            for end in ("low", "high")
        },
    )
    parts = pl.concat([split, total], how="diagonal").with_columns(strong=col("risk") == "total")
    parts, alone = (_named(t, "risk", _RISKS) for t in (parts, tables["one_year_risks_alone"]))
    risk, formula = Column("risk", "Risk", "name"), "Standard formula"
    loss, beside = Column("loss", "Loss", "euro"), Column("standard_formula", formula, "euro")
    bars = [
        Series("One-year 99.5% loss", parts["loss"].to_list(), "bar"),
        Series(formula, parts["standard_formula"].to_list(), "bar"),
    ]
    blocks: list[Block] = [
        Bars("The loss and the SCR, by risk", parts["risk"].to_list(), bars, "euro"),
        Table(
            "Parts that add up",
            parts,
            [risk, loss, *_bounds("euro"), beside],
            "Each risk's mean part on the paths around the quantile, beside its Euler share of "
            "the SCR. Both are net of profit sharing and tax. Inflation stands beside the "
            "expense module.",
        ),
        Table(
            "Each risk alone",
            alone,
            [risk, Column("move", "Move in one year", "percent"), loss, beside],
            "The worse of the risk's 0.5% and 99.5% levels, with every other on the central path, "
            "beside the module's own charge. These do not add up.",
        ),
    ]
    lead = (
        "How far the risk profile departs from the standard formula (Directive 2009/138/EC, "
        "Art. 45). The loss is today's basic own funds, less those of a year later in today's "
        "euros. It is after tax, includes the year's new business and expected profit, and leaves "
        "out dividends and new capital. The SCR covers unexpected losses only (R352-2), so set it "
        "against the loss beyond the central path's."
    )
    return Section("one-year", "The one-year loss and the standard formula", blocks, lead)


def _sampling(view: RunView) -> Section:
    tables = view.result.tables
    losses = tables["one_year_losses"]["screened"].to_numpy()
    steps = _named(tables["one_year_estimates"], "step", _STEPS)
    columns = [
        Column("step", "Valued", "name"),
        Column("paths", "Paths", "count"),
        Column("scenarios", "Scenarios", "count"),
        Column("loss", "One-year 99.5% loss", "euro"),
        *_bounds("euro"),
    ]
    shares = np.linspace(0, 100, min(len(losses), 201))
    spread = [Series("Loss", np.percentile(losses, shares).tolist())]
    figures = [_estimate(view, "Error from inner sampling, now removed", "inner_bias", "euro")]
    blocks: list[Block] = [
        Figures(figures),
        Table("From the first estimate to the last", steps, columns),
        Chart("The losses of all paths", shares.tolist(), "Percentile", spread, "euro"),
    ]
    lead = (
        "All paths are first valued on the same inner scenarios, so they share an error that more "
        "paths would not remove. The worst are valued again on new and more scenarios."
    )
    return Section("sampling", "How precise the loss is", blocks, lead)


def _replays(view: RunView) -> Section:
    tables = view.result.tables
    parts = tables["replayed_figures"].partition_by("path")

    def name(part: pl.DataFrame) -> Words:
        number = part["path"][0]
        return Text("Path {path}", {"path": Value(number, "integer")}) if number else "Central path"

    columns = [
        Column("year", "Year", "integer"),
        Column("own_funds", "Eligible own funds", "euro"),
        Column("scr", "SCR", "euro"),
        Column("solvency_ratio", "Solvency ratio", "ratio"),
        Column("best_estimate", "Best estimate", "euro"),
        Column("ppe", "PPE", "euro"),
        Column("ten_year_rate", "Ten-year rate", "percent"),
    ]
    blocks = [
        Table(name(part), part.pivot("metric", index="year", values="value"), columns)
        for part in parts
    ]
    lead = (
        "The central path, the worst, and those that the study asks to replay. The run's tables "
        "hold their accounts, markets and every figure."
    )
    return Section("replays", "Paths in full", blocks, lead)
