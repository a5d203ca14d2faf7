"""The reading that the form of a checked file gives: its columns, codes, units, rows and totals."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from perenne.datasets import Reading
from perenne.errors import Fault
from perenne.messages import Message
from perenne_api.web.forms import numbers
from perenne_api.web.forms.shapes import Shape, shape_of
from perenne_api.web.visit import Visit

LEFT_OUT = "-"
_FORMATS = ("decimal", "dates", "encoding", "separator")


def options_shape(from_lists: bool) -> Shape:
    """The keys of a reading that no list of the page sets."""
    whole = shape_of(Reading)
    parts = tuple(part for part in whole.parts if part.name in _FORMATS or not from_lists)
    return replace(whole, parts=parts)


def reading_from(visit: Visit, before: Mapping[str, Any]) -> dict[str, Any]:
    """What can be read is kept, and the rest joins the visit's faults."""
    form = dict(visit.form)
    if visit.typed("accept"):
        form |= {name: meant for name, meant in _named(form, "suggested") if not form.get(name)}
    reading: dict[str, Any] = {"sheet": visit.typed("sheet"), "columns": {}, "ignore": []}
    for position, name in _named(form, "column"):
        header = form.get(f"header|{position}", "")
        if name == LEFT_OUT:
            reading["ignore"] += [header] * (header not in reading["ignore"])
        elif name in reading["columns"]:
            cause = Message('is chosen for "{other}" too', other=reading["columns"][name])
            visit.faults.append(Fault("", cause, column=name, value=header))
        elif name:
            reading["columns"][name] = header
    # A code that this file lacks may come back in the next.
    values = {name: dict(codes) for name, codes in before.get("values", {}).items()}
    for place, meant in _named(form, "code"):
        codes, text = values.setdefault(place.partition("|")[0], {}), form.get(f"text|{place}", "")
        if meant:
            codes[text] = meant
        elif codes.get(text):
            del codes[text]
    return reading | {
        "values": {name: codes for name, codes in values.items() if codes},
        "units": {name: unit for name, unit in _named(form, "unit") if unit},
        "constants": dict(_pairs(form, "constant")),
        "rows": {key: [v.strip() for v in text.split(";")] for key, text in _pairs(form, "rows")},
        "totals": dict(_totals(visit)),
    }


def _named(form: Mapping[str, str], start: str) -> list[tuple[str, str]]:
    pairs = ((name.partition("|"), text.strip()) for name, text in form.items())
    return [(rest, text) for (head, _, rest), text in pairs if head == start and rest]


def _pairs(form: Mapping[str, str], start: str) -> Iterator[tuple[str, str]]:
    for number, key in _named(form, start):
        if key and (value := form.get(f"{start}-value|{number}", "").strip()):
            yield key, value


def _totals(visit: Visit) -> Iterator[tuple[str, float]]:
    for name, text in (each for each in _named(visit.form, "total") if each[1]):
        number = None if "%" in text else numbers.parsed(text.replace("€", ""), visit.language)
        if number is None:
            cause = visit.say("is not a number, or can be read in two ways")
            visit.faults.append(Fault("", cause, column=name, value=text))
        else:
            yield name, float(number)
