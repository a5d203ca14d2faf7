"""The engine's sentences name keys and columns. A page gives them the words that it shows."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from perenne.formats.reading.files import READING_KEY
from perenne.messages import Message, as_message, message_from
from perenne_api.reports.words.language import Language

_NAMING = ("choices", "column", "columns", "keys", "kind", "kinds", "laws", "term", "type", "units")
"""The fields of a message that hold identifiers."""
_IDENTIFIER = re.compile(r'`(\w+)`|(?<![\w".])([a-z]+(?:_[a-z0-9]+)+)(?![\w"]|\.\w)')


def in_words(
    sentence: str,
    language: Language,
    names: Mapping[str, str],
    control: Callable[[str], str] | None = None,
) -> str:
    """`names` are the words of identifiers. `control` says where a key of the reading is set."""

    def quoted(identifier: str) -> str:
        known = identifier in names
        return language.words("“{name}”").format(name=names[identifier]) if known else identifier

    def rewritten(value: Any, field: str = "") -> Any:
        if isinstance(value, list):
            return [rewritten(item, field) for item in value]
        if not isinstance(value, Message):
            return quoted(value) if field in _NAMING and isinstance(value, str) else value
        if value.template == READING_KEY and control:
            return control(value.values["key"])
        values = {name: rewritten(each, name) for name, each in value.values.items()}
        return message_from({"template": value.template, "values": values})

    known = not isinstance(sentence, Message) and sentence in language.catalogue
    text = language.words(sentence if known else rewritten(as_message(sentence)))
    return _IDENTIFIER.sub(lambda found: quoted(found[1] or found[2]), text)
