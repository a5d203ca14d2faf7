"""The validation report of a scenario set."""

from collections.abc import Iterator, Mapping

import polars as pl

from perenne_api.reports.content import (
    Bars,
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
    Words,
    verbatim,
)
from perenne_api.reports.parts.history import INTERVAL, history_section
from perenne_api.reports.view import RunView

TITLE = "Economic scenarios"
CHECK_UNITS: dict[str, Unit] = {
    "swaption_calibration.rmse": "basis_points",
    "swaption_calibration.tolerance": "basis_points",
    "repriced_swaptions.worst_gap": "basis_points",
    "repriced_swaptions.band": "basis_points",
    "*.worst_gap": "percent",
    "*.band": "percent",
    "*.final_gap": "percent",
}

Tables = Mapping[str, pl.DataFrame]

_HEADLINE: tuple[tuple[str, str, Unit], ...] = (
    ("scenarios", "Scenarios", "count"),
    ("years", "Years", "count"),
    ("largest_deflator_gap", "Largest gap of the mean deflator", "percent"),
    ("swaption_rmse", "Swaption fit, root mean square", "basis_points"),
    ("index_volatility", "Volatility of the weighted sectors", "percent"),
)
_FANS: dict[str, tuple[str, Unit]] = {
    "one_year_rate": ("One-year rate", "percent"),
    "ten_year_rate": ("Ten-year rate", "percent"),
    "equity": ("Equities, total return", "number"),
    "inflation": ("Price index", "number"),
}
_MARTINGALES = {
    "martingale_deflator": "Deflator",
    "martingale_bonds": "Bonds: {series}",
    "martingale_equity": "Equities",
    "martingale_property": "Property",
    "martingale_inflation": "Indexed bond",
    "martingale_sectors": "Sectors: {series}",
}
_REPRICED: dict[str, tuple[str, Unit]] = {
    "repriced_swaptions": ("Swaptions by expiry: {series}", "basis_points"),
    "repriced_calls": ("Calls by maturity: {series}", "percent"),
    "repriced_sector_calls": ("Sector calls: {series}", "percent"),
    "rebuilt_index": ("Volatility of the index rebuilt from sectors", "percent"),
}
_MOST_LINES = 6
_SECTOR = Column("sector", "Sector")


def sections(view: RunView) -> list[Section]:
    tables, metrics = view.result.tables, view.result.metrics
    tests = tables["scenario_tests"]
    headline = Figures(
        [Figure(text, metrics[key], unit) for key, text, unit in _HEADLINE if key in metrics]
    )
    bands = (
        "Each band is the gap that sampling may explain, given how the scenarios were drawn and "
        "how many points are tested. Of several series, the one closest to failing is shown."
    )
    martingales: list[Block] = [
        *(
            chart
            for test, title in _MARTINGALES.items()
            for chart in _test(tests, test, title, "ratio")
        ),
        _convergence(tables["scenario_convergence"]),
    ]
    repriced: list[Block] = [
        *(chart for test, look in _REPRICED.items() for chart in _test(tests, test, *look)),
        *_correlations(tests),
    ]
    return [
        Section("summary", "Summary", [headline, *_fans(tables["scenario_percentiles"])]),
        Section("calibration", "Calibration", list(_calibration(tables))),
        Section("martingales", "Deflated prices against today's", martingales, bands),
        Section("consistency", "Options and correlations", repriced),
        Section("sectors", "Sectors", list(_sectors(tables))),
        Section("shocks", "Real-world shocks", list(_shocks(tables))),
        history_section(view.result),
    ]


def _line(label: Words, values: pl.Series) -> Series:
    return Series(label, values.to_list())


def _fans(percentiles: pl.DataFrame) -> Iterator[Chart]:
    for variable, (title, unit) in _FANS.items():
        rows = percentiles.filter(variable=variable)
        series = [
            Series("5% to 95%", rows["p05"].to_list(), "band", rows["p95"].to_list()),
            _line("Median", rows["p50"]),
            _line("Mean", rows["mean"]),
        ]
        yield Chart(title, rows["year"].to_list(), "Year", series, unit, half=True)


def _calibration(tables: Tables) -> Iterator[Block]:
    if (fit := tables.get("swaption_fit")) is not None:
        tenors = fit["tenor"].unique().sort().to_list()
        shown = [tenor for tenor in tenors if len(tenors) <= 10 or tenor < 4 or tenor % 5 == 0]
        errors = fit.pivot("tenor", index="expiry", values="error").sort("expiry")
        columns = [
            Column(
                str(tenor), Text("{tenor}-year", {"tenor": Value(tenor, "integer")}), "basis_points"
            )
            for tenor in shown
        ]
        yield Table(
            "Swaption fit: model less market, by tenor",
            errors,
            [Column("expiry", "Expiry", "integer"), *columns],
            "At-the-money normal volatilities.",
        )
        if shown != tenors:
            grid, expiries = errors.select(map(str, tenors)).rows(), errors["expiry"].to_list()
            yield HeatMap("Every tenor", tenors, "Tenor", expiries, "Expiry", grid, "basis_points")
        nearest = min(tenors, key=lambda tenor: abs(tenor - 10))
        rows = fit.filter(tenor=nearest)
        title = Text("Swaptions on the {tenor}-year swap", {"tenor": Value(nearest, "integer")})
        series = [
            _line("Model", rows["model"]),
            Series("Market", rows["market"].to_list(), "points"),
        ]
        yield Chart(title, rows["expiry"].to_list(), "Expiry", series, "basis_points", half=True)
    if (equity := tables.get("equity_volatilities")) is not None:
        series = [
            _line("Implied by the model", equity["implied"]),
            Series("Quoted", equity["quoted"].to_list(), "points"),
            _line("Of that year, net of rates", equity["volatility"]),
        ]
        years = equity["year"].to_list()
        yield Chart("Equity volatility", years, "Year", series, "percent", half=True)
    if (parameters := tables.get("scenario_parameters")) is not None:
        columns = [Column("parameter", "Setting", "key"), Column("value", "Value", "number")]
        yield Table("Parameters used", parameters.filter(pl.col("year").is_null()), columns)


def _test(tests: pl.DataFrame, test: str, title: str, unit: Unit) -> Iterator[Chart]:
    rows = tests.filter(test=test)
    if rows.is_empty():
        return
    strain = (pl.col("simulated") - pl.col("target")).abs() / pl.col("band")
    name = rows.sort(strain)["series"][-1]
    rows = rows.filter(series=name)
    low, high = rows["target"] - rows["band"], rows["target"] + rows["band"]
    series = [
        Series("Allowed", low.clip(lower_bound=0).to_list(), "band", high.to_list()),
        _line("Target", rows["target"]),
        Series("Simulated", rows["simulated"].to_list(), "points"),
    ]
    heading = Text(title, {"series": Value(name)})
    yield Chart(heading, rows["year"].to_list(), "Year", series, unit, half=True)


def _convergence(table: pl.DataFrame) -> Chart:
    rows = table.filter(series="equity")
    series = [
        Series("Allowed", (-rows["band"]).to_list(), "band", rows["band"].to_list()),
        _line("Equities", rows["gap"]),
        _line("Deflator", table.filter(series="deflator")["gap"]),
    ]
    title, counts = "Mean gap by number of scenarios", rows["scenarios"].to_list()
    note = "The band is that of equities."
    return Chart(title, counts, "Scenarios", series, "percent", note=note, half=True)


def _correlations(tests: pl.DataFrame) -> Iterator[Table]:
    averages = tests.filter(pl.col("year") == 0)
    gap = (pl.col("simulated") - pl.col("target")).abs()
    farthest = averages.filter(test="sector_correlations").sort(gap, descending=True).head(6)
    columns = [
        Column("series", "Pair"),
        Column("target", "Target", "ratio"),
        Column("simulated", "Simulated", "ratio"),
        Column("band", "Gap allowed", "ratio"),
    ]
    for title, rows in (
        ("Correlations, averaged over the years", averages.filter(test="correlations")),
        ("Sector correlations: the largest gaps", farthest),
    ):
        if not rows.is_empty():
            yield Table(title, rows, columns, half=True)


def _by_sector(title: str, table: pl.DataFrame, x: str, label: str, names: list[str]) -> Chart:
    series = [_line(verbatim(name), table.filter(sector=name)["volatility"]) for name in names]
    steps = table.filter(sector=names[0])[x].to_list()
    return Chart(title, steps, label, series, "percent", note="The heaviest sectors.")


def _sectors(tables: Tables) -> Iterator[Block]:
    if (estimates := tables.get("sector_estimates")) is None:
        return
    used = tables["sector_volatilities"]
    first_year = used.filter(year=1).select("sector", used="volatility")
    columns = [
        _SECTOR,
        Column("climate_class", "Class", "name"),
        Column("weight", "Weight", "ratio"),
        Column("historical", "Historical volatility", "percent"),
        *INTERVAL,
        Column("used", "Used in year 1", "percent"),
        Column("carbon_correlation", "Correlation with carbon", "ratio"),
    ]
    yield Table("Estimates", estimates.join(first_year, "sector", maintain_order="left"), columns)
    pairs = tables["sector_correlations"].join(
        tables["sector_model_correlations"], ["sector", "other"]
    )
    move = (pl.col("correlation") - pl.coalesce("historical", "repaired")).abs()
    moved = pairs.filter(move > 5e-4).sort(move, descending=True).head(10)
    if not moved.is_empty():
        figures = [Column("historical", "Historical", "percent"), *INTERVAL]
        columns = [
            _SECTOR,
            Column("other", "With"),
            *figures,
            Column("correlation", "Used", "percent"),
        ]
        yield Table("Correlations moved most from their estimates", moved, columns)
    index = tables["index_volatilities"]
    series = [_line("Equity index", index["equity"]), _line("Weighted sectors", index["sectors"])]
    yield Chart("Index volatility", index["year"].to_list(), "Year", series, "percent", half=True)
    heaviest = estimates.sort("weight", descending=True)["sector"].head(_MOST_LINES).to_list()
    if used["volatility"].n_unique() > estimates.height:
        yield _by_sector("Sector volatilities used", used, "year", "Year", heaviest)
    if (paths := tables.get("volatility_paths")) is not None:
        yearly = paths.filter(pl.col("month") % 12 == 0).with_columns(year=pl.col("month") // 12)
        yield _by_sector("Volatilities along the pathway", yearly, "year", "Year", heaviest)
    if (slopes := tables.get("volatility_slopes")) is not None and "applied" in slopes.columns:
        columns = [
            Column("driver", "Driver", "name"),
            Column("sector", "Sector", "text"),
            Column("slope", "Slope", "percent"),
            Column("standard_error", "Its standard error", "percent"),
            Column("p_value", "p-value", "coefficient"),
            Column("applied", "Slope applied", "percent"),
        ]
        yield Table("How volatilities have followed each driver", slopes, columns)


def _shocks(tables: Tables) -> Iterator[Block]:
    if (shocks := tables.get("real_world_shocks")) is None:
        return
    horizons = shocks["horizon"].unique().sort().to_list()
    first = shocks.filter(horizon=horizons[0], trended=False)
    years = {"years": Value(horizons[0], "integer")}
    windows = first.drop_nulls("exact").partition_by("calibration_window")
    yield Bars(
        Text("Loss exceeded once in 200, {years}-year horizon, by window", years),
        [verbatim(name) for name in windows[0]["sector"]],
        [
            Series(verbatim(w["calibration_window"][0]), w["exact"].to_list(), "bar")
            for w in windows
        ],
        "ratio",
        "The standard formula's one-year shock is 39% for type 1 equities and 49% for type 2, "
        "before the symmetric adjustment.",
    )
    columns = [
        _SECTOR,
        Column("volatility", "Volatility", "percent"),
        Column("exact", "Exact", "percent"),
        Column("simulated", "Simulated", "percent"),
        *INTERVAL,
    ]
    full = shocks.filter(calibration_window="full")
    title = Text("Full history, {years}-year horizon", years)
    yield Table(title, first.filter(calibration_window="full"), columns)
    brown = pl.col("climate_class").eq_missing("brown")  # A neutral sector has no trend to show.
    heaviest = tables["sector_estimates"].sort(brown, "weight")["sector"][-1]
    own, sector = full.filter(sector=heaviest), {"sector": Value(heaviest)}
    series = [
        _line("Constant volatility", own.filter(trended=False)["exact"]),
        _line("Climate trend", own.filter(trended=True)["exact"]),
    ]
    yield Chart(
        Text("Shock by horizon: {sector}", sector), horizons, "Years", series, "ratio", half=True
    )
    if (densities := tables.get("return_densities")) is not None:
        rows = densities.filter(sector=heaviest)
        series = [
            Series("History", rows["historical"].to_list(), "bar"),
            _line("Model", rows["model"]),
        ]
        title = Text("Density of monthly returns: {sector}", sector)
        returns = (100 * rows["log_return"]).to_list()
        yield Chart(title, returns, "Log return, %", series, "number", half=True)
