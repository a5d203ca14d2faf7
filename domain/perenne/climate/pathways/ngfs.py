"""The NGFS's macroeconomic variables (NiGEM), turned into rows of a pathway table."""

import re
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import polars as pl

from perenne.climate.pathways.variables import SCHEMA, VARIABLES
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.climate.iamc import model_named, select_series
from perenne.formats.reading.cells import plain
from perenne.formats.settings import Settings, doc
from perenne.messages import Message

BASELINE = "Baseline"
_CHANNEL = re.compile(r"\((transition|physical|combined)\)$")
_RATE_UNITS = {"%": 0.01, "percent": 0.01, "% per annum": 0.01, "%/yr": 0.01, "bp": 1e-4}
_WARMING = r"Surface Temperature \(GSAT\).*50\.0th Percentile$"


class NgfsSettings(Settings, frozen=True, kw_only=True):
    """Which series of `inputs.ngfs` to read. A key with one choice may be left out."""

    model: Annotated[str | None, doc("Its name, or a part of it such as REMIND")] = None
    region: Annotated[str | None, doc("Such as France")] = None
    channel: Annotated[
        Literal["combined", "transition", "physical"] | None,
        doc("The risks in a difference; by default combined where the file has it"),
    ] = None


class _Meaning(NamedTuple):
    level: str
    gap: str
    key: str = ""


_MEANINGS = {
    "Equity prices": _Meaning("equity_index", "elasticity"),
    "House prices (residential)": _Meaning("property_index", "property_gap"),
    "Inflation rate ; %": _Meaning("inflation", "inflation_shift"),
    "Central bank Intervention rate (policy interest rate) ; %": _Meaning(
        "spot_rate", "rate_shift", "1"
    ),
    "Long term interest rate ; %": _Meaning("spot_rate", "rate_shift", "10"),
}


def scenario_names(dataset: Dataset) -> list[str]:
    return dataset.table["scenario"].unique().sort().to_list()


def lacks_its_baseline(dataset: Dataset) -> bool:
    """Whether the export gives differences, without the scenario that they are taken from."""
    has_differences = dataset.table["unit"].str.contains("(?i)difference").any()
    return has_differences and plain(BASELINE) not in map(plain, scenario_names(dataset))


def implied_baseline(year: int) -> pl.DataFrame:
    """Rows that change nothing, so that the opening market fills every variable."""
    origin = "Not given. The export holds differences alone"
    row = (BASELINE, "physical_risk", "", year, 0.0, origin)
    return pl.DataFrame([row], {**SCHEMA, "origin": pl.String}, orient="row")


def pathway_rows(dataset: Dataset, scenario: str, settings: NgfsSettings) -> pl.DataFrame:
    """The rows of one scenario, with the `origin` of each. A difference stays a difference."""
    macroeconomic = dataset.table.filter(~pl.col("variable").str.contains(_WARMING))
    model, faults = model_named(macroeconomic, settings.model), Faults()
    offered = dataset.table.filter(scenario=scenario)["variable"].unique().sort().to_list()
    parts = []
    for name, meaning in _MEANINGS.items():
        variable = _variable(name, offered, settings.channel, dataset.name, scenario)
        if variable is None:
            continue
        rows = select_series(
            dataset, variable=variable, scenario=scenario, region=settings.region, model=model
        )
        with faults.gathering():
            parts.append(_converted(dataset, rows, meaning))
        if variable.endswith(("(physical)", "(combined)")):
            parts.append(_rows(rows.tail(1), "physical_risk", "", pl.lit(1.0)))
    faults.raise_any()
    if not parts:
        cause = Message(
            "has none of the variables that drive a pathway: {names}", names="; ".join(_MEANINGS)
        )
        raise InputError(Fault(dataset.name, cause, column="scenario", value=scenario))
    parts += _warming(dataset, scenario)
    return pl.concat(parts).unique(list(SCHEMA)[:4], keep="first", maintain_order=True)


def _variable(
    name: str, offered: list[str], channel: str | None, source: str, scenario: str
) -> str | None:
    forms = {
        match[1] if (match := _CHANNEL.search(item)) else "": item
        for item in offered
        if plain(_CHANNEL.sub("", item)) == plain(name)
    }
    wanted = (channel, "") if channel else ("combined", "", "transition", "physical")
    chosen = next((forms[form] for form in wanted if form in forms), None)
    if forms and chosen is None:
        cause = Message(
            "is not offered for {name} in {scenario}; choose from {names}",
            name=name,
            scenario=scenario,
            names=list(forms),
        )
        raise InputError(Fault(source, cause, column="ngfs.channel", value=channel))
    return chosen


def _converted(dataset: Dataset, rows: pl.DataFrame, meaning: _Meaning) -> pl.DataFrame:
    first, value = rows.row(0, named=True), pl.col("value")
    unit = " ".join(first["unit"].lower().split())
    is_index = meaning.level.endswith("_index")
    based = dataset.table.filter(
        scenario=BASELINE, variable=_CHANNEL.sub("", first["variable"]), region=first["region"]
    )
    # A relative gap in prices needs no level, and nor does a gap in a rate that is named in %.
    if unit.startswith("% difference" if is_index else "abs. difference") and based.is_empty():
        found = _rows(rows, meaning.gap, meaning.key, value / 100)
    elif unit.startswith(("% difference", "abs. difference")):
        base = select_series(
            dataset,
            variable=_CHANNEL.sub("", first["variable"]),
            scenario=BASELINE,
            region=first["region"],
            model=first["model"],
        )
        rows = rows.join(base.select("year", base="value"), on="year", maintain_order="left")
        move = value * pl.col("base") / 100 if unit.startswith("%") else value
        gap = move / pl.col("base") if is_index else move * _scale(dataset, base, is_index)
        found = _rows(rows, meaning.gap, meaning.key, gap)
    else:
        found = _rows(rows, meaning.level, meaning.key, value * _scale(dataset, rows, is_index))
    if found.is_empty():
        raise InputError(
            Fault(
                dataset.name,
                Message("has no baseline in the years of {variable}", variable=first["variable"]),
            )
        )
    limits = VARIABLES[found["variable"][0]]
    if len(wild := found.filter(~value.is_between(limits.least, limits.most))):
        cause = Message(
            "{variable} gives {target} a value of {value:g} in {year}, outside {least:g} to "
            "{most:g}; check its unit",
            variable=first["variable"],
            target=wild["variable"][0],
            value=wild["value"][0],
            year=wild["year"][0],
            least=limits.least,
            most=limits.most,
        )
        raise InputError(Fault(dataset.name, cause, first.get("row")))
    return found


def _scale(dataset: Dataset, rows: pl.DataFrame, is_index: bool) -> float:
    first = rows.row(0, named=True)
    unit = " ".join(first["unit"].lower().split())
    if unit.startswith("index") if is_index else unit in _RATE_UNITS:
        return 1.0 if is_index else _RATE_UNITS[unit]
    known = ", ".join(["index"] if is_index else _RATE_UNITS)
    cause = Message(
        "is not a unit of {variable}; choose from {known}, % difference, Abs. difference",
        variable=first["variable"],
        known=known,
    )
    raise InputError(Fault(dataset.name, cause, first.get("row"), "unit", first["unit"]))


def _rows(rows: pl.DataFrame, variable: str, key: str, value: pl.Expr) -> pl.DataFrame:
    return rows.select(
        pathway="scenario",
        variable=pl.lit(variable),
        key=pl.lit(key),
        year="year",
        value=value,
        origin=pl.format("{}; {}; {}", "variable", "region", "model"),
    )


def _warming(dataset: Dataset, scenario: str) -> Iterator[pl.DataFrame]:
    """The highest median warming in 2100 among the file's models, if it gives any."""
    rows = dataset.table.filter(
        pl.col("variable").str.contains(_WARMING), scenario=scenario, year=2100
    )
    yield _rows(rows.sort("value").tail(1), "warming", "", pl.col("value"))
