"""The euro columns of EIOPA's monthly files: term structures and calibration vectors."""

import datetime
import io
import itertools
import math
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import polars as pl

from perenne.datasets import Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.reading.files import ARCHIVE_ERRORS, check_expansion, damaged, refusal
from perenne.formats.reading.sheets import Sheet, sheets
from perenne.messages import Message

SPOT_RANGE = (-0.1, 0.25)
MATURITIES = 150

_SPOT_SHEETS = ("rfr_spot_no_va", "rfr_spot_with_va")
_VECTOR_SHEETS = ("sw_qb_no_va", "sw_qb_with_va")
_PARAMETERS = {
    # The sheet's label: the name here, what to divide by, and the range in the sheet's units.
    "ufr": ("ufr", 100, (0.5, 10.0)),
    "alpha": ("alpha", 1, (0.01, 1.0)),
    "cra": ("credit_risk_adjustment", 10_000, (0.0, 100.0)),
    "va": ("volatility_adjustment", 10_000, (-200.0, 500.0)),
}

Rows = Sequence[tuple[Any, ...]]


@dataclass(frozen=True)
class TermStructures:
    """`table` has `maturity`, `spot` and, if published, `spot_with_va`. Parameters are decimals."""

    date: datetime.date | None
    table: pl.DataFrame
    parameters: dict[str, float]


@dataclass(frozen=True)
class Vectors:
    """Qb for years 1, 2, 3... The file holds no date: it is taken from its name, if there."""

    date: datetime.date | None
    basic: list[float]
    adjusted: list[float] | None


def out_of_monthly_zip(source: Source) -> Source:
    """The curve workbook inside EIOPA's monthly archive; any other file as it stands."""
    if not source.content.startswith(b"PK\x03\x04"):
        return source
    source.published_in(spot="plain", maturity="years")
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.content))
        for pattern in (r"term_structures?\.xlsx$", r"qb_sw\.xlsx$"):
            found = [
                member
                for member in archive.infolist()
                if re.search(pattern, member.filename, re.I) and "__MACOSX" not in member.filename
            ]
            if len(found) > 1:
                cause = Message("holds {count} curve workbooks; give one of them", count=len(found))
                raise refusal(source.name, cause)
            if found:
                check_expansion(source.name, len(source.content), found[0].file_size)
                with archive.open(found[0]) as stream:
                    content = stream.read(found[0].file_size)
                return Source(PurePosixPath(found[0].filename).name, content)
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise damaged(source.name, error) from error
    return source


def has_term_structures(source: Source) -> bool:
    return _SPOT_SHEETS[0] in _by_name(source)


def has_vectors(source: Source) -> bool:
    return _VECTOR_SHEETS[0] in _by_name(source)


def read_term_structures(source: Source) -> TermStructures:
    """The spot sheets alone are read: the stored results of the shocked ones can be stale."""
    found = _by_name(source)
    faults = Faults()
    spots: dict[str, list[float]] = {}
    parameters: dict[str, float] = {}
    dates: set[datetime.date] = set()
    for name, column in zip(_SPOT_SHEETS, ("spot", "spot_with_va"), strict=True):
        if name not in found:
            continue
        with faults.gathering():
            sheet = found[name]
            rows = sheet.cells().rows()
            cells = _labelled(sheet, rows, "Euro")
            dates.update(_identifier_dates(cells))
            spots[column] = _series(sheet, cells, MATURITIES, SPOT_RANGE)
            if column == "spot":
                parameters |= _parameters(sheet, cells, ("ufr", "alpha", "cra"))
            else:
                parameters |= _adjustments(sheet, rows, cells)
    if len(dates) > 1:
        cause = Message("has curves of different dates: {dates:and}", dates=sorted(dates))
        faults.add(Fault(source.name, cause))
    faults.raise_any()
    table = pl.DataFrame({"maturity": pl.int_range(1, MATURITIES + 1, eager=True), **spots})
    date = dates.pop() if dates else _menu_date(found) or _date_in(source.name)
    return TermStructures(date, table, parameters)


def read_vectors(source: Source) -> Vectors:
    found = _by_name(source)
    faults = Faults()
    vectors: dict[str, list[float]] = {}
    for name in _VECTOR_SHEETS:
        if name in found:
            with faults.gathering():
                sheet = found[name]
                cells = _labelled(sheet, sheet.cells().rows(), "EUR", in_pairs=True)
                count = max((int(label) for _, label, _ in cells if label.isdecimal()), default=1)
                vectors[name] = _series(sheet, cells, min(count, MATURITIES), (-1e6, 1e6))
    faults.raise_any()
    return Vectors(
        _date_in(source.name), vectors[_VECTOR_SHEETS[0]], vectors.get(_VECTOR_SHEETS[1])
    )


_Cells = list[tuple[int, str, str]]
"""The row number, the label and the value of each cell under a heading."""


def _by_name(source: Source) -> dict[str, Sheet]:
    return {sheet.name.strip().lower(): sheet for sheet in sheets(source)}


def _labelled(sheet: Sheet, rows: Rows, heading: str, in_pairs: bool = False) -> _Cells:
    """Labels are in the column that counts the years.

    `in_pairs`, each curve has its own such column, and its heading may be one column astray.
    """
    for index, row in enumerate(rows[:20]):
        names = [(cell or "").strip().lower() for cell in row[:-1]]
        if heading.lower() not in names:
            continue
        column, below = names.index(heading.lower()), rows[index + 1 :]
        counting = [at for at in range(len(names) - 1) if _counts([row[at] for row in below])]
        labels = min(counting, default=max(column - 1, 0))
        if in_pairs:
            near = (at for at in (column - 1, column - 2, column) if at in counting)
            labels = next(near, max(column - 1, 0))
            column = min(labels + 1, len(names) - 1)
        return [
            (row[-1], (row[labels] or "").strip().lower(), (row[column] or "").strip())
            for row in below
        ]
    cause = Message('has no column "{name}" in sheet "{sheet}"', name=heading, sheet=sheet.name)
    raise refusal(sheet.source, cause)


def _counts(cells: list[str | None]) -> bool:
    return ("1", "2") in itertools.pairwise(cells)


def _identifier_dates(cells: _Cells) -> list[datetime.date]:
    """From the curve's identifier, such as EUR_31_12_2025_SWP_LLP_20. Some months have none."""
    stamps = (re.match(r"EUR?_(\d\d?)_(\d\d?)_(\d{4})(?!\d)", value) for _, _, value in cells)
    return [date for stamp in stamps if stamp and (date := _real_date(*stamp.groups()[::-1]))]


def _menu_date(found: dict[str, Sheet]) -> datetime.date | None:
    menu = found["main_menu"].head if "main_menu" in found else []
    said = (cell for row in menu for cell in row if "curves as of" in cell.lower())
    return _date_in(next(said, ""))


def _date_in(text: str) -> datetime.date | None:
    stamp = re.search(r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)", text)
    return _real_date(*stamp.groups()) if stamp else None


def _real_date(year: str, month: str, day: str) -> datetime.date | None:
    try:
        return datetime.date(int(year), int(month), int(day))
    except ValueError:
        return None


def _number(sheet: Sheet, row: int, text: str, bounds: tuple[float, float]) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if bounds[0] <= value <= bounds[1]:
        return value
    cause = Message("is not between {low:g} and {high:g}", low=bounds[0], high=bounds[1])
    if math.isnan(value):
        cause = Message("is not a number") if text else Message("is blank")
    raise InputError(Fault(sheet.source, cause, row, f'euro of "{sheet.name}"', text or None))


def _series(sheet: Sheet, cells: _Cells, count: int, bounds: tuple[float, float]) -> list[float]:
    """The values labelled 1 to `count`."""
    faults = Faults()
    values: dict[int, float] = {}
    for row, label, text in cells:
        if label.isdecimal():
            if int(label) in values:
                faults.add(
                    Fault(sheet.source, Message("is repeated"), row, f'of "{sheet.name}"', label)
                )
            values[int(label)] = math.nan
            with faults.gathering():
                values[int(label)] = _number(sheet, row, text, bounds)
    years = range(1, count + 1)
    if missing := [year for year in years if year not in values]:
        cause = Message(
            'lacks {count} maturities in sheet "{sheet}", from {first} years',
            count=len(missing),
            sheet=sheet.name,
            first=missing[0],
        )
        faults.add(Fault(sheet.source, cause))
    faults.raise_any()
    return [values[year] for year in years]


def _parameters(sheet: Sheet, cells: _Cells, labels: Sequence[str]) -> dict[str, float]:
    faults = Faults()
    parameters = {}
    for row, label, text in cells:
        if label in labels and text:
            name, unit, bounds = _PARAMETERS[label]
            with faults.gathering():
                parameters[name] = round(_number(sheet, row, text, bounds) / unit, 10)
    faults.raise_any()
    return parameters


def _adjustments(sheet: Sheet, rows: Rows, euro: _Cells) -> dict[str, float]:
    """The euro's adjustment, and France's where a country add-on sets it apart."""
    name = _PARAMETERS["va"][0]
    adjustments = _parameters(sheet, euro, ("va",))
    if not adjustments:
        cause = Message('has no euro value on the row "VA" of sheet "{sheet}"', sheet=sheet.name)
        raise refusal(sheet.source, cause)
    try:
        french = _parameters(sheet, _labelled(sheet, rows, "France"), ("va",))
    except InputError:
        return adjustments
    if french and french != adjustments:
        adjustments[f"french_{name}"] = french[name]
    return adjustments
