"""Sentences for a reader who will never type a key: a director, with a sheet of paper.

Only the product's own words change. What a user wrote or named stays as it is.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from perenne.messages import Message
from perenne.wording import Language
from perenne_api.reports.words.labels import STRESS_WORDS, has_label, label
from perenne_api.reports.words.setting_words import setting_label

_BREAKS = re.compile(r"\r\n|[\r\v\f\x85\u2028\u2029]")
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_NAME = r"[a-z][a-z0-9_]+"
_TECHNICAL = re.compile(
    rf"(?<![\w.{{/:@-])(?:\[(?P<table>{_NAME}(?:\.\w+)*)\]"
    rf"|(?P<key>{_NAME}(?:\.\w+)+|[a-z][a-z0-9]*(?:_[a-z0-9]+)+)"
    r"|(?P<number>-?\d(?:[.,]\d+)?e[-+]\d+))(?![\w}])"
)
_ASSIGNED = re.compile(r"(?<!\S)[a-z][\w.]*(?= = )")
_EXPONENT = re.compile(r"(?<![\w.])\d(?:\.\d+)?e[-+]\d+\b")
_FILE = re.compile(r".*\.(csv|tsv|txt|xls[xmb]?|ods|parquet|toml|json|xml|zip|gz)")
_UNCONFIRMED = "relies on {name} = {value:typed}, which is not confirmed"


def printable(text: str) -> str:
    """Without what XML refuses, or what would turn the rest of a line around."""
    return _UNPRINTABLE.sub("", _BREAKS.sub("\n", text)).replace("\t", " ")


@dataclass(frozen=True)
class Wording:
    code: Language
    catalogue: Mapping[str, str]

    def key(self, key: str) -> str:
        """Each of its parts by its label, as the forms show them. It may be `key = value, ...`."""
        if " = " in key:
            pairs = _ASSIGNED.sub(lambda found: self.key(found[0]), printable(key))
            return _EXPONENT.sub(lambda found: self._number(float(found[0])), pairs)
        parts = re.split(r"(?<!\d)\.(?=[\w*])|\.(?=[^\W\d])", printable(key))
        return " › ".join(
            self._say(setting_label(".".join(parts[:end])))
            if re.fullmatch(r"[a-z][a-z0-9_]*", part)
            else part
            for end, part in enumerate(parts, start=1)
        )

    def sentence(self, words: str) -> str:
        if not isinstance(words, Message):
            return self._without_keys(self._say(words), [], "")
        text, values = words.in_language(self.code), list(_within(words))
        for each in values:
            if isinstance(each, Message) and _UNCONFIRMED in each.template:
                text = text.replace(each.in_language(self.code), self._unconfirmed(**each.values))
        names = [each for each in values if type(each) is str]
        return self._without_keys(text, names, getattr(words, "about", None) or "")

    def _say(self, words: str) -> str:
        return self.catalogue.get(words, words)

    def _unconfirmed(self, name: str, value: float, reason: Message) -> str:
        """By what the parameter is, and without the way to override it."""
        from perenne.solvency.rules.regime import description_of

        sentence = "{parameter}: the value {value} is not confirmed, since {reason}."
        return self._say(sentence).format(
            parameter=self._say(description_of(name) or label(name)),
            value=self._number(value),
            reason=reason.in_language(self.code),
        )

    def _number(self, number: float) -> str:
        digits = f"{number:z.9f}".rstrip("0").rstrip(".")
        return digits.replace(".", "," if self.code == "fr" else ".")

    def _without_keys(self, text: str, names: list[str], about: str) -> str:
        """`names` were put into the sentence. They are a user's, unless they are keys."""

        def worded(found: re.Match[str]) -> str:
            key = found["table"] or found["key"] or ""
            is_given = any(found[0] in name for name in names)
            if key in STRESS_WORDS:
                return self._say("“{}”").format(self._say(STRESS_WORDS[key]))
            is_ours = not is_given or has_label(key) or _is_setting(key, about)
            if _FILE.fullmatch(key) or not is_ours:
                return found[0]
            if key:
                return self._say("“{}”").format(self.key(key))
            return self._number(float(found["number"].replace(",", ".")))

        return printable(_TECHNICAL.sub(worded, text))


def _within(value: Any) -> Iterator[Any]:
    """A message, and its values at any depth. A sentence kept whole is ours, and no value."""
    yield value
    if isinstance(value, list):
        yield from (each for item in value for each in _within(item))
    elif isinstance(value, Message):
        parts = [v for v in value.values.values() if isinstance(v, Message) or v != value]
        yield from _within(parts)


def _is_setting(key: str, about: str) -> bool:
    root, dot, _ = key.partition(".")
    return bool(dot) and (root in about.split(".") or root in _roots())


@cache
def _roots() -> set[str]:
    """What the keys of studies and of assumptions start with."""
    from perenne.company.assumptions import Assumptions
    from perenne.studies.core.kinds import study_kind, study_kind_names

    declared: list[Any] = [Assumptions, *(study_kind(name).settings for name in study_kind_names())]
    names = {name for settings in declared for name in settings.__struct_fields__}
    return names | {"assumptions", "inputs", "reading"}
