"""Yearly emissions or concentrations of pollutants."""

from dataclasses import replace

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Faults
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import parse_dates, period_ends
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import find_headers
from perenne.formats.reading.tables import read_dataset, repeat_faults, row_faults
from perenne.messages import Message

_UNITS = ("Mt", "kt", "Gg", "t", "Mt CO2e", "µg/m3")


def _pollutant(name: str, description: str, *aliases: str) -> Column:
    """Any constant unit will do, since the index is standardised."""
    spellings = (name, *aliases)
    with_units = (f"{spelling} ({unit})" for spelling in spellings for unit in _UNITS)
    return Column(name, "number", description, minimum=0, aliases=(*aliases, *with_units))


_POLLUTANTS = (
    _pollutant("co2e", "Greenhouse gases, as carbon dioxide", "co2eq", "ges"),
    _pollutant("nox", "Nitrogen oxides"),
    _pollutant("pm10", "Particles under 10 µm"),
    _pollutant("pm25", "Particles under 2.5 µm", "pm2.5"),
    _pollutant("no", "Nitric oxide"),
    _pollutant("no2", "Nitrogen dioxide"),
    _pollutant("o3", "Ozone"),
    _pollutant("so2", "Sulphur dioxide"),
    _pollutant("nh3", "Ammonia"),
)
POLLUTANTS = tuple(column.name for column in _POLLUTANTS)

_YEAR = Column(
    "year",
    "text",
    "A year; or a month (2019-07) or a date, and each whole year is then averaged",
    required=True,
    aliases=("annee", "date"),
)
COLUMNS = (_YEAR, *_POLLUTANTS)

_NAME = Column("pollutant", "text", "", required=True, aliases=("polluant", "substance"))
_NAMES = {plain(alias): c.name for c in _POLLUTANTS for alias in (c.name, *c.aliases)}


def read_emissions(source: Source) -> Dataset:
    """One row a year. The file has a column for each pollutant, or one for each year."""
    years = _years_across(source)
    dataset = _read_across(source, years) if years else _read_down(source)
    if all(dataset.table[name].is_null().all() for name in POLLUTANTS):
        raise refusal(source.name, Message("has no whole year of any of {names}", names=POLLUTANTS))
    return replace(dataset, table=dataset.table.select("year", *POLLUTANTS).sort("year"))


def _years_across(source: Source) -> list[str]:
    names = (name for header in find_headers(source, [_NAME]) for name in header.others)
    return [name for name in names if len(name) == 4 and name.isdecimal()]


def _read_across(source: Source, years: list[str]) -> Dataset:
    name = replace(_NAME, choices=POLLUTANTS, synonyms=tuple(_NAMES.items()))
    columns = [name, *(Column(year, "number", "", minimum=0) for year in dict.fromkeys(years))]
    dataset = read_dataset(
        "emissions", source, columns, lambda rows: repeat_faults(rows, source.name, ["pollutant"])
    )
    given = dataset.table.drop(ROW).transpose(column_names="pollutant")
    table = given.with_columns(
        *(pl.lit(None, pl.Float64).alias(name) for name in POLLUTANTS if name not in given.columns),
        year=pl.Series(map(int, years)),
    )
    return replace(dataset, table=table)


def _read_down(source: Source) -> Dataset:
    dataset = read_dataset("emissions", source, COLUMNS)
    written = dataset.table["year"]
    years = written.str.contains(r"^[0-9]{4}([.,]0+)?$")
    yearly = 2 * years.sum() > len(written)
    periods = written.str.replace("[.,]0+$", "") if yearly else written.set(years, None)
    dates = period_ends(periods).fill_null(parse_dates(written).values)
    rows = dataset.table.with_columns(date=dates)
    faults = Faults()
    undated = pl.col("date").is_null()
    faults.extend(
        row_faults(rows, source.name, undated, "year", Message("is not a year, month or date"))
    )
    key = rows.drop_nulls("date").with_columns(year=pl.col("date").dt.year() if yearly else "date")
    faults.extend(repeat_faults(key, source.name, ["year"]))
    faults.raise_any()
    month = pl.col("date").dt.month()
    table = rows.group_by(year=pl.col("date").dt.year().cast(pl.Int64)).agg(
        pl.when(yearly | (month.filter(pl.col(name).is_not_null()).n_unique() == 12)).then(
            pl.col(name).mean()
        )
        for name in POLLUTANTS
    )
    averaged = () if yearly else (Message("Each year with all twelve months was averaged"),)
    return replace(dataset, table=table, notes=dataset.notes + averaged)


def _recognises(source: Source) -> bool:
    headers = find_headers(source, COLUMNS)
    down = any(h.holds(COLUMNS) and set(h.positions) - {"year", "no"} for h in headers)
    return down or bool(_years_across(source))


KIND = DatasetKind(
    "emissions", "Yearly emissions or concentrations of pollutants", read_emissions, _recognises
)
