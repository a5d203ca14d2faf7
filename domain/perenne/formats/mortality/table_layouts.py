"""Users' mortality tables in a sheet: long, wide, or several in blocks."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.reading.cells import plain, words
from perenne.formats.reading.columns import SEXES, Column, Foreign
from perenne.formats.reading.headers import Header, find_header
from perenne.formats.reading.sheets import cut_out
from perenne.formats.reading.tables import Table, read_table, repeat_faults
from perenne.formats.reading.units import split_unit
from perenne.formats.reading.wide import LABEL, read_wide
from perenne.messages import Message

DEFAULT_NAME = "own"
LIFE = ["table", "sex", "generation"]

# fmt: off
COLUMNS = (
    Column("table", "text", "The name by which a product chooses it", default=DEFAULT_NAME),
    Column("sex", "text", "Blank for both", choices=("M", "F"), aliases=("sexe",), synonyms=SEXES,
           fallbacks=("genre", "gender"), hint=r"\b(sexe?|genre|gender)\b"),
    Column("generation", "integer", "Year of birth; blank for a period table",
           minimum=1800, maximum=2200, aliases=("birth year", "annee de naissance", "cohort"),
           hint="naiss|birth|generation|cohort"),
    Column("age", "integer", "Exact age at the start of the year; the last may be open, as in 110+",
           required=True, minimum=0, maximum=130, in_years=True,
           aliases=("x", "age x", "ages", "age / generation")),
    Column("qx", "rate", "Probability of dying within the year; or give lx",
           minimum=0, maximum=1, aliases=("q", "quotient de mortalite")),
    Column("lx", "number", "Survivors; used when there is no qx column", minimum=0,
           aliases=("survivants", "survivors")),
)
# fmt: on
_KEYS = COLUMNS[:4]
_DERIVED = r"\b[adelmpt][xy]\b|esperance|expectancy"
_BESIDE = (Foreign(_DERIVED),)
_SEX_OF = {"m": "M", "f": "F"} | {plain(word): sex for word, sex in SEXES}
_BY_BIRTH = re.compile("generation|cohort|naissance|birth|tg[hf]|tpg")
_DATABASE = re.compile(r"life tables (period|cohort)")
"""How the Human Mortality Database's titles read."""
_VALUE = pl.col("value")


class _Part(NamedTuple):
    """What one column of a wide table holds. Its `table` is None where the label names none."""

    table: str | None
    sex: str | None
    generation: int | None = None


def is_long(header: Header) -> bool:
    return "qx" in header.positions or "lx" in header.positions


def sex_of(label: str) -> str | None:
    """Hommes, `qx F` or `lx_males`. Actuaries write x for a man's age and y for a woman's."""
    bare = plain((split_unit(label) or ("",))[0]) or plain(label)
    if bare in ("qy", "ly"):
        return "F"
    return _SEX_OF.get(re.sub("^(table|[lq][xy]|q)|[lq][xy]$", "", plain(label)))


def is_year(label: str) -> bool:
    return re.fullmatch("(1[89]|2[01])[0-9]{2}", label) is not None


def blocks(source: Source, header: Header) -> Iterator[tuple[Source, Header, str]]:
    """Tables that each have their column of ages, side by side or one under the other.

    Each comes as a file of its own, with its title if there are several.
    """
    sheet, at = header.sheet, header.positions["age"]
    name, cells = header.names[at], sheet.cells()
    tops = cells.filter(pl.col(str(at)).str.strip_chars() == name, pl.col(ROW) >= header.row)[ROW]
    lefts = [position for position, text in enumerate(header.names) if text == name]
    if len(tops) < 2 and len(lefts) < 2:
        yield source, header, ""
        return
    rows = cells.drop(ROW).rows()
    starts = [top - 1 - _title_rows(rows[: top - 1]) for top in tops]
    lefts[0] = 0
    for start, top, end in zip(starts, tops, [*starts[1:], len(rows)], strict=True):
        for left, right in zip(lefts, [*lefts[1:], cells.width], strict=True):
            part = [row[left:right] for row in rows[start:end]]
            block = cut_out(source, sheet, [*[()] * start, *part])
            above = [cell.strip() for row in part[: top - 1 - start] for cell in row if cell]
            yield block, find_header(block, COLUMNS), above[-1] if above else ""


def _title_rows(above: list[tuple[str | None, ...]]) -> int:
    """How many of the last rows are empty or hold words, and so belong to the table below."""
    figures = (any(re.fullmatch(r"[0-9 .,]+", cell or "") for cell in row) for row in above[::-1])
    return next((count for count, found in enumerate(figures) if found), len(above))


def read_layout(source: Source, header: Header, name: str, sex: str | None) -> Table:
    """`table`, `sex`, `generation`, `age`, `value`, `survivors` and `row`."""
    labels = table_labels(header)
    by_sex = not header.has("sex") and any(map(sex_of, labels.values()))
    long = is_long(header) and not by_sex and not _groups(header)
    table = _long(source, header) if long else _wide(source, header, labels)
    frame = table.frame.with_columns(
        pl.col("table").replace(DEFAULT_NAME, name), pl.col("sex").fill_null(pl.lit(sex, pl.String))
    )
    if not long:
        frame = by_content(frame)
    return replace(table, frame=frame.select(*LIFE, "age", "value", "survivors", ROW))


def _long(source: Source, header: Header) -> Table:
    used, unused = ("qx", "lx") if "qx" in header.positions else ("lx", "qx")
    columns = [column for column in COLUMNS if column.name != unused]
    published = _DATABASE.search(words(header.title))
    if published and (years := [at for at, x in header.unclaimed.items() if x.lower() == "year"]):
        header.positions["year"], header.units["year"] = years[0], ""
    if header.has("year"):
        columns.append(Column("year", "text", "Or a span of years", required=True))
    header.faults = [fault for fault in header.faults if fault.column != unused]

    def repeats(frame: pl.DataFrame) -> list[Fault]:
        key = ["age", *LIFE, *["year"] * header.has("year")]
        return repeat_faults(frame.drop_nulls(["age", used]), source.name, key)

    table = read_table(source, columns, repeats, header=header, foreign=_BESIDE)
    frame = table.frame.with_columns(value=pl.col(used), survivors=used == "lx")
    table = replace(table, frame=frame)
    return _of_the_database(table, words(header.title)) if published else table


def _of_the_database(table: Table, title: str) -> Table:
    """Its title gives the sex. A file holds every cohort, or the table of every year."""
    sex = next((_SEX_OF[word] for word in title.split() if word in ("males", "females")), None)
    frame = table.frame.with_columns(pl.col("sex").fill_null(pl.lit(sex, pl.String)))
    if "year" not in frame.columns or frame.is_empty():
        return replace(table, frame=frame)
    if "cohort" in title:
        born = pl.col("year").str.head(4).cast(pl.Int64, strict=False)
        return replace(table, frame=frame.with_columns(generation=born))
    last = frame["year"].max()
    chosen = Finding(
        "latest_life_table",
        "note",
        "Read the life table of {year}, the latest; the reading's rows can choose another.",
        year=last,
    )
    several = frame["year"].n_unique() > 1
    return Table(frame.filter(year=last), (*table.notes, *[chosen] * several))


def _wide(source: Source, header: Header, labels: dict[int, str]) -> Table:
    """A column for each generation, each sex or each table."""
    keys = [column for column in _KEYS if header.has(column.name)]
    years = {at: label for at, label in labels.items() if is_year(label)}
    if not labels or (len(keys) > 1 and not years and not any(map(sex_of, labels.values()))):
        raise InputError(header.fault(Message("this column, or lx, is missing"), "qx"))
    titles = [header.sheet.name, header.title, *header.names]
    if years and not any(_BY_BIRTH.search(plain(title)) for title in titles):
        cause = Message(
            'could be years of birth or calendar years; if of birth, write "age / generation"'
        )
        raise InputError(header.fault(cause, "age", ", ".join(list(years.values())[:3])))
    value = Column("qx", "number", "A probability, or survivors", minimum=0, quoted=True)
    table = read_wide(source, header, keys, years or labels, value, foreign=_BESIDE)
    parts = _parts(header, years or labels)
    frame = table.frame.rename({"qx": "value"})
    for position, (name, dtype) in enumerate(
        zip(LIFE, (pl.String, pl.String, pl.Int64), strict=True)
    ):
        meant = {label: part[position] for label, part in parts.items()}
        own = pl.col(LABEL).replace_strict(meant, return_dtype=dtype)
        frame = frame.with_columns(
            (own.fill_null(pl.col(name)) if header.has(name) else own).alias(name)
        )
    return replace(table, frame=frame.with_columns(pl.col("table").fill_null(DEFAULT_NAME)))


def _parts(header: Header, labels: dict[int, str]) -> dict[str, _Part]:
    groups, parts = _groups(header), {}
    sexes = {sex_of(label) for label in labels.values()}
    for position, label in labels.items():
        name = groups.get(position, label)
        if is_year(label):
            parts[label] = _Part(None, None, int(label))
        elif sex := sex_of(name):
            parts[label] = _Part(None, sex)
        elif _is_bare(label) and len(sexes & {"M", "F"}) == 1:
            parts[label] = _Part(None, "M" if "F" in sexes else "F")
        else:
            parts[label] = _Part(name, None)
    return parts


def _is_bare(label: str) -> bool:
    return plain((split_unit(label) or (label,))[0]) in ("qx", "lx", "q")


def _groups(header: Header) -> dict[int, str]:
    """The name above each column, where a row of them heads blocks such as lx and qx."""
    above = header.sheet.head[header.row - 2] if header.row > 1 else []
    measures = [plain(name) for name in header.names if plain(name) in ("qx", "lx")]
    by_sex = sum(sex_of(text) is not None for text in above) > 1
    if not is_long(header) or not (by_sex or len(set(measures)) < len(measures)):
        return {}
    if sum(map(bool, above)) < 2 or _DATABASE.search(words(header.title)):
        return {}
    names = {
        at: plain(x) for at, x in enumerate(header.names) if x and at != header.positions["age"]
    }
    runs: list[list[int]] = [[]]
    for position, name in names.items():
        if name in (names[at] for at in runs[-1]):
            runs.append([])
        runs[-1].append(position)
    titles = [[above[at] for at in run if at < len(above) and above[at]] for run in runs]
    if all(len(title) == 1 for title in titles):
        # A title may stand above any column of its block.
        return {at: title[0] for run, title in zip(runs, titles, strict=True) for at in run}
    latest = ((at, next(filter(None, above[at::-1]), "")) for at in names)
    return {position: title for position, title in latest if title}


def table_labels(header: Header) -> dict[int, str]:
    """Without columns of remarks, those derived from a table, and survivors beside their qx."""
    groups = _groups(header)
    own = {header.positions[name]: name for name in ("qx", "lx") if name in header.positions}
    names = {at: header.names[at] for at in sorted({*header.unclaimed, *own})}
    labels = {
        at: f"{groups[at]} {name}" if at in groups else name
        for at, name in names.items()
        if not header.holds_remarks(at) and not re.search(r"(?i)(^|[ _])[adempt][xy]($|[ _])", name)
    }
    given = {plain(label) for label in labels.values()}
    return {
        at: label
        for at, label in labels.items()
        if (rate := re.sub("l([xy])", r"q\1", plain(label))) == plain(label) or rate not in given
    }


def by_content(values: pl.DataFrame) -> pl.DataFrame:
    """Survivors start at 1 or more; a death probability of 1 can only end a table."""
    first = _VALUE.filter(_VALUE > 0).first().over(LIFE)
    return values.sort("age", maintain_order=True).with_columns(
        survivors=((first >= 1).mean().over("table", "sex") > 0.5) | (_VALUE.max() > 1).over(LIFE)
    )
