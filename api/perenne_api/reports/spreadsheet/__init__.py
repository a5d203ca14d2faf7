"""A run as an Excel workbook: its identity, its templates, its projections, then its tables."""

import datetime
import io

from perenne_api.reports.assembly import named
from perenne_api.reports.content import Text, Value, Words
from perenne_api.reports.spreadsheet import cover, projections, stored, templates
from perenne_api.reports.spreadsheet.book import Book
from perenne_api.reports.view import RunView
from perenne_api.reports.words.language import Language

MAX_ROWS = 100_000
"""Of one table. A longer one is named on the first sheet instead of being cut."""
_OF_CONTRACTS = ("policy_values", "protection_values")
"""A workbook is passed around, so these are not even read."""
_OF_A_VALUATION = ("workings", "validation_rules")


def write(view: RunView, language: Language) -> bytes:
    output = io.BytesIO()
    book, tables = Book(output, language), view.result.tables
    references = book.language.value(Value(f"{view.run} {view.source_hash}"))
    book.book.set_properties({"keywords": references, "created": view.created_at})
    names = [name for name in tables if view.kind != "valuation" or name in _OF_A_VALUATION]
    too_long = Text("More than {rows} rows: query it in SQL", {"rows": Value(MAX_ROWS, "count")})
    left_out: dict[str, Words] = {}
    for name in names:
        if name in _OF_CONTRACTS or "policy_id" in tables[name].columns:
            left_out[name] = "It holds every contract: query it in SQL"
        elif tables[name].height > MAX_ROWS:
            left_out[name] = too_long
    cover.write(book, view, left_out)
    date = view.study.get("valuation_date")
    day = book.language.value(Value(datetime.date.fromisoformat(str(date)))) if date else ""
    origin = ", ".join(filter(None, (named(view.entity), day)))
    if "templates" in tables:
        templates.write(book, tables["templates"], origin)
    projections.write(book, tables, origin)
    if view.result.metrics:
        stored.write_metrics(book, view)
    for name in names:
        if name not in (*left_out, "templates"):
            stored.write(book, name, tables[name])
    book.book.close()
    return output.getvalue()
