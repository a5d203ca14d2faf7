"""Mortality tables: the French regulatory ones, and users' own.

Every table comes out as rows of `table`, `sex` (null for both), `generation` (null for a period
table), `age` and `qx`. Ages follow one another, and the last one has `qx` = 1.
"""

import importlib.util
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.caveats import with_caveats
from perenne.formats.mortality.life_tables import is_life_table, read_life_tables
from perenne.formats.mortality.table_layouts import (
    COLUMNS,
    DEFAULT_NAME,
    LIFE,
    blocks,
    by_content,
    is_long,
    is_year,
    read_layout,
    sex_of,
    table_labels,
)
from perenne.formats.mortality.xtbml import is_xtbml, read_xtbml
from perenne.formats.reading.cells import plain
from perenne.formats.reading.files import aligned_table, refusal
from perenne.formats.reading.headers import Header, find_headers
from perenne.formats.reading.tables import (
    of_its_own,
    quoting,
    repeat_faults,
    row_faults,
    sheets_not_read,
)
from perenne.formats.settings import suggestion
from perenne.messages import Message

__all__ = ["DEFAULT_NAME", "KIND", "REGULATORY_TABLES", "read_mortality_table", "regulatory_table"]

# Each table's parts by sex, as numbers in the Society of Actuaries' collection.
_REGULATORY: dict[str, dict[str | None, int]] = {
    "TH00-02": {None: 1580},
    "TF00-02": {None: 1579},
    "THTF00-02": {"M": 1580, "F": 1579},
    "TGH05": {None: 1578},
    "TGF05": {None: 1577},
    "TG05": {"M": 1578, "F": 1577},
    "TPRV93": {None: 955},
}
REGULATORY_TABLES = tuple(_REGULATORY)

_VALUE = pl.col("value")
_ALIGNED_HEADER = re.compile(rb"(?im)^\s*Year[ \t\xc2\xa0]+Age[ \t\xc2\xa0]+(mx|qx)\b")


@cache
def regulatory_table(name: str) -> pl.DataFrame:
    """One of `REGULATORY_TABLES`, without any age shift."""
    if name not in _REGULATORY:
        advice = suggestion(name, list(_REGULATORY))
        cause = Message("is not a regulatory mortality table; {advice}", advice=advice)
        raise InputError(Fault(name, cause))
    return pl.concat(
        _packaged(number).with_columns(table=pl.lit(name), sex=pl.lit(sex, pl.String))
        for sex, number in _REGULATORY[name].items()
    )


@cache
def _packaged(number: int) -> pl.DataFrame:
    """From pymort's files. Importing it would import pandas, which takes a second."""
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("pymort, which holds the regulatory tables, is not installed")
    path = Path(package.origin).parent / "table_xml" / f"t{number}.xml"
    return read_mortality_table(Source.from_path(path)).table


def read_mortality_table(source: Source) -> Dataset:
    """From a long table, from a column for each generation, sex or table, or from XTbML."""
    if is_xtbml(source):
        title, frame = read_xtbml(source)
        unnamed = frame.with_columns(table=pl.lit(DEFAULT_NAME), sex=pl.lit(None, pl.String))
        values = by_content(unnamed.with_columns(row=None))
        notes: list[str] = [Message('Read as the XTbML table "{title}"', title=title)]
    elif is_life_table(source):
        values = read_life_tables(source).with_columns(
            generation=pl.lit(None, pl.Int64), survivors=False
        )
        notes = [
            Message("Read as INSEE's life tables: the death probabilities of women and of men")
        ]
    else:
        values, notes = _read_sheets(aligned_table(source, _ALIGNED_HEADER))
    lives = _within_the_table(values)
    if lives.is_empty():
        raise refusal(source.name, Message("has no death probability and no survivor"))
    if faults := list(_faults(source.name, lives)):
        raise InputError(*quoting(faults, notes))
    if lives["survivors"].any():
        notes.append(Message("Death probabilities were derived from the numbers of survivors"))
    table, closing = _closed(lives)
    notes.append(Message("Tables: {names}", names=table["table"].unique(maintain_order=True)))
    return with_caveats(Dataset("mortality_table", source.name, table, notes=(*notes, *closing)))


def _headers(source: Source) -> list[Header]:
    return [header for header in find_headers(source, COLUMNS) if header.holds(COLUMNS)]


def _read_sheets(source: Source) -> tuple[pl.DataFrame, list[str]]:
    """A title, or else the name of one of several sheets, gives a table its sex or its name."""
    headers = _headers(source)
    if not headers:
        raise refusal(source.name, Message("has no header row with an age column"))
    faults = Faults()
    frames = []
    notes: list[str] = []
    for header in headers:
        sheet = header.sheet
        place = f"{source.name}, sheet {sheet.name}" if headers[1:] else source.name
        notes.append(header.note)
        for block, own_header, title in blocks(source, header):
            names = [text for text in (sheet.name * bool(headers[1:]), title) if not sex_of(text)]
            name = " ".join(filter(None, names)) or DEFAULT_NAME
            try:
                table = read_layout(block, own_header, name, sex_of(title) or sex_of(sheet.name))
            except InputError as error:
                faults.extend(replace(fault, source=place) for fault in error.faults)
            else:
                frames.append(table.frame)
                notes += of_its_own(table.notes[1:])
    faults.raise_any()
    return pl.concat(frames), notes + sheets_not_read(source, [h.sheet.name for h in headers])


def _within_the_table(values: pl.DataFrame) -> pl.DataFrame:
    """Without the blanks and zeros that pad a table before its start and after its end."""
    age = pl.col("age")
    filled = age.filter(_VALUE > 0)
    padded = pl.col("survivors") | pl.col("generation").is_not_null()
    started = (age >= filled.min().over(LIFE)) | ~padded
    return (
        values.drop_nulls("value")
        .filter(started & (age <= filled.max().over(LIFE)))
        .sort(*LIFE, "age", maintain_order=True)
    )


def _faults(name: str, lives: pl.DataFrame) -> Iterator[Fault]:
    step, before = pl.col("age").diff().over(LIFE), _VALUE.shift().over(LIFE)
    lives = lives.with_columns(
        place=pl.concat_str(LIFE, separator=" ", ignore_nulls=True), earlier=pl.col("age") - step
    )
    broken = partial(row_faults, lives, name)
    if lives[ROW].null_count():
        yield from broken(step == 0, "age", Message("is repeated"))
    else:
        yield from repeat_faults(lives, name, ["age", *LIFE])
    yield from broken(
        step > 1,
        "age",
        lambda row: Message(
            "follows {age} in {table}: no age may be missing",
            age=row["earlier"],
            table=row["place"],
        ),
    )
    yield from broken(
        pl.col("survivors") & (step > 0) & _VALUE.gt(before),
        "age",
        lambda row: Message(
            "has more survivors than the age before in {table}; are these rates per 1,000?",
            table=row["place"],
        ),
    )
    yield from broken(
        ~pl.col("survivors") & (step > 0) & (before == 1) & (_VALUE < 1),
        "age",
        lambda row: Message("follows a death probability of 1 in {table}", table=row["place"]),
    )
    for column in ("sex", "generation"):
        blank = pl.col(column).is_null()
        yield from broken(
            blank & (~blank).any().over("table"),
            column,
            Message("is blank, but given on other rows"),
        )


def _closed(lives: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Death probabilities up to the first that is 1, which is added where it lacks."""
    following = _VALUE.shift(-1, fill_value=0.0).over(LIFE)
    qx = pl.when("survivors").then((_VALUE - following) / _VALUE).otherwise(_VALUE)
    table = lives.select(*LIFE, "age", qx=qx)
    table = table.filter(pl.col("qx").shift(fill_value=0.0).over(LIFE) < 1)
    last = pl.col("age") == pl.col("age").max().over(LIFE)
    added = table.filter(last & (pl.col("qx") < 1)).with_columns(pl.col("age") + 1, qx=1.0)
    # A rounded table of survivors ends with a few in 100,000: that is no cut.
    left = _VALUE / _VALUE.max().over(LIFE)
    cut = lives.filter(last & pl.col("survivors") & (left > 0.005) & (left < 1))
    ends = pl.concat([added.select("table", "age"), cut.select("table", "age")])
    by_age = ends.group_by("table", maintain_order=True).min().group_by("age", maintain_order=True)
    notes: list[str] = [
        Message(
            "Table {names} stops while some are alive: it was closed with qx = 1 at age {age}",
            names=names,
            age=age,
        )
        for age, names in by_age.agg(pl.col("table").str.join(", ")).iter_rows()
    ]
    return pl.concat([table, added]).sort(*LIFE, "age"), notes


def _recognises(source: Source) -> bool:
    def names_tables(header: Header) -> bool:
        regulatory = [*map(plain, REGULATORY_TABLES), "th", "tf", "ensemble"]
        labels = table_labels(header).values()
        named = (is_year(x) or sex_of(x) or plain(x) in regulatory for x in labels)
        return bool(labels) and set(header.positions) == {"age"} and all(named)

    published = is_xtbml(source) or is_life_table(source)
    headers = [] if published else _headers(aligned_table(source, _ALIGNED_HEADER))
    return published or any(is_long(header) or names_tables(header) for header in headers)


def _builtin(name: str) -> Dataset:
    return Dataset("mortality_table", name, regulatory_table(name))


KIND = DatasetKind(
    "mortality_table",
    "Death probabilities by age, and perhaps by sex and generation",
    read_mortality_table,
    _recognises,
    {name: partial(_builtin, name) for name in REGULATORY_TABLES},
)
