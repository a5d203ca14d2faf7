"""The report of a mortality study."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    HeatMap,
    Section,
    Series,
    Table,
    Text,
    Unit,
    Value,
)
from perenne_api.reports.view import RunView

TITLE = "Mortality and climate"
CHECK_UNITS: dict[str, Unit] = {"mortality_fit_converged": "count"}

_MODELS = {"lee_carter": "Lee-Carter", "climate": "Climate model"}
_BAND = (Column("first_age", "From age", "integer"), Column("last_age", "To age", "integer"))
_SENSITIVITIES = [
    *_BAND,
    Column("sensitivity", "Estimate", "percent"),
    Column("low", "Low", "percent"),
    Column("high", "High", "percent"),
]


def sections(view: RunView) -> list[Section]:
    result = view.result
    models = [name for name in _MODELS if f"shock_{name}" in result.metrics]
    return [
        Section("summary", "Summary", [_headline(result, models)], _verdict(result)),
        Section("shocks", "One-year shocks", _shocks(result, models)),
        Section("climate", "Climate index", _climate(result) if "climate" in models else []),
        Section("pollution", "Pollution, net of heat", _pollution(result)),
        Section("parameters", "Fitted parameters", _parameters(result, models)),
        Section("fit", "Fit", [_errors(result), *(_residuals(result, name) for name in models)]),
        Section("life_expectancy", "Life expectancy", [_fan(result, name) for name in models]),
    ]


def _verdict(result: Result) -> Text:
    metrics = result.metrics
    values = {key: Value(metrics[f"{key}_year"], "integer") for key in ("first", "last")}
    if "climate_p_value" not in metrics:
        return Text("Lee-Carter, fitted from {first} to {last} with no climate input.", values)
    values["p"] = Value(metrics["climate_p_value"], "number")
    if next(check for check in result.checks if check.name == "climate_term_is_significant").passed:
        return Text(
            "From {first} to {last}, the climate term is significant (p-value {p}).", values
        )
    return Text(
        "From {first} to {last}, the climate term is not significant (p-value {p}).", values
    )


def _headline(result: Result, models: list[str]) -> Figures:
    def shock(label: str, name: str) -> Figure:
        size, low, high = (result.metrics[f"shock_{name}{end}"] for end in ("", "_low", "_high"))
        bounds = {"low": Value(low, "percent"), "high": Value(high, "percent")}
        return Figure(label, size, "percent", Text("95%: {low} to {high}", bounds))

    figures = [
        shock(f"{_MODELS[name]}, {reading}", name + suffix)
        for reading, suffix in (("period", ""), ("cohort", "_cohort"))
        for name in reversed(models)
    ]
    return Figures(
        [*figures, Figure("Regulatory shock", result.metrics["shock_regulatory"], "percent")]
    )


def _shocks(result: Result, models: list[str]) -> list[Block]:
    table = result.tables["mortality_shocks"]

    def chart(title: str, suffix: str, note: str) -> Chart:
        parts = {name: table.filter(model=name + suffix) for name in reversed(models)}
        main = parts[models[-1]]
        series = [
            Series("95% interval", main["low"].to_list(), "band", main["high"].to_list()),
            *(Series(_MODELS[name], part["shock"].to_list()) for name, part in parts.items()),
            Series("Regulatory shock", main["regulatory"].to_list()),
        ]
        if suffix and (overlay := table.filter(model="vector_borne")["shock"].to_list()):
            series.append(Series("Vector-borne disease", overlay))
        return Chart(
            title,
            main["age"].to_list(),
            "Age",
            series,
            "percent",
            reference=0,
            note=note,
            half=True,
        )

    return [
        chart("Period reading", "", "The coming year's table applies for life."),
        chart("Cohort reading", "_cohort", "Each generation lives through the projected years."),
    ]


def _pollution(result: Result) -> list[Block]:
    if (table := result.tables.get("pollution_sensitivities")) is None:
        return []
    note = Text(
        "Heat and pollution are fitted together, and the climate index above is that of heat. "
        "For pollution, p-value {p}.",
        {"p": Value(result.metrics["pollution_p_value"], "number")},
    )
    return [Table("Rise in mortality for one standard deviation", table, _SENSITIVITIES, note)]


def _climate(result: Result) -> list[Block]:
    index, metrics = result.tables["climate_index"], result.metrics
    series = [
        Series("Index", index["standardised"].to_list(), "bar"),
        Series("After harvesting", index["after_harvesting"].to_list()),
    ]
    harvesting = {
        end: Value(metrics[f"harvesting_lagged{suffix}"], "coefficient")
        for end, suffix in (("v", ""), ("low", "_low"), ("high", "_high"))
    }
    return [
        Chart(
            "The index, in standard deviations", index["year"].to_list(), "Year", series, "number"
        ),
        Table(
            "Rise in mortality for one standard deviation",
            result.tables["climate_sensitivities"],
            _SENSITIVITIES,
            Text(
                "The year after, it is multiplied by {v} (95% interval: {low} to {high}).",
                harvesting,
            ),
        ),
        Table(
            "Candidate variables",
            result.tables["climate_variables"],
            [
                Column("variable", "Variable"),
                Column("fate", "Outcome"),
                Column("coefficient", "Coefficient", "number"),
                Column("p_value", "p-value", "number"),
            ],
        ),
    ]


def _parameters(result: Result, models: list[str]) -> list[Block]:
    tables = {"lee_carter": "lee_carter", "climate": "climate_lee_carter"}
    by_age = {name: result.tables[tables[name]] for name in models}
    by_year = {name: result.tables["mortality_trend"].filter(model=name) for name in models}

    def chart(title: str, parts: dict[str, pl.DataFrame], x: str, y: str) -> Chart:
        series = [Series(_MODELS[name], parts[name][y].to_list()) for name in reversed(parts)]
        along = next(iter(parts.values()))[x].to_list()
        return Chart(title, along, x.capitalize(), series, "number", half=True)

    charts: list[Block] = [
        chart("Mean log death rate, a", by_age, "age", "a"),
        chart("Share of the trend, b", by_age, "age", "b"),
        chart("Trend, k", by_year, "year", "k"),
    ]
    if "climate" in models:
        charts.append(chart("Sensitivity, d", {"climate": by_age["climate"]}, "age", "d"))
    return charts


def _errors(result: Result) -> Table:
    table = result.tables["mortality_fit"]
    columns = [
        Column("model", "Model", "name"),
        *_BAND,
        Column("mape", "Mean error", "percent"),
        Column("r_squared", "R²", "percent"),
    ]
    if table["ages_won"].count():
        columns.append(Column("ages_won", "Ages with a higher R²", "ratio"))
    note = ""
    if "mortality_backtest" in result.tables:
        table = table.with_columns(backtest=result.tables["mortality_backtest"]["mape"])
        columns.append(Column("backtest", "Backtest error", "percent"))
        note = "The backtest forecasts the last years from the others, given their climate index."
    table = table.with_columns(
        pl.col("model").replace(_MODELS), strong=pl.col("model").is_last_distinct()
    )
    return Table("Errors by band of ages", table, columns, note)


def _residuals(result: Result, name: str) -> HeatMap:
    cells = result.tables["mortality_residuals"].filter(model=name)
    grid = cells.pivot("year", index="age", values="residual")
    return HeatMap(
        f"{_MODELS[name]}: observed less fitted log rates",
        [int(year) for year in grid.columns[1:]],
        "Year",
        grid["age"].to_list(),
        "Age",
        grid.drop("age").rows(),
        "percent",
        half=True,
    )


def _fan(result: Result, name: str) -> Chart:
    fan = result.tables["life_expectancy"].filter(model=name)
    bands = {"99% of scenarios": ("p005", "p995"), "90%": ("p05", "p95"), "50%": ("p25", "p75")}
    series = [
        *(
            Series(label, fan[low].to_list(), "band", fan[high].to_list())
            for label, (low, high) in bands.items()
        ),
        Series("Fitted, then central", fan["central"].to_list()),
    ]
    title = Text(
        f"{_MODELS[name]}: period life expectancy at {{age}}",
        {"age": Value(fan["age"][0], "integer")},
    )
    return Chart(title, fan["year"].to_list(), "Year", series, "years", half=True)
