"""Files of Kenneth French's data library: remarks, then several tables, one under the other."""

import re
from dataclasses import dataclass

from perenne.datasets import Source
from perenne.formats.reading.cells import plain
from perenne.formats.reading.files import decoded_text, refusal, unpacked
from perenne.messages import Message

MISSING = (-99.99, -999.0)

# A table is a header with an empty first cell, then every line that is blank or holds a figure
# in a later cell. Saved again by a spreadsheet, it may have quotes or another separator.
_TABLE = re.compile(
    r"""^ *+(?:"")?(?P<header>[,;\t][^\nA-Za-z]*+[A-Za-z][^\n]*+)\n"""
    r"""(?P<rows>(?:[ ",;\t]*+\n|[ "]*+[0-9][^\n]*\n|[^\n,;\t]*+[,;\t][ "-]*+[0-9][^\n]*\n)++)""",
    re.M,
)
_PADDING = ' ",;\t'


@dataclass(frozen=True)
class LibraryTable:
    """One table as a file of its own, with its line numbers; and the titles of the others."""

    title: str
    source: Source
    others: list[str]


def is_library_file(source: Source) -> bool:
    start = unpacked(source)[:200].replace(b"\x00", b"")
    return b"This file was created" in start and bool(_TABLE.search(decoded_text(source) + "\n"))


def library_table(source: Source) -> LibraryTable:
    """The table whose title is the reading's `sheet`, or else the first."""
    text = decoded_text(source) + "\n"
    tables = list(_TABLE.finditer(text))
    titles = [_title(text, table.start()) for table in tables]
    chosen, wanted = 0, source.reading.sheet
    if wanted is not None:
        # The others hold numbers of firms, their sizes or their ratios.
        returns = [title for title in titles if re.search("(?i)return|factor|weighted --", title)]
        found = [title for title in returns if plain(title) == plain(wanted)]
        if not found:
            offered = "; ".join(returns) or Message("only one, without a title")
            cause = Message(
                'has no table of returns "{title}"; it has {titles}', title=wanted, titles=offered
            )
            raise refusal(source.name, cause)
        chosen = titles.index(found[0])
    table = tables[chosen]
    above = "\n" * text.count("\n", 0, table.start())
    rows = re.sub(r'(?m)^([ "]*[0-9]{4})([0-9]{2})([0-9]{2})\b', r"\1-\2-\3", table["rows"])
    others = [title for position, title in enumerate(titles) if title and position != chosen]
    return LibraryTable(
        titles[chosen], source.rewritten(f"{above}date{table['header']}\n{rows}"), others
    )


def _title(text: str, start: int) -> str:
    """The last line with words above a table, unless it is a sentence of the remarks."""
    lines = (
        line.strip(_PADDING) for line in reversed(text[max(start - 500, 0) : start].split("\n"))
    )
    line = next(filter(None, lines), "")
    return line if line[:1].isalpha() and not line.endswith(".") and "This file" not in line else ""
