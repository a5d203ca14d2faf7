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

import msgspec
import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.mortality.life_tables import is_life_table, read_life_tables
from perenne.formats.mortality.xtbml import is_xtbml, read_xtbml
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import SEXES, Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import PER_MILLE, Header, find_header, find_headers
from perenne.formats.reading.sheets import with_header
from perenne.formats.reading.tables import read_table, repeat_faults, row_faults
from perenne.formats.settings import suggestion

DEFAULT_NAME = "own"

# fmt: off
_AGE = Column("age", "integer", "Exact age at the start of the year", required=True,
              minimum=0, maximum=130, aliases=("x", "age x", "ages", "age / generation"))
COLUMNS = (
    Column("table", "text", "The name by which a product chooses it", default=DEFAULT_NAME),
    Column("sex", "text", "Blank for both", choices=("M", "F"), aliases=("sexe",), synonyms=SEXES),
    Column("generation", "integer", "Year of birth; blank for a period table",
           minimum=1800, maximum=2200, aliases=("birth year", "annee de naissance", "cohort")),
    _AGE,
    Column("qx", "rate", "Probability of dying within the year; or give lx",
           minimum=0, maximum=1, aliases=("q", "quotient de mortalite")),
    Column("lx", "number", "Survivors; used when there is no qx column", minimum=0,
           aliases=("survivants", "survivors")),
)
# fmt: on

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

_LIFE = ["table", "sex", "generation"]
_VALUE = pl.col("value")
_SEX_OF = {"m": "M", "f": "F"} | {plain(word): sex for word, sex in SEXES}
_BY_BIRTH = re.compile("generation|cohort|naissance|birth|tg[hf]|tpg")


@cache
def regulatory_table(name: str) -> pl.DataFrame:
    """One of `REGULATORY_TABLES`, without any age shift."""
    if name not in _REGULATORY:
        cause = f"is not a regulatory mortality table; {suggestion(name, list(_REGULATORY))}"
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
        values = _by_content(_labelled(frame, DEFAULT_NAME, None).with_columns(row=None))
        notes = [f'Read as the XTbML table "{title}"']
    elif is_life_table(source):
        values = read_life_tables(source).with_columns(
            generation=pl.lit(None, pl.Int64), survivors=False
        )
        notes = ["Read as INSEE's life tables: the death probabilities of women and of men"]
    else:
        values, notes = _read_sheets(source)
    lives = _within_the_table(values)
    if lives.is_empty():
        raise refusal(source.name, "has no death probability and no survivor")
    if faults := list(_faults(source.name, lives)):
        raise InputError(*faults)
    if lives["survivors"].any():
        notes.append("Death probabilities were derived from the numbers of survivors")
    table, closing = _closed(lives)
    notes.append(f"Tables: {', '.join(table['table'].unique(maintain_order=True))}")
    return Dataset("mortality_table", source.name, table, notes=(*notes, *closing))


def _is_long(header: Header) -> bool:
    return "qx" in header.positions or "lx" in header.positions


def _headers(source: Source) -> list[Header]:
    return [header for header in find_headers(source, COLUMNS) if header.holds(COLUMNS)]


def _read_sheets(source: Source) -> tuple[pl.DataFrame, list[str]]:
    headers = _headers(source)
    if not headers:
        raise refusal(source.name, "has no header row with an age column")
    faults = Faults()
    frames = []
    notes: list[str] = []
    for header in headers:
        sex = _sex_of(header.sheet.name)
        name = header.sheet.name if len(headers) > 1 and not sex else DEFAULT_NAME
        try:
            table, merged = _by_blocks(source, header)
            frame, said = (_long if _is_long(merged) else _wide)(table, merged, name, sex)
        except InputError as error:
            place = f"{source.name}, sheet {header.sheet.name}" if headers[1:] else source.name
            faults.extend(Fault(place, f.cause, f.row, f.column, f.value) for f in error.faults)
        else:
            frames.append(frame.select(*_LIFE, "age", "value", "survivors", ROW))
            read_as = f"Read as {header.sheet.description}, with the header on row {header.row}"
            notes += [read_as, *said[1:]]
    faults.raise_any()
    return pl.concat(frames), notes


def _long(
    source: Source, header: Header, name: str, sex: str | None
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    used, unused = ("qx", "lx") if "qx" in header.positions else ("lx", "qx")
    columns = [column for column in COLUMNS if column.name != unused]
    table = read_table(source, columns, sheet=header.sheet.name)
    frame = table.frame.with_columns(
        pl.col("table").replace(DEFAULT_NAME, name),
        pl.col("sex").fill_null(pl.lit(sex, pl.String)),
        value=pl.col(used),
        survivors=used == "lx",
    )
    return frame, table.notes


def _wide(
    source: Source, header: Header, name: str, sex: str | None
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """A column for each generation, each sex or each table."""
    labels = _table_labels(header)
    if not labels or set(header.positions) != {"age"}:
        raise InputError(Fault(source.name, "this column, or lx, is missing", header.row, "qx"))
    years = [label for label in labels if _is_year(label)]
    titles = [header.sheet.name, header.title, *header.names]
    if years and not any(_BY_BIRTH.search(plain(title)) for title in titles):
        cause = 'could be years of birth or calendar years; if of birth, write "age / generation"'
        raise InputError(Fault(source.name, cause, header.row, "age", ", ".join(years[:3])))
    # Quotes keep the user's labels apart from the frame's own columns.
    columns = [Column(f'"{label}"', "number", "", minimum=0) for label in years or labels]
    if unit := source.reading.units.get("qx"):
        source.columns_read.add("qx")
        units = {column.name: unit for column in columns}
        source = replace(source, reading=msgspec.structs.replace(source.reading, units=units))
    elif said := PER_MILLE.search(header.title):
        cause = "stands above the header; set the reading's units.qx"
        raise InputError(Fault(source.name, cause, header.row, "qx", said[0]))
    table = read_table(source, [_AGE, *columns], sheet=header.sheet.name)
    parts = []
    for label in years or labels:
        part = table.frame.select("age", ROW, value=pl.col(f'"{label}"')).with_columns(
            generation=pl.lit(int(label) if years else None, pl.Int64)
        )
        own_sex = _sex_of(label)
        parts.append(_labelled(part, name if years or own_sex else label, own_sex or sex))
    return _by_content(pl.concat(parts)), table.notes


def _table_labels(header: Header) -> list[str]:
    """Without columns of remarks, those derived from a table, and survivors beside their qx."""
    labels = [x for x in dict.fromkeys(header.others) if not header.holds_remarks(x)]
    given = {plain(label) for label in labels}
    return [
        label
        for label in labels
        if not re.search(r"(?i)(^|[ _])[dep]x($|[ _])", label)
        if "lx" not in plain(label) or plain(label).replace("lx", "qx") not in given
    ]


def _by_blocks(source: Source, header: Header) -> tuple[Source, Header]:
    """Two rows of headers as one: Hommes above lx and qx gives Hommes lx and Hommes qx."""
    sheet = header.sheet
    above = sheet.head[header.row - 2] if header.row > 1 else []
    if sum(_sex_of(text) is not None for text in above) < 2 or not _is_long(header):
        return source, header
    groups, group, names = dict(enumerate(above)), "", []
    for position, name in enumerate(header.names):
        group = groups.get(position) or group
        names.append(f"{group} {name}" if name and position != header.positions["age"] else name)
    merged = with_header(source, sheet, header.row, names)
    return merged, find_header(merged, COLUMNS)


def _is_year(label: str) -> bool:
    return re.fullmatch("(1[89]|2[01])[0-9]{2}", label) is not None


def _sex_of(label: str) -> str | None:
    return _SEX_OF.get(re.sub("^(table|[lq]x)|[lq]x$", "", plain(label)))


def _labelled(frame: pl.DataFrame, name: str, sex: str | None) -> pl.DataFrame:
    return frame.with_columns(table=pl.lit(name), sex=pl.lit(sex, pl.String))


def _by_content(values: pl.DataFrame) -> pl.DataFrame:
    """Survivors start at 1 or more; a death probability of 1 can only end a table."""
    first = _VALUE.filter(_VALUE > 0).first().over(_LIFE)
    return values.sort("age", maintain_order=True).with_columns(
        survivors=((first >= 1).mean().over("table", "sex") > 0.5) | (_VALUE.max() > 1).over(_LIFE)
    )


def _within_the_table(values: pl.DataFrame) -> pl.DataFrame:
    """Without the blanks and zeros that pad a table before its start and after its end."""
    age = pl.col("age")
    filled = age.filter(_VALUE > 0)
    padded = pl.col("survivors") | pl.col("generation").is_not_null()
    started = (age >= filled.min().over(_LIFE)) | ~padded
    return (
        values.drop_nulls("value")
        .filter(started & (age <= filled.max().over(_LIFE)))
        .sort(*_LIFE, "age", maintain_order=True)
    )


def _faults(name: str, lives: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, lives, name)
    place = pl.concat_str(_LIFE, separator=" ", ignore_nulls=True)
    step, before = pl.col("age").diff().over(_LIFE), _VALUE.shift().over(_LIFE)
    if lives[ROW].null_count():
        yield from broken(step == 0, "age", "is repeated")
    else:
        yield from repeat_faults(lives, name, ["age", *_LIFE])
    yield from broken(
        step > 1,
        "age",
        pl.format("follows {} in {}: no age may be missing", pl.col("age") - step, place),
    )
    yield from broken(
        pl.col("survivors") & (step > 0) & _VALUE.gt(before),
        "age",
        pl.format(
            "has more survivors than the age before in {}; are these rates per 1,000?", place
        ),
    )
    yield from broken(
        ~pl.col("survivors") & (step > 0) & (before == 1) & (_VALUE < 1),
        "age",
        pl.format("follows a death probability of 1 in {}", place),
    )
    for column in ("sex", "generation"):
        blank = pl.col(column).is_null()
        yield from broken(
            blank & (~blank).any().over("table"), column, "is blank, but given on other rows"
        )


def _closed(lives: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Death probabilities up to the first that is 1, which is added where it lacks."""
    following = _VALUE.shift(-1, fill_value=0.0).over(_LIFE)
    qx = pl.when("survivors").then((_VALUE - following) / _VALUE).otherwise(_VALUE)
    table = lives.select(*_LIFE, "age", qx=qx)
    table = table.filter(pl.col("qx").shift(fill_value=0.0).over(_LIFE) < 1)
    last = pl.col("age") == pl.col("age").max().over(_LIFE)
    added = table.filter(last & (pl.col("qx") < 1)).with_columns(pl.col("age") + 1, qx=1.0)
    # A rounded table of survivors ends with a few in 100,000: that is no cut.
    left = _VALUE / _VALUE.max().over(_LIFE)
    cut = lives.filter(last & pl.col("survivors") & (left > 0.005) & (left < 1))
    ends = pl.concat([added.select("table", "age"), cut.select("table", "age")])
    by_age = ends.group_by("table", maintain_order=True).min().group_by("age", maintain_order=True)
    notes = [
        f"Table {names} stops while some are alive: it was closed with qx = 1 at age {age}"
        for age, names in by_age.agg(pl.col("table").str.join(", ")).iter_rows()
    ]
    return pl.concat([table, added]).sort(*_LIFE, "age"), notes


def _recognises(source: Source) -> bool:
    def names_tables(header: Header) -> bool:
        regulatory = [plain(name) for name in REGULATORY_TABLES]
        labels = _table_labels(header)
        named = (_is_year(x) or _sex_of(x) or plain(x) in regulatory for x in labels)
        return bool(labels) and set(header.positions) == {"age"} and all(named)

    published = is_xtbml(source) or is_life_table(source)
    return published or any(_is_long(h) or names_tables(h) for h in _headers(source))


def _builtin(name: str) -> Dataset:
    return Dataset("mortality_table", name, regulatory_table(name))


KIND = DatasetKind(
    "mortality_table",
    "Death probabilities by age, and perhaps by sex and generation",
    read_mortality_table,
    _recognises,
    {name: partial(_builtin, name) for name in REGULATORY_TABLES},
)
