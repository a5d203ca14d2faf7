"""Sentences that keep their figures apart, so that they can be worded in another language."""

import datetime
import math
from collections.abc import Iterator, KeysView, Mapping, Sequence, Set, ValuesView
from typing import Any, Self

from perenne.wording import ENGLISH, Language


class Message(str):
    """An English sentence that remembers the `template` and the `values` that made it.

    The template is a literal, which the catalogues translate; `perenne.wording` lists the formats
    of its fields. A value is a number, a date, a text, another message, or a list of those.
    """

    template: str
    values: dict[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        values = {name: _simple(value) for name, value in values.items()}
        message = super().__new__(cls, ENGLISH.vformat(template, (), values))
        message.template, message.values = template, values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.template,), self.values

    def in_language(self, language: Language) -> str:
        if language == "en":
            return str(self)
        from perenne.wording.french import translated
        from perenne.wording.recognition import recognised

        if self.template != _AS_IT_STANDS:
            return translated(self.template, self.values)
        if isinstance(self.values["text"], Message):
            return self.values["text"].in_language(language)
        found = recognised(str(self))
        if found is None:
            bare = self.removesuffix(".")
            return worded(bare, language) + "." if bare.rstrip(".") == bare != self else str(self)
        template, values = found
        phrases = {k: as_message(v) for k, v in values.items() if isinstance(v, str) and " " in v}
        return translated(template, values | phrases)

    @property
    def figures(self) -> dict[str, Any]:
        """The values as JSON has them."""
        values = {} if self.template == _AS_IT_STANDS else self.values
        return {name: _figure(value) for name, value in values.items()}

    def to_record(self) -> dict[str, Any]:
        """Plain JSON values, from which `message_from` gives the message back."""
        values = {name: _recorded(value) for name, value in self.values.items()}
        return {"template": self.template, "values": values}


_AS_IT_STANDS = "{text}"


def as_message(sentence: str | BaseException) -> Message:
    """A sentence of ours that may have lost its template, or the one that an exception carries."""
    if isinstance(sentence, BaseException):
        carriers = (sentence, sentence.__cause__)
        held = (each.args[0] for each in carriers if each is not None and len(each.args) == 1)
        said = (one for one in held if isinstance(one, Message) and one == str(sentence))
        sentence = next(said, str(sentence))
    return sentence if isinstance(sentence, Message) else Message(_AS_IT_STANDS, text=sentence)


def worded(sentence: str | BaseException, language: Language) -> str:
    """A sentence of ours as plain text in the reader's language."""
    return as_message(sentence).in_language(language)


def message_from(record: Mapping[str, Any]) -> Message:
    values = {name: _restored(value) for name, value in record["values"].items()}
    return Message(record["template"], **values)


def _simple(value: Any) -> Any:
    """What can be stored and pickled, from what a calculation has at hand."""
    if isinstance(value, Message | datetime.date) or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, BaseException):
        return as_message(value)
    if isinstance(value, list | tuple | range | Iterator | KeysView | ValuesView):
        return [_simple(item) for item in value]
    if isinstance(value, Set):
        return [_simple(item) for item in sorted(value)]
    for converter in ("tolist", "to_list", "to_message"):  # NumPy's, Polars' and a fault's
        if hasattr(value, converter):
            return _simple(getattr(value, converter)())
    return None if value is None else format(value)


def _recorded(value: Any) -> Any:
    if isinstance(value, Message):
        return Message.to_record(value)
    if isinstance(value, list):
        return [_recorded(item) for item in value]
    if isinstance(value, datetime.date):
        return {"moment" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    return value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return [_restored(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "date" in value:
        return datetime.date.fromisoformat(value["date"])
    if "moment" in value:
        return datetime.datetime.fromisoformat(value["moment"])
    return float(value["number"]) if "number" in value else message_from(value)


def _figure(value: Any) -> Any:
    if isinstance(value, list):
        return [_figure(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, str | datetime.date) else value


def first_few(names: Sequence[str], most: int) -> list[str] | Message:
    """As a value of a message: all the names, or the first and how many more there are."""
    if len(names) <= most:
        return list(names)
    return Message("{names} and {more} more", names=names[:most], more=len(names) - most)
