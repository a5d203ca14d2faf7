"""How vendors and statistical offices head their series: quotes, and several rows of headers."""

import re

import polars as pl

from perenne.datasets import Source
from perenne.formats.reading.cells import words
from perenne.formats.reading.columns import Foreign
from perenne.formats.reading.dates import are_dates, period_ends
from perenne.formats.reading.headers import Header, on_several_sheets
from perenne.formats.reading.sheets import Sheet, sheets

_ADJUSTED = r"adj(usted)?( close| price)?|(cours de )?(cloture|cours|fermeture) ajustee?"
_CLOSE = (
    r"close( last)?|closing price|last( price)?|px last|price|prix|cours|dernier( cours)?|"
    r"(cours de )?cloture|clot|fermeture|fermer"
)
_RANGE = r"(px )?(open|high|low)|ouv(erture|rir)?|premier|(le )?(plus )?(haut|bas)|max|min"
_TRADING = (
    r"(px )?vol|volumes?( .*)?|var(iation)?|change|chg|turnover|capitaux|vwap|open ?int\w*|"
    r"number of \w+|(stock )?splits?"
)
BESIDE_A_CLOSE = (Foreign(f"^({_CLOSE}|{_RANGE}|{_TRADING})$"),)
_TITLES = r"libelle|titre|title|label|(series )?name|nom|ticker|symbols?"
_MOST_HEADER_ROWS = 20


def _named(pattern: str, names: dict[int, str]) -> list[int]:
    return [position for position, name in names.items() if re.fullmatch(pattern, words(name))]


def closing_column(header: Header) -> int | None:
    """Where an export of quotes has its closes: adjusted for dividends and splits, if it can."""
    names = {at: name for at, name in enumerate(header.names) if at not in header.ignored}
    adjusted, closes = _named(_ADJUSTED, names), _named(_CLOSE, names)
    if len(adjusted) == 1:
        return adjusted[0]
    others = {at: name for at, name in header.unclaimed.items() if at not in closes}
    quotes = _named("open|high|low", others) or len(_named(_RANGE, others)) > 1
    if closes and (quotes or (others and len(_named("volume", others)) == len(others))):
        return header.positions.get("price", closes[0])
    return None


def stacked_header(source: Source) -> Header | None:
    """The rows above a first column of dates, of which one names the series."""
    found = []
    for sheet in sheets(source):
        firsts = [row[0] if row else "" for row in sheet.head[: _MOST_HEADER_ROWS + 2]]
        if not any(re.search("[0-9]", cell) for cell in firsts):
            continue
        dated = are_dates(firsts, periods=True).to_list()
        start = dated.index(True) if True in dated else 0
        if start and all(dated[start : start + 2]) and (row := _row_of_names(sheet, start)):
            names = [sheet.head[row - 1][0] or "date", *sheet.head[row - 1][1:]]
            found.append(
                Header(sheet, row, names, {"date": 0}, {"date": ""}, depth=start + 1 - row)
            )
    if len(found) > 1:
        raise on_several_sheets(source, [header.sheet for header in found])
    return next(iter(found), None)


def is_titled(header: Header) -> bool:
    return bool(_named(_TITLES, {0: header.names[0]}))


def _row_of_names(sheet: Sheet, start: int) -> int | None:
    """Of the rows just above the data, the one with titles, or else the first that is no remark."""
    above = dict(enumerate(sheet.head[:start], start=1))
    labels = {number: cells[0] for number, cells in above.items() if any(cells[1:])}
    if titled := _named(_TITLES, labels):
        first = min(titled)
    else:
        gaps = (n for n, cells in above.items() if not any(cells) and n < max(labels, default=0))
        gap = max(gaps, default=0)
        first = min((number for number in labels if number > gap), default=0)
    # A faulty date is no header, and French's library has a reader that knows its unit.
    faulty = any(re.search("[0-9]", label) for number, label in labels.items() if number >= first)
    library = any("This file was created" in cell for cell in sheet.head[0])
    return None if faulty or library or not first else first


def series_of(header: Header) -> tuple[dict[int, str], bool]:
    """The name at each position to read, and whether they are closes chosen among quotes."""
    names = {at: name for at, name in header.unclaimed.items() if words(name) != "codes"}
    last = header.row + header.depth - 1
    for row in header.sheet.head[max(header.row - 2, 0) : last]:
        fields = {at: row[at] for at in names if at < len(row)}
        closes = _named(_CLOSE, fields) + _named(_ADJUSTED, fields)
        if closes and row is not header.sheet.head[header.row - 1]:
            chosen = {names[at]: at for at in closes}  # An adjusted close comes last, and wins.
            return {at: name for name, at in chosen.items()}, True
    return {at: name for at, name in names.items() if not header.holds_remarks(at)}, False


def periods_across(source: Source) -> tuple[Header, dict[int, str]] | None:
    """INSEE's other layout: a row for each series, and a column for each period."""
    for sheet in sheets(source):
        for row, names in enumerate(sheet.head[:_MOST_HEADER_ROWS], start=1):
            if names and words(names[0]) == "libelle":
                ends = period_ends(pl.Series(names, dtype=pl.String))
                labels = {at: name for at, name in enumerate(names) if ends[at] is not None}
                if len(labels) > 2:
                    return Header(sheet, row, names, {"series": 0}, {"series": ""}), labels
    return None
