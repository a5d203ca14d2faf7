"""What becomes of the columns that lack, and of those that are not read.

A column whose header suggests a meaning is refused, with the choice to make. Any other column of
figures or dates is told to every run. Only a label is a mere note.
"""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from perenne.datasets import Reading
from perenne.errors import Fault
from perenne.formats.reading.cells import plain, words
from perenne.formats.reading.columns import Column, Foreign
from perenne.formats.reading.dates import are_dates
from perenne.formats.reading.files import reading_key
from perenne.formats.reading.headers import Header
from perenne.formats.reading.sheets import quoted
from perenne.messages import Message

_NOT_READ = "Columns not read: {names}"
_FIGURES_NOT_READ = "Figures not read: {names}"
_LABEL = re.compile(
    r"^(n|no|nr|num|cd|c0[0-9]{3}|index|unnamed.*|column [0-9]+)( |$)|\b(id|ident\w*|code|numero|"
    r"ref|reference|nom|name|libelle|label|comment\w*|remarques?|remarks?|notes?|agence|agency|"
    r"branch|client|postal|cp|zip|insee|departement|tel\w*|phone|iban|siren|siret|lei|row|ligne|"
    r"lot|version|extraction|export|arrete|inventaire|situation|maj|updated?|timestamp|source)\b"
)
_PAST = re.compile(r"\b(n 1|preceden\w+|cumul\w*|histori\w+|previous|prior|last year|ancien)\b")
_FIGURE = r"^[-+(]?\s*[0-9][0-9\s.,']*([eE][-+]?[0-9]+)?\s*(%|€|\)|[kKM]|ans?|mois|[Yy])?$"
_NOTHING = r"(?i)^([-+]?[0\s.,]*(%|€)?|[-–—]+|n/?a|null|none)$"
_SAMPLE = 200
_MISSPELT, _SIMILAR = 0.88, 0.75


def missing_faults(header: Header, columns: Sequence[Column], reading: Reading) -> Iterator[Fault]:
    for column in columns:
        mapped = reading.columns.get(column.name)
        if not column.required or header.has(column.name):
            continue
        key = reading_key("columns", column.name)
        cause = Message("this column is missing")
        if mapped:
            cause = Message('this column is missing (mapped to "{header}")', header=mapped)
        close = _closest([mapped or column.name, *column.aliases], header.others)
        if close := close or next((x for x in header.others if _hints(x, column)), ""):
            cause = Message(
                '{missing}; is it "{header}"? If so, set {key}',
                missing=cause,
                header=close,
                key=key,
            )
        elif header.others and not mapped:
            cause = Message(
                "{missing}; if it has another header, set {key}", missing=cause, key=key
            )
        yield header.fault(cause, column.name)


def unread_columns(
    header: Header,
    cells: Mapping[int, pl.Series],
    columns: Sequence[Column],
    foreign: Sequence[Foreign],
) -> tuple[list[Fault], list[str]]:
    """The faults and the notes of the columns at these positions."""
    given = {column.stands_for or column.name for column in columns if header.has(column.name)}
    absent = [c for c in columns if (c.stands_for or c.name) not in given and not c.key]
    optional = [column for column in absent if not column.required]
    spellings = {name: column.name for column in absent for name in (column.name, *column.aliases)}
    faults, listed, figures = [], [], []
    for position, values in cells.items():
        name = header.names[position]
        close = _closest([name], list(spellings))
        doubt = Message('"{name}" (did you mean {column}?)', name=name, column=spellings.get(close))
        listed.append(doubt if close else f'"{name}"')
        known = [f for f in foreign if f.unless not in given and re.search(f.pattern, words(name))]
        if known and known[0].advice is None:
            continue
        telling = values.drop_nulls().cast(pl.String)
        telling = telling.filter(~telling.str.contains(_NOTHING))
        if telling.is_empty():
            continue
        shape = _shape(telling.head(_SAMPLE))
        current = position not in header.outdone and not _PAST.search(words(name))
        meaning, advice = _meaning(name, shape, optional), _foreign(name, shape, telling, known)
        # A date cannot be in another unit, as a monthly amount or a whole duration is.
        if current and (cause := (meaning or advice) if shape == "date" else (advice or meaning)):
            faults.append(header.fault(cause, name))
        elif shape != "text" and not _LABEL.search(words(name)):
            figures.append(name)
    notes: list[str] = [Message(_NOT_READ, names=listed)] if listed else []
    return faults, figures_not_read(figures) + notes


def figures_not_read(names: Sequence[str]) -> list[str]:
    """The note that each run repeats."""
    return [Message(_FIGURES_NOT_READ, names=quoted(names))] if names else []


def unread_in(notes: Sequence[str]) -> tuple[list[str], list[str]]:
    """From a dataset's notes, which are stored as text: the unread figures, and the labels."""
    starts = (template.partition("{")[0] for template in (_FIGURES_NOT_READ, _NOT_READ))
    figures, every = (
        [name for note in notes if note.startswith(start) for name in re.findall('"(.*?)"', note)]
        for start in starts
    )
    return [*dict.fromkeys(figures)], [name for name in dict.fromkeys(every) if name not in figures]


def lists_unread(note: str) -> bool:
    return any(unread_in([note]))


def _shape(cells: pl.Series) -> str:
    """What most cells are: "number", "date" or "text"."""
    numbers = cells.str.contains(_FIGURE)
    if 2 * numbers.sum() > len(cells):
        return "number"
    return "date" if 2 * are_dates(cells.filter(~numbers)).sum() > len(cells) else "text"


def _hints(name: str, column: Column) -> bool:
    return bool(column.hint and re.search(column.hint, words(name)))


def _meaning(name: str, shape: str, absent: Sequence[Column]) -> str | None:
    """The choice to make, if a header may be one of the columns that lack."""
    likely = [
        column
        for column in absent
        if shape != "text" or column.read_as in ("text", "boolean")
        if (shape == "date") == (column.read_as == "date") or re.search("date|dt ", words(name))
        if shape != "date" or column.read_as == "date"
        if not (column.is_numeric and _LABEL.search(words(name)))
        if _hints(name, column) or _closest([name], [column.name, *column.aliases], _MISSPELT)
    ]
    if not likely:
        return None
    column = min(likely, key=lambda each: (each.read_as == "date") != (shape == "date"))
    return Message(
        "is not read, but may be {column}; if so, give its header in {key}, and if it does not "
        "matter, list it in {ignore}",
        column=column.name,
        key=reading_key("columns", column.name),
        ignore=reading_key("ignore"),
    )


def _foreign(name: str, shape: str, cells: pl.Series, known: Sequence[Foreign]) -> str | None:
    for each in known:
        if each.harmful:
            distinct = cells.unique(maintain_order=True).head(_SAMPLE)
            matters = any(re.search(each.harmful, words(cell)) for cell in distinct)
        else:
            matters = shape != "text" and not _LABEL.search(words(name))
        if matters and each.advice:
            return Message(
                "is not read, but could change the figures: {advice}. To leave it unread, list it "
                "in {ignore}",
                advice=each.advice,
                ignore=reading_key("ignore"),
            )
    return None


def _closest(names: list[str], candidates: list[str], cutoff: float = _SIMILAR) -> str:
    by_key = {plain(candidate): candidate for candidate in candidates}
    for name in names:
        close = difflib.get_close_matches(plain(name), by_key, n=1, cutoff=cutoff)
        if close and len(close[0] + name) > (5 if cutoff == _SIMILAR else 11):
            return by_key[close[0]]
    return ""
