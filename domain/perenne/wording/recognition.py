"""Finding the template of a sentence that was kept as English text.

A dataset's notes and caveats are stored as text, and so are the warnings of version 0.1.0.
"""

import contextlib
import re
from functools import cache
from string import Formatter
from typing import Any

from perenne.wording import ENGLISH
from perenne.wording.french import catalogue

_LEAST_LETTERS = 8
"""A template with fewer letters of its own would fit sentences that it did not make."""
_LONGEST_SENTENCE = 600


def recognised(sentence: str) -> tuple[str, dict[str, Any]] | None:
    """The wordiest template, and the values, that give exactly this sentence."""
    if len(sentence) > _LONGEST_SENTENCE:
        return None
    for template, parts in _templates():
        if not all(literal in sentence for literal, _, _ in parts):
            continue
        pattern = "".join(re.escape(literal) + "(.*?)" * bool(name) for literal, name, _ in parts)
        if match := re.fullmatch(pattern, sentence, re.DOTALL):
            fields = [(name, spec) for _, name, spec in parts if name]
            with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
                values = _values(fields, match.groups())
                if ENGLISH.vformat(template, (), values) == sentence:
                    return template, values
    return None


@cache
def _templates() -> list[tuple[str, list[tuple[str, str, str]]]]:
    parsed = {
        template: [
            (text, name or "", spec or "") for text, name, spec, _ in Formatter().parse(template)
        ]
        for template in catalogue()
    }
    letters = {
        template: sum(letter.isalpha() for text, _, _ in parts for letter in text)
        for template, parts in parsed.items()
    }
    telling = (item for item in parsed.items() if letters[item[0]] >= _LEAST_LETTERS)
    return sorted(telling, key=lambda item: -letters[item[0]])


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
    return values
