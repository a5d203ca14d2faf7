"""What a header or a code may stand for. A suggestion is shown, and never applied unasked."""

import difflib
import re
from collections.abc import Iterable, Mapping

from perenne.formats.reading.cells import plain, words
from perenne.formats.reading.columns import Column
from perenne_api.intake.tables.layouts import choices_of, english_of
from perenne_api.reports.words.language import spoken

_LEAST = 0.72
_IDLE = {"cd", "code", "mt", "mnt", "montant", "lib", "de", "du", "des", "d", "l", "en", "of", "a"}
_SHORT = {"dt": "date", "tx": "taux", "nb": "nombre", "cnt": "contrat"}
_SHORT |= dict.fromkeys(("n", "no", "num", "id"), "numero")
_SEXES = {"1": "M", "2": "F", "mr": "M", "monsieur": "M", "mme": "F", "madame": "F", "mlle": "F"}
"""With the figures of INSEE and of the social security number."""


def columns_for(
    kind: str, unread: Mapping[int, tuple[str, list[str]]], absent: Iterable[Column]
) -> dict[int, str]:
    """By position, from each header and its first cells. No column is suggested twice."""
    scores = [
        (-_column_score(kind, header, column), position, column.name)
        for column in absent
        for position, (header, cells) in unread.items()
        if column.read_as in ("text", "boolean") or any(re.search("[0-9]", c) for c in cells)
    ]
    found: dict[int, str] = {}
    for score, position, name in sorted(scores):
        if -score >= _LEAST and position not in found and name not in found.values():
            found[position] = name
    return found


def choice_for(kind: str, column: Column, code: str) -> str:
    if column.choices == ("M", "F"):
        return _SEXES.get(plain(code), "")
    choices = choices_of(column)
    spellings = [(text, choice) for choice in choices for text in _labels(kind, choice)]
    spellings += [(text, choice) for text, choice in column.synonyms if choice in choices]
    scores = dict.fromkeys(choices, 0.0)
    for text, choice in spellings:
        scores[choice] = max(scores[choice], _likeness(code, text))
    best, second, *_ = sorted(scores, key=scores.__getitem__, reverse=True)
    return best if scores[best] >= _LEAST and scores[best] > scores[second] else ""


def _labels(kind: str, name: str) -> list[str]:
    return [name, english_of(kind, name), spoken("fr").words(english_of(kind, name))]


def _column_score(kind: str, header: str, column: Column) -> float:
    spellings = (*_labels(kind, column.name), *column.aliases, *column.fallbacks)
    hinted = bool(column.hint and re.search(column.hint, words(header)))
    return max(0.85 * hinted, *(_likeness(header, text) for text in spellings))


def _likeness(written: str, meant: str) -> float:
    """From 0 to 1: by their letters, or as exports shorten words, with NUM_CTR for a contract."""
    short, whole = (
        [_SHORT.get(word, word) for word in words(text).split() if word not in _IDLE]
        for text in (written, meant)
    )
    found = [next((w for w in whole if _shortens(word, w)), None) for word in short]
    shared = len(set(found) - {None})
    by_words = 0.95 * 2 * shared / (len(short) + len(whole) or 1)
    by_letters = difflib.SequenceMatcher(None, plain(written), plain(meant)).ratio()
    return max(by_words, by_letters * (by_letters >= 0.82 and len(plain(written)) > 3))


def _shortens(word: str, whole: str) -> bool:
    letters = iter(whole)
    return word == whole or (
        len(word) > 2 and word[0] == whole[0] and all(c in letters for c in word)
    )
