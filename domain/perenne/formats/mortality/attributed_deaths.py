"""Deaths attributed to a risk, as the Global Burden of Disease results tool exports them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.reading.columns import Column, Foreign
from perenne.formats.reading.files import refusal
from perenne.formats.reading.tables import has_columns, read_dataset, repeat_faults, row_faults
from perenne.messages import Message

OPEN_AGE = 130
"""The last age of a band such as 95+."""

# fmt: off
COLUMNS = (
    Column("measure", "text", "Only Deaths is kept", default="Deaths", aliases=("measure_name",)),
    Column("location", "text", "One for the whole file", default="", aliases=("location_name",)),
    Column("sex", "text", "Who is counted", default="total", choices=("female", "male", "total"),
           aliases=("sex_name",), synonyms=(("both", "total"),)),
    Column("age", "text", "A band such as <5 years, 5-9 years, 95+ years or All ages",
           required=True, aliases=("age_name",)),
    Column("cause", "text", "All causes, unless the file has only one", default="All causes",
           aliases=("cause_name",)),
    Column("risk", "text", "Such as High temperature or Air pollution", required=True,
           aliases=("rei", "rei_name")),
    Column("metric", "text", "A rate is per 100,000; percent is left out", required=True,
           choices=("number", "rate", "percent"), aliases=("metric_name",)),
    Column("year", "integer", "Calendar year", required=True, minimum=1900, maximum=2200),
    Column("value", "number", "The estimate", required=True, aliases=("val",)),
)
# fmt: on

_DEATHS = (pl.col("measure").str.to_lowercase() == "deaths") & (pl.col("metric") != "percent")
_BOUNDS = (Foreign("^(upper|lower)$"),)
_NO_BAND = r"(?i)standardi[sz]ed|neonatal|month|day"


def read_attributed_deaths(source: Source) -> Dataset:
    """Rows of `risk`, `sex`, `first_age`, `last_age`, `year`, `metric` and `value`.

    The metric `rate` comes out per person.
    """
    dataset = read_dataset(
        "attributed_deaths", source, COLUMNS, partial(_faults, source.name), foreign=_BOUNDS
    )
    kept = dataset.table.filter(_DEATHS & ~pl.col("age").str.contains(_NO_BAND))
    if kept["cause"].n_unique() > 1:
        kept = kept.filter(pl.col("cause").str.to_lowercase() == "all causes")
    if kept.is_empty():
        raise refusal(
            source.name, Message("has no numbers or rates of deaths for all causes together")
        )
    bands = {label: band for label in kept["age"].unique() if (band := _band(label))}
    table = kept.select(
        "risk",
        "sex",
        pl.col("age").replace_strict({k: v[0] for k, v in bands.items()}).alias("first_age"),
        pl.col("age").replace_strict({k: v[1] for k, v in bands.items()}).alias("last_age"),
        "year",
        "metric",
        pl.col("value") / pl.when(pl.col("metric") == "rate").then(100_000).otherwise(1),
        ROW,
    )
    notes = list(dataset.notes)
    if left_out := dataset.table.height - table.height:
        notes.append(
            Message(
                "{count} rows of other measures, metrics, causes or ages were left out",
                count=left_out,
            )
        )
    return replace(dataset, table=table, notes=tuple(notes))


def _band(label: str) -> tuple[int, int] | None:
    text = re.sub(r"\s|years?", "", label.lower())
    if text == "allages":
        return 0, OPEN_AGE
    if match := re.fullmatch(r"(?:<|under)([1-9][0-9]?)", text):
        return 0, int(match[1]) - 1
    if match := re.fullmatch(r"([0-9]{1,3})(?:\+|plus)", text):
        return int(match[1]), OPEN_AGE
    if match := re.fullmatch(r"([0-9]{1,3})(?:-|–|to)([0-9]{1,3})", text):
        return (int(match[1]), int(match[2])) if int(match[1]) <= int(match[2]) else None
    return None


def _faults(name: str, rows: pl.DataFrame) -> Iterator[Fault]:
    bands = [label for label in rows["age"].drop_nulls().unique() if _band(label)]
    unknown = ~pl.col("age").is_in(bands) & ~pl.col("age").str.contains(_NO_BAND)
    yield from row_faults(
        rows, name, unknown, "age", Message("is not an age band, such as 5-9 years")
    )
    place = pl.col("location")
    other = place.is_first_distinct() & (place != place.first())
    yield from row_faults(
        rows, name, other, "location", Message("is a second location; export only one")
    )
    key = ["year", "measure", "location", "sex", "age", "cause", "risk", "metric"]
    yield from repeat_faults(rows, name, key)


KIND = DatasetKind(
    "attributed_deaths",
    "Deaths attributed to heat or pollution, from the Global Burden of Disease",
    read_attributed_deaths,
    partial(has_columns, columns=COLUMNS),
)
