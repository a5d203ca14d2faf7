"""Climate pathways in the IAMC layout of the NGFS and IPCC databases, wide or long."""

import re
from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import has_columns, read_table, repeat_faults
from perenne.formats.reading.wide import LABEL, read_wide
from perenne.messages import Message

KEYS = ("model", "scenario", "region", "variable", "unit")
LABELS = (
    Column("model", "text", "The model that made the pathway", required=True),
    Column("scenario", "text", "The scenario's name", required=True),
    Column("region", "text", "The country or region", required=True),
    Column("variable", "text", "Such as Price|Carbon", required=True),
    Column("unit", "text", "The unit, as published", default=""),
)
YEAR = Column("year", "integer", "Calendar year", required=True, minimum=1700, maximum=2500)
VALUE = Column("value", "number", "In the row's unit")
_YEAR_HEADER = re.compile(r"[XxYy]?([12][0-9]{3})(\.0)?")
_MOST_CHOICES = 30
CHANNEL = re.compile(r"\((transition|physical|combined)[^()]*\)$")
"""What NiGEM adds to a variable's name where it gives a difference from its baseline."""


def read_pathways(source: Source) -> Dataset:
    """One row for each value: model, scenario, region, variable, unit, year, value."""
    header = find_header(source, (*LABELS, YEAR, VALUE))
    if "year" in header.positions or "value" in header.positions:
        if "value" not in header.positions:
            raise InputError(
                Fault(source.name, Message("this column is missing"), header.row, "value")
            )
        rules = partial(_faults, source.name, (*KEYS, "year"))
        table = read_table(source, (*LABELS, YEAR, VALUE), rules)
        frame = table.frame
    else:
        labels = {at: name for at, name in header.unclaimed.items() if year_of(name)}
        if not labels:
            cause = Message("has no column for each year, and no year and value columns")
            raise refusal(source.name, cause)
        table = read_wide(
            source, header, LABELS, labels, VALUE, partial(_faults, source.name, KEYS)
        )
        years = {name: year_of(name) for name in labels.values()}
        year = pl.col(LABEL).replace_strict(years, return_dtype=pl.Int64)
        frame = table.frame.with_columns(year=year)
    frame = frame.select(*KEYS, "year", "value", ROW).drop_nulls("value").sort(*KEYS, "year")
    if frame.is_empty():
        raise refusal(source.name, Message("has a header but no value under it"))
    return Dataset("iamc", source.name, frame, notes=table.notes)


def year_of(header: str) -> int | None:
    """The year that heads a column of a wide table."""
    match = _YEAR_HEADER.fullmatch(header)
    return int(match[1]) if match else None


def _faults(name: str, key: tuple[str, ...], frame: pl.DataFrame) -> Iterator[Fault]:
    yield from repeat_faults(frame, name, key)


def select_series(
    dataset: Dataset,
    *,
    variable: str,
    scenario: str,
    region: str | None = None,
    model: str | None = None,
    unit: str | None = None,
) -> pl.DataFrame:
    """The rows of exactly one series, by year. What is left out must not be ambiguous.

    Case and punctuation do not matter, so "Below 2°C" finds the "Below 2?C" of some exports.
    A region may go without its model's prefix: "France" finds "NiGEM NGFS v1.24.2|France".
    """
    rows = dataset.table
    wanted = dict(variable=variable, scenario=scenario, region=region, model=model, unit=unit)  # noqa: C408
    for key, name in sorted(wanted.items(), key=lambda item: item[1] is None):
        offered = rows[key].unique().sort().to_list()
        chosen = [item for item in offered if name is None or plain(name) in _spellings(key, item)]
        chosen = [name] if name in chosen else chosen
        if len(chosen) != 1:
            listed = "; ".join(offered[:_MOST_CHOICES]) + "; ..." * (len(offered) > _MOST_CHOICES)
            cause = Message("is not among the file's {key}s", key=key)
            cause = Message("name one {key}", key=key) if chosen else cause
            if key != "variable":
                cause = Message("{cause} for {variable}", cause=cause, variable=variable)
            cause = Message("{cause}; choose from {choices}", cause=cause, choices=listed)
            raise InputError(Fault(dataset.name, cause, column=key, value=name))
        rows = rows.filter(pl.col(key) == chosen[0])
    return rows


def _spellings(key: str, item: str) -> tuple[str, str]:
    return plain(item), plain(item.rpartition("|")[2] if key == "region" else item)


def model_named(rows: pl.DataFrame, wanted: str | None) -> str | None:
    """The one model whose name holds `wanted`; else `wanted`, for the selection to explain."""
    found = [m for m in rows["model"].unique() if wanted and plain(wanted) in plain(m)]
    return found[0] if len(found) == 1 else wanted


def _as_given(dataset: Dataset, variable: str, scenario: str) -> str:
    """The variable's name in this scenario. One channel never stands in for another."""
    pairs = dataset.table.select("scenario", "variable").unique().rows()
    offered = {plain(name): name for own, name in pairs if plain(own) == plain(scenario)}
    others = (
        [CHANNEL.sub("", variable)]
        if CHANNEL.search(variable)
        else [f"{variable}({channel})" for channel in ("combined", "transition", "physical")]
    )
    names = (offered.get(plain(name)) for name in (variable, *others))
    return next(filter(None, names), variable)


def select_levels(
    dataset: Dataset,
    *,
    variable: str,
    scenario: str,
    region: str | None = None,
    model: str | None = None,
) -> pl.DataFrame:
    """Like `select_series`, but a difference from NiGEM's baseline is turned into a level.

    The variable may be named with or without its channel, and the model by a part of its name.
    """
    variable = _as_given(dataset, variable, scenario)
    model = model_named(dataset.table.filter(variable=variable), model)
    rows = select_series(dataset, variable=variable, scenario=scenario, region=region, model=model)
    first = rows.row(0, named=True)
    if "difference" not in first["unit"].lower():
        return rows
    baseline = select_series(
        dataset,
        variable=CHANNEL.sub("", first["variable"]),
        scenario="Baseline",
        region=first["region"],
        model=first["model"],
    )
    base, move = pl.col("base"), pl.col("value")
    level = base * (1 + move / 100) if "%" in first["unit"] else base + move
    joined = rows.join(baseline.select("year", base="value"), on="year", maintain_order="left")
    if joined.is_empty():
        raise refusal(
            dataset.name, Message("has no baseline in the years of {variable}", variable=variable)
        )
    return joined.with_columns(value=level, unit=pl.lit(baseline["unit"][0])).drop("base")


KIND = DatasetKind(
    "iamc",
    "Climate pathways in the IAMC layout, such as an NGFS or IPCC export",
    read_pathways,
    partial(has_columns, columns=LABELS),
)
