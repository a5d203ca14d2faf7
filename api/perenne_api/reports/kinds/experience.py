"""The report of an experience study."""

from collections.abc import Iterator, Mapping

import polars as pl

from perenne_api.reports.content import (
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
)
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label, metric_unit

TITLE = "The insurer's own experience"
CHECK_UNITS: dict[str, Unit] = {"laws_give_back_the_events": "percent"}

_MOST_CHARTS = 12
_HEADLINE = ("contract_years", "lapse_rate", "partial_surrender_rate", "mortality_factor")
_PRODUCT = Column("product", "Product")
_INTERVAL = (("low", "Interval from"), ("high", "Interval to"))


def sections(view: RunView) -> list[Section]:
    metrics, tables = view.result.metrics, view.result.tables
    names = [name for name in _HEADLINE if name in metrics] or list(metrics)
    figures = [Figure(label(name), metrics[name], metric_unit(name)) for name in names]
    summary: list[Block] = [Figures(figures)] if figures else []
    if "actual_and_expected" in tables:
        summary.append(_against_expected(tables["actual_and_expected"]))
    rates = tables.get("experience_rates", pl.DataFrame({"law": []}))
    lead = (
        "Points are crude rates. The line is the law that a valuation takes, with its interval. "
        "A law with too few events is shown here, but not written."
    )
    return [
        Section("summary", "Summary", summary),
        *(
            Section(str(law), label(str(law)), list(_charts(own)), lead)
            for (law,), own in rates.partition_by("law", as_dict=True).items()
        ),
        Section("mortality", "Mortality", list(_mortality(tables.get("mortality_factors")))),
        Section("crediting", "Crediting rule", list(_crediting(tables))),
    ]


def _interval(unit: Unit) -> list[Column]:
    return [Column(key, words, unit) for key, words in _INTERVAL]


def _against_expected(table: pl.DataFrame) -> Table:
    columns = [
        Column("law", "Law", "name"),
        _PRODUCT,
        Column("events", "Events", "count"),
        Column("ratio", "Actual over expected", "ratio"),
        *_interval("ratio"),
    ]
    note = "An interval that leaves out 100% says that the assumption does not fit the past."
    return Table("Actual against expected", table.filter(pl.col("year").is_null()), columns, note)


def _charts(rates: pl.DataFrame) -> Iterator[Chart]:
    """For the products and ages that weigh most."""
    parts = rates.partition_by("product", "age", maintain_order=True)
    parts.sort(key=lambda part: -part["exposure"].to_numpy().sum())
    for part in parts[:_MOST_CHARTS]:
        values = {"product": Value(part["product"][0]), "age": Value(part["age"][0], "integer")}
        title = "{product}, from the age of {age}" if rates["age"].n_unique() > 1 else "{product}"
        series = [
            Series("Interval", part["low"].to_list(), "band", part["high"].to_list()),
            Series("Smoothed rate", part["rate"].to_list()),
            Series("Crude rate", part["crude"].to_list(), "points"),
        ]
        x = part["seniority"].to_list()
        yield Chart(Text(title, values), x, "Seniority", series, "percent", half=True)


def _mortality(factors: pl.DataFrame | None) -> Iterator[Table]:
    if factors is not None and len(factors):
        columns = [
            _PRODUCT,
            Column("exposure", "Contract years", "count"),
            Column("deaths", "Deaths", "count"),
            Column("on_table", "Deaths on the table", "count"),
            Column("factor", "Mortality factor", "coefficient"),
            *_interval("coefficient"),
        ]
        yield Table("", factors, columns)


def _crediting(tables: Mapping[str, pl.DataFrame]) -> Iterator[Block]:
    if "crediting_fit" not in tables:
        return
    fit = tables["crediting_fit"]
    series = [
        Series("Credited rate", fit["credited_rate"].to_list(), "points"),
        Series("Fitted rule", fit["fitted_rate"].to_list()),
        Series("Reference rate", fit["reference_rate"].to_list()),
    ]
    yield Chart("Past rates", fit["year"].to_list(), "Year", series, "percent", half=True)
    columns = [Column("setting", "Setting", "key"), Column("estimate", "Estimate", "number")]
    yield Table(
        "Fitted settings", tables["crediting_weights"], [*columns, *_interval("number")], half=True
    )
