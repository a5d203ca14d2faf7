"""Deaths or exposures by year and age, as the Human Mortality Database gives them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import decoded_text, file_format, refusal, tabulated, unpacked
from perenne.formats.reading.headers import find_header, find_headers
from perenne.formats.reading.tables import read_dataset, repeat_faults, row_faults

SEX_COLUMNS = ("female", "male", "total")

# fmt: off
COLUMNS = (
    Column("year", "integer", "Calendar year", required=True, minimum=1700, maximum=2200,
           aliases=("annee",)),
    Column("age", "text", "Age at the last birthday; the last may be open, as in 110+",
           required=True),
    Column("female", "number", "Deaths, or years lived", minimum=0, maximum=1e10,
           aliases=("femmes",)),
    Column("male", "number", "Likewise", minimum=0, maximum=1e10, aliases=("hommes",)),
    Column("total", "number", "By default the sum of the two", minimum=0, maximum=1e10,
           aliases=("ensemble",)),
)
# fmt: on

_ALIGNED_HEADER = re.compile(rb"(?im)^\s*Year[ \t]+Age[ \t]+(Female|Male|Total)\b")
_AGE = pl.col("age").str.extract(r"^(1[0-2][0-9]|[0-9]{1,2})(\+|[.,]0+)?$").cast(pl.Int64)


def read_population(source: Source) -> Dataset:
    """`document["measure"]` is "deaths" or "exposures" if a title says so, and otherwise None."""
    table = _as_table(source)
    header = find_header(table, COLUMNS)
    title = header.title.lower()
    if re.search("death rates|population size", title):
        raise refusal(source.name, "holds rates or head counts; give the deaths or the exposures")
    if header.holds(COLUMNS) and not set(SEX_COLUMNS) & set(header.positions):
        cause = "this column, or female or male, is missing"
        raise InputError(Fault(source.name, cause, header.row, "total"))
    dataset = read_dataset("population", table, COLUMNS, partial(_faults, source.name))
    frame = dataset.table.with_columns(
        age=_AGE, total=pl.col("total").fill_null(pl.col("female") + pl.col("male"))
    )
    measure = "exposures" if "exposure" in title else "deaths" if "deaths" in title else None
    notes = dataset.notes
    if table is not source:
        notes = (f"Read as a Human Mortality Database file of {measure or 'counts'}", *notes[1:])
    return replace(
        dataset, table=frame.sort("year", "age"), document={"measure": measure}, notes=notes
    )


def _as_table(source: Source) -> Source:
    content = unpacked(source)
    start = content[:4000].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    header = _ALIGNED_HEADER.search(start.replace(b"\r", b"\n"))
    if file_format(content) != "text" or not header or b" " not in header[0].strip():
        return source
    return tabulated(source, re.sub(r"(?<=\s)\.(?=\s|$)", "NA", decoded_text(source)))


def _faults(name: str, counts: pl.DataFrame) -> Iterator[Fault]:
    cause = "is not a single age; give the 1x1 table"
    yield from row_faults(counts, name, _AGE.is_null(), "age", cause)
    single = counts.with_columns(age=_AGE).drop_nulls("age")
    yield from repeat_faults(single, name, ["age", "year"])


def _recognises(source: Source) -> bool:
    headers = find_headers(_as_table(source), COLUMNS)
    return any(header.holds(COLUMNS) and len(header.positions) > 2 for header in headers)


KIND = DatasetKind(
    "population", "Deaths or exposures by year, age and sex", read_population, _recognises
)
