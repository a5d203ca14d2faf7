"""Deaths or exposures by year and age, as the Human Mortality Database gives them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.columns import Column, Foreign
from perenne.formats.reading.files import aligned_table, refusal
from perenne.formats.reading.headers import find_header, find_headers
from perenne.formats.reading.tables import read_dataset, repeat_faults, row_faults
from perenne.formats.reading.units import period_years, without_open_end
from perenne.messages import Message

SEX_COLUMNS = ("female", "male", "total")

# fmt: off
COLUMNS = (
    Column("year", "integer", "Calendar year", required=True, minimum=1700, maximum=2200,
           aliases=("annee",)),
    Column("age", "text", "Age at the last birthday; the last may be open, as in 110+",
           required=True),
    Column("female", "number", "Deaths, or years lived", minimum=0, maximum=1e10,
           aliases=("femmes",), fallbacks=("females", "women", "femme", "f")),
    Column("male", "number", "Likewise", minimum=0, maximum=1e10, aliases=("hommes",),
           fallbacks=("males", "men", "homme", "h", "m")),
    Column("total", "number", "By default the sum of the two", minimum=0, maximum=1e10,
           aliases=("ensemble",)),
)
# fmt: on

_ALIGNED_HEADER = re.compile(rb"(?im)^\s*Year[ \t\xc2\xa0]+Age[ \t\xc2\xa0]+(Female|Male|Total)\b")
_BY_SEX = (
    Foreign(
        "^(sexe?|gender|genre)$",
        Message("give each sex a column of its own, female or male"),
        harmful="^(m|f|h|1|2|males?|females?|hommes?|femmes?)$",
    ),
)
_READ_AS = {
    "deaths": Message("Read as a Human Mortality Database file of deaths"),
    "exposures": Message("Read as a Human Mortality Database file of exposures"),
    None: Message("Read as a Human Mortality Database file of counts"),
}


def read_population(source: Source) -> Dataset:
    """`document["measure"]` is "deaths" or "exposures" if a title says so, and otherwise None."""
    table = aligned_table(source, _ALIGNED_HEADER)
    header = find_header(table, COLUMNS)
    title = header.title.lower()
    if re.search("death rates|population size", title):
        raise refusal(
            source.name, Message("holds rates or head counts; give the deaths or the exposures")
        )
    if header.holds(COLUMNS) and not set(SEX_COLUMNS) & set(header.positions):
        cause = Message("this column, or female or male, is missing")
        raise InputError(Fault(source.name, cause, header.row, "total"))
    dataset = read_dataset(
        "population", table, COLUMNS, partial(_faults, source.name), foreign=_BY_SEX
    )
    frame = dataset.table.with_columns(
        age=_ages(dataset.table), total=pl.col("total").fill_null(pl.col("female") + pl.col("male"))
    )
    measure = "exposures" if "exposure" in title else "deaths" if "deaths" in title else None
    notes = dataset.notes
    if table is not source:
        notes = (_READ_AS[measure], *notes[1:])
    return replace(
        dataset, table=frame.sort("year", "age"), document={"measure": measure}, notes=notes
    )


def _ages(counts: pl.DataFrame) -> pl.Series:
    years = {
        text: period_years(without_open_end(text)) for text in counts["age"].drop_nulls().unique()
    }
    whole = {text: int(age) for text, age in years.items() if age is not None and age in range(130)}
    return counts["age"].replace_strict(whole, default=None, return_dtype=pl.Int64)


def _faults(name: str, counts: pl.DataFrame) -> Iterator[Fault]:
    ages = _ages(counts)
    cause = Message("is not a single age; give the 1x1 table")
    yield from row_faults(counts, name, pl.lit(ages).is_null(), "age", cause)
    single = counts.with_columns(age=ages).drop_nulls("age")
    yield from repeat_faults(single, name, ["age", "year"])


def _recognises(source: Source) -> bool:
    headers = find_headers(aligned_table(source, _ALIGNED_HEADER), COLUMNS)
    return any(header.holds(COLUMNS) and len(header.positions) > 2 for header in headers)


KIND = DatasetKind(
    "population", "Deaths or exposures by year, age and sex", read_population, _recognises
)
