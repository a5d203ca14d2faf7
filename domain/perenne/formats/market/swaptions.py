"""At-the-money swaption volatilities: a list, a matrix, or an Open Source Risk Engine file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.columns import Column, Foreign
from perenne.formats.reading.files import decoded_text, refusal
from perenne.formats.reading.headers import Header, on_several_sheets, settle_unit
from perenne.formats.reading.sheets import sheets
from perenne.formats.reading.tables import (
    Table,
    examine_table,
    has_columns,
    read_table,
    repeat_faults,
    row_faults,
)
from perenne.formats.reading.units import IN_A_YEAR, day_count_notes, on_anniversaries, period_years
from perenne.formats.reading.wide import LABEL, read_wide
from perenne.messages import Message

LARGEST = 15
"""Lognormal volatilities reach several hundred per cent when rates are near zero."""

# fmt: off
COLUMNS = (
    Column("expiry", "text", "Of the option: years, or such as 6M or 10Y", required=True,
           in_years=True, aliases=("maturity", "maturite", "option"),
           fallbacks=("option expiry", "option tenor", "echeance", "maturite de l'option")),
    Column("tenor", "text", "Length of the swap, written likewise", required=True, in_years=True,
           fallbacks=("swap tenor", "swap length", "duree du swap")),
    Column("volatility", "rate", "A decimal: 65 basis points are 0.0065", required=True,
           minimum=0, maximum=LARGEST, aliases=("vol", "volatilite"),
           fallbacks=("implied volatility", "implied vol", "volatilite implicite", "normal vol",
                      "normal volatility")),
    Column("type", "text", "If blank, the study says which", choices=("normal", "lognormal"),
           hint="vol.* type|type (de )?vol"),
    Column("shift", "rate", "Of a shifted lognormal quote", minimum=0, maximum=0.2,
           hint="shift|displacement|decalage"),
)
MONEYNESS = Column("moneyness", "text", "Only ATM or 0 is kept",
                   aliases=("strike spread", "strike offset"))
# fmt: on
_QUOTE = ["expiry", "tenor", "type"]
_CONTRACT = r"strike|forward|price|prime|duration|annuity|notional|nominal|freq|date"
_BESIDE = (
    Foreign(_CONTRACT),
    Foreign(
        r"\b(currency|devise|ccy)\b",
        Message("keep only the euro's quotes, with the reading's rows"),
        harmful="^(?!eur)[a-z]{3}$",
    ),
)
_IN_BASIS_POINTS = re.compile(r"(?i)\bbps?\b|\bpb\b|basis points|points de base")
_ENGINE_QUOTE = re.compile(
    r"SWAPTION/RATE_(NVOL|LNVOL)/([A-Z]{3})/([^/\s]+)/([^/\s]+)/ATM[\s,;]+(\S*)"
)


def read_swaptions(source: Source) -> Dataset:
    """One row for each quote, with its expiry and tenor in years."""
    if listed := _engine_quotes(source):
        source.published_in(volatility="plain")
        note = Message("Read the euro at-the-money quotes of a market data file")
        table = Table(_read_engine_quotes(listed), (note,))
    elif not has_columns(source, COLUMNS) and (found := _matrices(source)):
        if len(found) > 1:
            raise on_several_sheets(source, [header.sheet for header in found])
        table = _read_matrix(source, found[0])
    else:
        rules = partial(_faults, source.name)
        table = read_table(source, (*COLUMNS, MONEYNESS), rules, foreign=_BESIDE)
    if table.frame.is_empty():
        raise refusal(source.name, Message("has a header but no quote under it"))
    frame = _at_the_money(table.frame)
    if frame.is_empty():
        cause = Message("is ATM or 0 on no row, and only quotes at the money are read")
        raise InputError(Fault(source.name, cause, column=MONEYNESS.name))
    notes = [*table.notes, *day_count_notes(table.frame["expiry"])]
    if others := table.frame.height - frame.height:
        notes.append(
            Message(
                "Left out {count:,} quotes that are not at the money, or repeat one", count=others
            )
        )
    quotes = frame.select(*(column.name for column in COLUMNS), ROW).sort("type", "expiry", "tenor")
    return Dataset("swaptions", source.name, quotes, notes=tuple(notes))


def _at_the_money(frame: pl.DataFrame) -> pl.DataFrame:
    """In true years. Where strikes are listed, a payer and a receiver share each volatility."""
    frame = frame.with_columns(on_anniversaries(frame[name]) for name in ("expiry", "tenor"))
    if MONEYNESS.name not in frame.columns or frame[MONEYNESS.name].is_null().all():
        return frame
    level = pl.col(MONEYNESS.name).str.contains(r"(?i)^(atmf?|[-+]?0+([.,]0+)? ?(%|bps?)?)$")
    return frame.filter(level).unique([*_QUOTE, "volatility"], keep="first", maintain_order=True)


def _faults(name: str, written: pl.DataFrame) -> Iterator[Fault]:
    frame = _at_the_money(written)
    cause = Message("is not a period of up to 100 years, such as 6M, 10Y or 10")
    for column in ("expiry", "tenor"):
        yield from row_faults(
            frame, name, ~pl.col(column).is_between(0, 100, "right"), column, cause
        )
    repeats = repeat_faults(frame.drop_nulls(["expiry", "tenor"]), name, _QUOTE)
    cause = Message(
        "has several strikes; keep those at the money, or mark them in a column moneyness"
    )
    for fault in repeats:
        yield replace(fault, cause=cause) if "strike" in str(fault.column).lower() else fault


def _engine_quotes(source: Source) -> Source | None:
    """The quotes as a list under a header, each one line further down than in the file."""
    try:
        text = decoded_text(source)
    except InputError:
        return None
    if "SWAPTION/RATE_" not in text:
        return None
    lines = ["expiry;tenor;volatility;type"]
    for line in text.split("\n"):
        quote = None if line.lstrip().startswith("#") else _ENGINE_QUOTE.search(line)
        if quote and quote[2] == "EUR":
            kind = "normal" if quote[1] == "NVOL" else "lognormal"
            lines.append(f"{quote[3]};{quote[4]};{quote[5]};{kind}")
        else:
            lines.append("")
    return Source(source.name, "\n".join(lines).encode())


def _read_engine_quotes(listed: Source) -> pl.DataFrame:
    """With the line numbers of the user's file."""
    table = examine_table(listed, COLUMNS, partial(_faults, listed.name))
    if table.faults:
        raise InputError(*(replace(f, row=f.row and f.row - 1) for f in table.faults))
    return table.frame.with_columns(pl.col(ROW) - 1)


def _has_digit(header: str) -> bool:
    """A header without one is no tenor, mistyped or not, but a column of remarks."""
    return any(map(str.isdigit, header))


def _matrices(source: Source) -> list[Header]:
    """Each sheet's row of tenors above a row that starts with an expiry."""
    found = []
    for sheet in sheets(source):
        rows = [(number, cells) for number, cells in enumerate(sheet.head, 1) if any(cells)]
        for position, (number, cells) in enumerate(rows[:10]):
            tenors = [_is_period(cell) for cell in cells[1:] if _has_digit(cell)]
            below = rows[position + 1][1][0] if position + 1 < len(rows) else "1"
            periods = len(tenors) > 1 and all(tenors) and _is_period(cells[1])
            if not _is_period(cells[0]) and periods and _is_period(below):
                found.append(
                    Header(sheet, number, [cells[0] or "expiry", *cells[1:]], {"expiry": 0})
                )
                break
    return found


def _is_period(text: str) -> bool:
    return 0 < (period_years(text) or 0) <= 100


def _read_matrix(source: Source, header: Header) -> Table:
    expiry, _, volatility, *_ = COLUMNS
    settle_unit(header, expiry, "", source.reading)
    labels = {at: name for at, name in header.unclaimed.items() if _has_digit(name)}
    said = _IN_BASIS_POINTS.search(f"{header.title} {header.names[0]} {header.sheet.name}")
    large = any(re.match("[1-9]", cell) for cell in header.top(1))
    unit = "basis_points" if said and large else ""
    value = replace(volatility, required=False, quoted=True)
    table = read_wide(source, header, [expiry], labels, value, unit=unit)
    in_a_year = IN_A_YEAR.get(source.reading.units.get("tenor", ""), 1)
    source.columns_read.add("tenor")
    tenors = {
        label: (period_years(label) or 0) / (in_a_year if label[-1].isdigit() else 1)
        for label in labels.values()
    }
    frame = table.frame.drop_nulls("volatility").with_columns(
        tenor=pl.col(LABEL).replace_strict(tenors, return_dtype=pl.Float64),
        type=pl.lit(None, pl.String),
        shift=pl.lit(None, pl.Float64),
    )
    if faults := list(_faults(source.name, frame)):
        raise InputError(*dict.fromkeys(faults))
    note = Message("Read as a matrix, with expiries down the rows and tenors across the columns")
    return Table(frame, (note, *table.notes[1:]))


def _recognises(source: Source) -> bool:
    """A matrix is recognised only if its tenors carry a unit: bare numbers could be anything."""
    return bool(
        has_columns(source, COLUMNS)
        or any(header.names[1][-1:].isalpha() for header in _matrices(source))
        or _engine_quotes(source)
    )


KIND = DatasetKind("swaptions", "At-the-money swaption volatilities", read_swaptions, _recognises)
