"""The gettext catalogues of `fr/`, and French numbers, dates and plurals."""

import datetime
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from babel import Locale
from babel.dates import format_date
from babel.messages.pofile import read_po
from babel.numbers import get_decimal_symbol, get_group_symbol

from perenne.wording import ENGLISH, English

CATALOGUES = Path(__file__).with_name("fr")

_LOCALE = Locale("fr")
_SPACE, _THIN_SPACE = "\N{NO-BREAK SPACE}", "\N{NARROW NO-BREAK SPACE}"
_MARKS = str.maketrans(
    {",": get_group_symbol(_LOCALE), ".": get_decimal_symbol(_LOCALE), "%": f"{_THIN_SPACE}%"}
)


def read_catalogue(path: Path) -> dict[str, str]:
    """Each English template of one file, and its French; empty where it is yet to be written."""
    with path.open(encoding="utf-8") as file:
        entries = read_po(file, abort_invalid=True)
    return {str(entry.id): str(entry.string or "") for entry in entries if entry.id}


@cache
def catalogue() -> dict[str, str]:
    """All the files together, so that it does not matter which of them holds an entry."""
    return {
        english: _typeset(french)
        for path in sorted(CATALOGUES.glob("*.po"))
        for english, french in read_catalogue(path).items()
        if french
    }


def _typeset(french: str) -> str:
    """Curved apostrophes, and spaces that keep a sign on the line of its word."""
    curved = re.sub(r"(?<=\w)'(?=[\w{|}])", "’", french)
    return re.sub(r"(?<=«) | (?=[:;?!»%](?:\s|$|[.,)]))", _SPACE, curved)


def translated(template: str, values: Mapping[str, Any]) -> str:
    """In English if the template has no French, as when an earlier version stored it."""
    wordless = not re.search("[a-z]", re.sub(r"\{[^|]*?\}", "", template))
    if template in catalogue() or wordless:
        return _FRENCH.vformat(catalogue().get(template, template), (), values)
    return ENGLISH.vformat(template, (), values)


class French(English):
    conjunctions = {"and": " et ", "or": " ou "}
    euros = f"{{}}{_SPACE}€"

    def is_singular(self, count: float) -> bool:
        return bool(_LOCALE.plural_form(abs(count)) == "one")

    def number(self, number: float, format_spec: str) -> str:
        return format(number, format_spec).translate(_MARKS)

    def date(self, date: datetime.date) -> str:
        return re.sub("^1 ", "1er ", format_date(date, "long", _LOCALE))

    def text(self, text: str) -> str:
        """A message within a message is translated. Anything else is a name, or a user's text."""
        in_language = getattr(text, "in_language", None)
        return in_language("fr") if in_language else text


_FRENCH = French()
