"""Finding the template of a sentence that was kept as English text.

A dataset's notes and caveats are stored as text, and so are the warnings of version 0.1.0.
"""

import contextlib
import re
from functools import cache
from string import Formatter
from typing import Any, NamedTuple

from perenne.wording import ENGLISH
from perenne.wording.french import catalogue

_LEAST_LETTERS = 8
"""A template with fewer letters of its own would fit sentences that it did not make."""
_LONGEST_SENTENCE = 600


def recognised(sentence: str) -> tuple[str, dict[str, Any]] | None:
    """The wordiest template, and the values, that give exactly this sentence."""
    if len(sentence) > _LONGEST_SENTENCE:
        return None
    for form in _forms():
        if form.longest_words in sentence and (match := re.fullmatch(form.pattern, sentence)):
            with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
                values = _values(form.fields, match.groups())
                if ENGLISH.vformat(form.template, (), values) == sentence:
                    return form.template, values
    return None


class _Form(NamedTuple):
    """A template, as what its sentences look like. `fields` are names and formats."""

    letters: int
    template: str
    longest_words: str
    pattern: str
    fields: list[tuple[str, str]]


@cache
def _forms() -> list[_Form]:
    forms = map(_form, catalogue())
    return sorted((form for form in forms if form.letters >= _LEAST_LETTERS), reverse=True)


def _form(template: str) -> _Form:
    parts = list(Formatter().parse(template))
    words = [text for text, *_ in parts]
    return _Form(
        sum(letter.isalpha() for text in words for letter in text),
        template,
        max(words, key=len),
        "".join(re.escape(text) + _field(spec) * bool(name) for text, name, spec, _ in parts),
        [(name, spec or "") for _, name, spec, _ in parts if name],
    )


def _field(format_spec: str | None) -> str:
    """A plural is one of its two forms, whatever words they hold."""
    if "|" not in (format_spec or ""):
        return "(.*?)"
    forms = (re.escape(form).replace(r"\#", r"[\d,.]+") for form in str(format_spec).split("|"))
    return f"({'|'.join(forms)})"


def _values(fields: list[tuple[str, str]], texts: tuple[str, ...]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for (name, spec), text in zip(fields, texts, strict=True):
        figure = re.search(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?", text)
        if spec in ENGLISH.conjunctions:
            values[name] = re.split(f", | {spec} ", text)
        elif not spec:
            values[name] = text
        elif figure:
            digits = figure[0].replace(",", "")
            number = float(digits) if figure[1] or figure[2] else int(digits)
            values[name] = number / 100 if spec.endswith("%") else number
        elif "|" in spec:
            values.setdefault(name, 1 if text == spec.partition("|")[0] else 2)
    return values
