"""The report of calibrated shocks: each with its sample and its interval."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Bars,
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    Section,
    Series,
    Step,
    Table,
    Text,
    Unit,
    Value,
    Waterfall,
    verbatim,
)
from perenne_api.reports.parts.history import history_section
from perenne_api.reports.parts.impact import responsible_holdings
from perenne_api.reports.view import RunView

TITLE = "Green, brown and sustainability shocks"
CHECK_UNITS: dict[str, Unit] = {"market_beta_near_one": "number", "kalman_fits_converge": "count"}

col = pl.col
_LINES = 6
_INTERVAL = (
    "Shocks are losses. Low and high enclose each with 95% confidence. Overlapping years are not "
    "independent: the interval counts only those that could be laid end to end."
)
_METHODS = {
    "normal": "Normal",
    "empirical": "Empirical",
    "simulated": "Simulated",
    "black_scholes": "Black-Scholes",
    "black_scholes_no_drift": "Black-Scholes, no drift",
}
_HEADLINES = {
    "equity_shock": "Equity shock",
    "spread_widening": "Spread widening",
    "mass_lapse_shock": "Mass lapse",
}


def sections(view: RunView) -> list[Section]:
    result = view.result
    lead = (
        "These shocks have no regulatory standing. A valuation shows their effect beside the SCR."
    )
    parts = (
        ("equity", "Equity indices", "index_parameters", _equity),
        ("carbon", "Carbon betas and sector shocks", "sector_betas", _carbon),
        ("transition", "Transition add-on", "transition_grid", _transition),
        ("spread", "Spreads", "spread_factors", _spread),
        ("lapse", "Lapses", "lapse_rates", _lapse),
        ("property", "Property by energy class", "property_indices", _property),
    )
    return [
        Section("summary", "Summary", _summary(result), lead),
        *(
            Section(key, title, list(blocks(result)))
            for key, title, table, blocks in parts
            if table in result.tables
        ),
        Section("responsible", "Responsible holdings", responsible_holdings(result)),
        history_section(result),
    ]


def _summary(result: Result) -> list[Block]:
    metrics, figures = result.metrics, []
    for name, title in _HEADLINES.items():
        if name in metrics:
            values = {end: Value(metrics[f"{name}_{end}"], "percent") for end in ("low", "high")}
            values["count"] = Value(metrics[f"{name}_observations"], "count")
            figures.append(
                Figure(
                    title,
                    metrics[name],
                    "percent",
                    Text("{low} to {high}; {count} observations", values),
                )
            )
        if (parent := metrics.get(f"{name}_parent")) is not None:
            figures.append(Figure("Its parent index", parent, "percent"))
    others: tuple[tuple[str, str, Unit], ...] = (
        ("transition_add_on", "Transition add-on", "points"),
        ("symmetric_adjustment", "Symmetric adjustment", "percent"),
        ("responsible_share", "Responsible share", "ratio"),
    )
    more = [Figure(title, metrics[name], unit) for name, title, unit in others if name in metrics]
    return [Figures(row) for row in (figures, more) if row]


def _of(result: Result, risk: str) -> pl.DataFrame:
    return result.tables["shock_estimates"].filter(risk=risk)


def _estimates(title: str, rows: pl.DataFrame, subject: str) -> Table:
    """The retained shock is in bold. What is the same on every line has no column."""
    varying = {
        "calibration_window": Column("calibration_window", "Window"),
        "method": Column("method", "Method", "name"),
        "years": Column("years", "Years", "name"),
    }
    columns = [
        Column("subject", subject),
        *(column for key, column in varying.items() if rows[key].n_unique() > 1),
        *(Column(key, key.capitalize(), "percent") for key in ("shock", "low", "high")),
        Column("observations", "Observations", "count"),
        Column("independent", "Independent years", "count"),
    ]
    strong = col("retained") & ~col("retained").all()
    return Table(
        title, rows.with_columns(col("method").replace(_METHODS), strong=strong), columns, _INTERVAL
    )


def _lines(
    title: str,
    rows: pl.DataFrame,
    by: str,
    x: pl.Expr,
    y: str,
    unit: Unit,
    half: bool = False,
    x_label: str = "Year",
) -> Chart:
    """One line for each value of `by`; they need not share their dates."""
    rows = rows.with_columns(x=x)
    axis = rows["x"].unique().sort().to_list()
    points = {
        name: dict(own["x", y].rows()) for (name,), own in rows.group_by(by, maintain_order=True)
    }
    series = [
        Series(verbatim(str(name)), [values.get(each) for each in axis])
        for name, values in points.items()
    ]
    return Chart(title, axis, x_label, series, unit, half=half)


_TIME = col("date").dt.year() + (col("date").dt.ordinal_day() - 1) / 366


def _equity(result: Result) -> Iterator[Block]:
    rows = _of(result, "equity")
    kept = rows.row(by_predicate=col("retained"), named=True)
    family = [name for name in (kept["parent"], kept["subject"]) if name]
    shown = rows.filter(col("years").is_null() | (col("years") == (kept["years"] or "calendar")))
    own = shown.filter(col("subject").is_in(family), calibration_window=kept["calibration_window"])
    methods = own["method"].unique(maintain_order=True)
    series = [
        Series(verbatim(name), own.filter(subject=name)["shock"].to_list()) for name in family
    ]
    note = Text(
        "The regulatory shock is {size}, before the symmetric adjustment.",
        {"size": Value(kept["regulatory"], "ratio")},
    )
    names = [_METHODS[method] for method in methods]
    yield Bars("The retained window's shock, by method", names, series, "ratio", note)
    samples = result.tables.get(
        "shock_samples",
        pl.DataFrame(schema=["risk", "subject", "years", "calibration_window"]).cast(pl.String),
    )
    rolling = samples.filter(
        col("subject").is_in(family),
        risk="equity",
        years="rolling",
        calibration_window=kept["calibration_window"],
    )
    if rolling.height:
        yield _distribution(rolling, family)
    volatilities = result.tables["yearly_volatilities"].filter(col("subject").is_in(family))
    if volatilities.height:
        yield _lines(
            "Volatility within each year",
            volatilities,
            "subject",
            col("year"),
            "volatility",
            "percent",
            True,
        )
    if rows["subject"].n_unique() > _LINES:
        shown = shown.filter(method=kept["method"])
    shown = shown.with_row_index("position").with_columns(family=pl.coalesce("parent", "subject"))
    order = [col("position").min().over(key) for key in ("calibration_window", "family", "method")]
    shown = shown.sort(order, maintain_order=True)
    yield _estimates("Each index, a green one under its parent", shown, "Index")


def _distribution(samples: pl.DataFrame, names: list[str]) -> Chart:
    edges = np.histogram_bin_edges(samples["value"].to_numpy(), 24)
    values = {name: samples.filter(subject=name)["value"].to_numpy() for name in names}
    series = [
        Series(verbatim(name), (np.histogram(own, edges)[0] / len(own)).tolist(), "bar")
        for name, own in values.items()
    ]
    law = NormalDist.from_samples(values[names[-1]].tolist())
    if law.stdev:
        series.append(Series("Normal fit", np.diff([law.cdf(edge) for edge in edges]).tolist()))
    centres = (50 * (edges[1:] + edges[:-1])).round(2).tolist()
    return Chart(
        "Distribution of rolling yearly returns",
        centres,
        "Return, in per cent",
        series,
        "percent",
        half=True,
    )


def _carbon(result: Result) -> Iterator[Block]:
    rows = _of(result, "sector")
    kept = rows.filter("retained").sort("shock", descending=True)
    method, window = kept["method"][0], kept["calibration_window"][0]
    fit = method.rpartition("_")[0]
    own = rows.filter(calibration_window=window)
    labels = {
        f"{fit}_plain": "Plain",
        f"{fit}_detrended": "Detrended",
        f"{method}_stressed": "With stressed carbon volatility",
    }
    sectors = kept["subject"].head(20).to_list()
    sizes = {name: dict(own.filter(method=name)["subject", "shock"].rows()) for name in labels}
    series = [
        Series(title, [sizes[name][sector] for sector in sectors]) for name, title in labels.items()
    ]
    note = Text(
        "A plain shock is measured from today's value, a detrended one from the expected value. "
        "The shock retained, which the stress starts from, is: {method}.",
        {"method": Value(method.rpartition("_")[2], "name")},
    )
    yield Bars("The largest shocks by sector", [*map(verbatim, sectors)], series, "ratio", note)
    yield _estimates("The sector shocks retained", kept, "Sector")
    betas = result.tables["sector_betas"].filter(method=fit)
    ranked = betas.filter(calibration_window=window).sort("carbon_beta", descending=True)["sector"]
    ends = [*ranked.head(_LINES // 2), *ranked.tail(_LINES // 2)]
    paths = result.tables["beta_paths"].filter(col("sector").is_in(ends))
    for name, title in (
        ("carbon_beta", "Carbon betas of the brownest and greenest sectors"),
        ("market_beta", "Their market betas"),
    ):
        yield _lines(title, paths, "sector", _TIME, name, "number")
    numbers = {
        "market_beta": "Market beta",
        "market_beta_se": "Error",
        "carbon_beta": "Carbon beta",
        "carbon_beta_se": "Error",
    }
    columns = [
        Column("sector", "Sector"),
        Column("calibration_window", "Window"),
        Column("observations", "Periods", "count"),
        *(Column(key, title, "coefficient") for key, title in numbers.items()),
        Column("uplift", "Uplift", "ratio"),
        Column("uplift_low", "Low", "ratio"),
        Column("uplift_high", "High", "ratio"),
    ]
    remark = (
        "Standard errors are those of least squares. The uplift is the relative rise of the "
        "detrended shock under the carbon stress."
    )
    heading = (
        "Kalman betas, averaged over each window" if fit == "kalman" else "Least-squares betas"
    )
    yield Table(heading, betas, columns, remark)


def _transition(result: Result) -> Iterator[Block]:
    grid = result.tables["transition_grid"]
    chart = _lines(
        "Add-on of the exact mixture, by probability",
        grid,
        "probability",
        (100 * col("jump")).round(3),
        "add_on",
        "points",
        x_label="Jump, in per cent",
    )
    published = Series(
        "Published lookup", grid.unique("jump").sort("jump")["published"].to_list(), "points"
    )
    note = "The published add-ons were read off a chart, and lie close to a probability of 3%."
    series = [
        Series(Text("{rate} a year", {"rate": Value(rate, "percent")}), line.values)
        for rate, line in zip(
            grid["probability"].unique(maintain_order=True), chart.series, strict=True
        )
    ]
    yield Chart(chart.title, chart.x, chart.x_label, [*series, published], chart.unit, note=note)
    columns = [
        Column("holdings", "Type 1 equities"),
        Column("jump", "Jump", "ratio"),
        Column("add_on", "Add-on", "points"),
        Column("shock", "On the regulatory shock", "ratio"),
    ]
    groups = result.tables["transition_groups"]
    if groups["least_add_on"].count():
        columns.append(Column("least_add_on", "Least add-on of the chart", "points"))
        columns.append(Column("most_add_on", "Largest add-on of the chart", "points"))
    yield Table("The add-ons retained", groups, columns)


def _spread(result: Result) -> Iterator[Block]:
    rows = _of(result, "spread")
    window = rows.filter("retained")["calibration_window"][0]
    samples = result.tables["shock_samples"].filter(risk="spread", calibration_window=window)
    steps = result.tables.get("spread_steps")
    yield _lines(
        "Twelve-month change of the smoothed spread",
        samples,
        "subject",
        _TIME,
        "value",
        "basis_points",
        steps is not None,
    )
    if steps is not None:
        moves = [
            Step(verbatim(name), change) for name, change in steps["step", "change"].rows()[1:]
        ]
        ends = (
            Step("Current table", steps["loss"][0], True),
            Step("Recalibrated", steps["loss"][-1], True),
        )
        yield Waterfall(
            "The bonds' loss, step by step", [ends[0], *moves, ends[1]], "euro", half=True
        )
    yield _estimates("The widening of one year in two hundred", rows, "Index")
    factors = result.tables["spread_factors"].filter(
        col("calibration_window").fill_null(window) == window
    )
    wide = factors.pivot("rating", index="subject", values="factor")
    columns = [Column(name, name.replace("_", " "), "percent") for name in wide.columns[1:]]
    yield Table("Loss for each year of duration", wide, [Column("subject", "Table"), *columns])


def _lapse(result: Result) -> Iterator[Block]:
    rates = result.tables["lapse_rates"]
    flagged = rates.select(pl.when("flagged").then("rate"))[:, 0]
    series = [
        Series("Lapse rate", rates["rate"].to_list(), "bar"),
        Series("Above the quantile", flagged.to_list(), "points"),
    ]
    mean = result.metrics["mean_lapse_rate"]
    yield Chart(
        "Yearly lapse rates, and their mean",
        rates["year"].to_list(),
        "Year",
        series,
        "percent",
        reference=mean,
    )
    yield _estimates("The deviation of one year in two hundred", _of(result, "lapse"), "Measure")


def _property(result: Result) -> Iterator[Block]:
    indices = result.tables["property_indices"]
    yield _lines(
        "Price of a square metre of a like building",
        indices,
        "energy_class",
        _TIME,
        "price_per_square_metre",
        "euro",
    )
    yield _estimates("Shocks by energy class", _of(result, "property"), "Class")
