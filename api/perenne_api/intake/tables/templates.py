"""An empty Excel table for a kind of file, with a guide to its columns."""

import io
import re
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_col_to_name, xl_range_abs

from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column
from perenne_api.intake.sentences import in_words
from perenne_api.intake.tables.layouts import TEMPLATES, choices_of, names_of
from perenne_api.reports.words.language import Language

_LAST_ROW = 1_048_575
_ABBREVIATION = re.compile(r"(?i)\b(pm|uc|pb|isin|dpe)\b")
_TYPES = {
    "text": "Text",
    "number": "A number",
    "rate": "A rate, as 2.5% or 0.025",
    "integer": "A whole number",
    "date": "A date",
}


def template(name: str, language: Language) -> bytes:
    """Headers and choices are in the reader's language wherever Perenne reads them so."""
    (title, columns), say = TEMPLATES[name], language.words
    words, content = names_of("curve" if name == "swaps" else name, language), io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    table, guide = book.add_worksheet(say(title)), book.add_worksheet(say("Guide"))
    lists = book.add_worksheet(say("Lists"))
    lists.hide()
    head = {"bold": True, "text_wrap": True, "valign": "top", "locked": False}
    required = book.add_format(head | {"font_color": "#FFFFFF", "bg_color": "#1D3C5E"})
    optional = book.add_format(head | {"font_color": "#1D3C5E", "bg_color": "#E4EBF3"})
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    table.freeze_panes(1, 1)
    guide.write_string(
        0,
        0,
        say("One row for each record. Dark headers are required; the others may stay blank."),
    )
    guide.write_row(
        2, 0, list(map(say, ("Column", "Required", "What it holds", "Values"))), required
    )
    for position, width in enumerate((36, 12, 70, 60)):
        guide.set_column(position, position, width)
    listed = 0
    for position, column in enumerate(columns):
        header = _header(column, words[column.name], language)
        choices = [_spelling(column, choice, words[choice]) for choice in choices_of(column)]
        meaning = in_words(column.description, language, words)
        table.write_string(0, position, header, required if column.required else optional)
        form = book.add_format({"num_format": _number_format(column, language)})
        table.set_column(position, position, max(14, min(len(header) + 3, 26)), form)
        help_: dict[str, Any] = {
            "input_title": words[column.name][:32],
            "input_message": meaning[:255],
        }
        table.data_validation(0, position, 0, position, {"validate": "any"} | help_)
        if choices:
            lists.write_column(listed, 0, choices)
            source = f"='{say('Lists')}'!{xl_range_abs(listed, 0, listed + len(choices) - 1, 0)}"
            offered = {"validate": "list", "source": source, "show_error": False}
            table.data_validation(1, position, _LAST_ROW, position, offered)
            listed += len(choices)
        values = ", ".join(choices) or say(
            "An amount in euros" if column.in_euros else _TYPES[column.type]
        )
        # With its letter, the name is no header to a reader that tries each sheet.
        place = f"{xl_col_to_name(position)} · {words[column.name]}"
        for at, text in enumerate((place, say("Yes") * column.required, meaning, values)):
            guide.write_string(position + 3, at, text, wrapped)
    book.close()
    return content.getvalue()


def _header(column: Column, word: str, language: Language) -> str:
    """Its word or, if the reader does not know that, its name or one of its French headers."""
    header = _as_read(column.name, word, (*column.aliases, *column.fallbacks))
    if header == word or language.code == "en" or not column.aliases:
        return header
    alias = next((each for each in column.aliases if " " in each), column.aliases[0])
    return _ABBREVIATION.sub(lambda found: found[0].upper(), alias.capitalize())


def _as_read(name: str, word: str, spellings: tuple[str, ...]) -> str:
    """The word, if the reader knows it."""
    return word if plain(word) in map(plain, (name, *spellings)) else name


def _spelling(column: Column, choice: str, word: str) -> str:
    if column.type == "boolean":
        return word
    return _as_read(choice, word, tuple(text for text, meant in column.synonyms if meant == choice))


def _number_format(column: Column, language: Language) -> str:
    if column.type == "date":
        return "dd/mm/yyyy" if language.code == "fr" else "yyyy-mm-dd"
    return (
        "#,##0.00"
        if column.in_euros
        else {"text": "@", "rate": "0.00#%"}.get(column.type, "General")
    )
