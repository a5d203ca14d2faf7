"""What a page shows as tables, as sheets of a workbook: the same words, and numbers unrounded."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from perenne_api.http import common, transfers
from perenne_api.reports.content import Column, Listing, Section, Table, Text, Value
from perenne_api.reports.words.language import Language
from perenne_api.services import table_files
from perenne_api.services.sheets import Sheet, Styled, write_sheets
from perenne_api.web.tables import grids, words
from perenne_api.web.visit import Answer, Visit

_FORMATS = {
    "euro": '#,##0\\ "€"',
    "amount": "#,##0.00",
    "count": "#,##0",
    "integer": "0",
    "basis_points": "0.000%",
    **dict.fromkeys(("percent", "ratio", "points", "unsigned_points"), "0.00%"),
}
_BY_HEADING = {"€": _FORMATS["euro"], "%": "0.00%", "points": "0.00%"}


def response(sheets: Sequence[Sheet], name: str) -> Answer:
    return transfers.file_response(
        lambda file: write_sheets(file, sheets), common.EXCEL, f"{name}.xlsx"
    )


def of_table(visit: Visit, rows: pl.LazyFrame, table: str, kind: str) -> Sheet:
    """A stored table. In one of several runs, a column is named `COLUMN:RUN`."""
    language, schema = visit.language, rows.collect_schema()
    names = [column.partition(":") for column in schema]
    headings = [
        " · ".join(filter(None, (visit.say(words.heading(table, name)), run)))
        for name, _, run in names
    ]
    formats = [
        _BY_HEADING.get(grids.scale_of(pl.Series(name, dtype=dtype), table, kind).heading)
        for (name, _, _), dtype in zip(names, schema.values(), strict=True)
    ]
    cells = (
        [
            words.cell(table, name[0], value, language)
            for name, value in zip(names, row, strict=True)
        ]
        for row in table_files.rows_of(rows)
    )
    return Sheet(visit.say(words.title(table)), headings, cells, [f or "General" for f in formats])


def of_sections(sections: Sequence[Section], language: Language) -> Iterator[Sheet]:
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Table):
                yield of_block(block, language, language.words(block.title or section.title))
            elif isinstance(block, Listing):
                headings = [language.words(heading) for heading in block.headings]
                rows = [[_listed(item, language) for item in row] for row in block.rows]
                yield Sheet(language.words(block.title or section.title), headings, rows)


def of_block(table: Table, language: Language, name: str) -> Sheet:
    def cell(column: Column, value: Any) -> Any:
        if isinstance(value, str) and value in column.words:
            return language.words(column.words[value])
        return _listed(Value(value, column.unit), language)

    rows = [[cell(c, row[c.key]) for c in table.columns] for row in table.frame.to_dicts()]
    return Sheet(name, [language.words(column.label) for column in table.columns], rows)


def _listed(item: Any, language: Language) -> Any:
    if isinstance(item, Value):
        if item.unit in ("name", "key", "setting") and item.value is not None:
            return language.value(item)
        return Styled(item.value, _FORMATS.get(item.unit, "General"))
    if isinstance(item, str | Text):
        return language.words(item)
    figures = (f"{language.words(f.label)} {language.value(Value(f.value, f.unit))}" for f in item)
    return " · ".join(figures)
