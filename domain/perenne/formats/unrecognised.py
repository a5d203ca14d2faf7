"""Why a file that no reader recognises is refused."""

import re

from perenne.datasets import Source
from perenne.formats.reading.cells import plain
from perenne.formats.reading.sheets import sheets
from perenne.formats.settings import parse_toml
from perenne.messages import Message

_TEMPLATE = Message(
    "is the Tripartite Template's blank specification; give an asset manager's filled file"
)
_CURVE = Message(
    "which no study reads; give the month's Term_Structures workbook, or its whole zip"
)

# Publications that lie beside those that Perenne reads, by sheet names or cells that mark them.
_KNOWN = {
    ("NUM_DATA", "1_Portfolio_identifying_data"): _TEMPLATE,
    ("LTAS_Govts", "FS_Govts"): Message(
        "is EIOPA's default probabilities and spreads, {advice}", advice=_CURVE
    ),
    ("VA_Currency_Weights",): Message(
        "is EIOPA's representative portfolios, {advice}", advice=_CURVE
    ),
    ("NACE", "CPRS Main"): Message(
        "is a lookup table from NACE codes to sectors, which no study reads"
    ),
    ("Year", "5%", "Mean", "95%"): Message(
        "is a yearly series with its range, such as the IPCC's global warming, which no study "
        "reads; the mortality study takes daily temperatures, and a pathway states its own warming"
    ),
    ("Année", "Nombre de décès"): Message(
        "is INSEE's yearly deaths without ages, which no study reads; give its quotients de "
        "mortalité by age"
    ),
}
_TOML = re.compile(rb"(?m)^(\[[a-z_.]+\]\s*$|[a-z_.]+ = )")
_SHOWN = 8


def reason(source: Source) -> str | None:
    """What the file is, if it is a known publication. Broken TOML, or no table at all, raises."""
    if _TOML.search(source.content[:2000]):
        parse_toml(source)
        return Message("is TOML, but no study (kind), assumptions (products) or mapping")
    found = sheets(source)
    words = {plain(sheet.name) for sheet in found}
    words |= {plain(cell) for row in found[0].head for cell in row} if found else set()
    return next((why for marks, why in _KNOWN.items() if {*map(plain, marks)} <= words), None)


def likely_header(source: Source) -> str:
    """The first of the fullest rows at the top of the file."""
    rows = ([cell for cell in row if cell] for sheet in sheets(source)[:1] for row in sheet.head)
    names: list[str] = max(rows, key=len, default=[])
    return ", ".join(f'"{name[:40]}"' for name in names[:_SHOWN]) + "..." * (len(names) > _SHOWN)
