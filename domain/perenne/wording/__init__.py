"""Filling a template in English or French: numbers, dates, lists and plurals.

A field takes any of Python's formats (`{ratio:.1%}`), or one of these:

    {amount:euros}         1,234 euros
    {names:and}            a, b and c; likewise `or`. Any other list is joined with commas
    {count:# row|# rows}   the singular or the plural, with the number in place of #
    {rate:typed}           a number as it is typed in a setting, with a point in any language
"""

import datetime
from string import Formatter
from typing import Any, Literal

Language = Literal["en", "fr"]


class English(Formatter):
    conjunctions = {"and": " and ", "or": " or "}
    euros = "{} euros"

    def format_field(self, value: Any, format_spec: str) -> str:
        if "|" in format_spec:
            count = len(value) if isinstance(value, list) else value
            one, several = format_spec.split("|")
            if isinstance(count, str):  # It was read back from an English sentence.
                return (one if count == "1" else several).replace("#", count)
            number = self.number(count, "," if isinstance(count, int) else ",g")
            return (one if self.is_singular(count) else several).replace("#", number)
        if isinstance(value, list):
            last = self.conjunctions.get(format_spec)
            items = [self.format_field(item, "" if last else format_spec) for item in value]
            if last and len(items) > 1:
                return ", ".join(items[:-1]) + last + items[-1]
            return ", ".join(items)
        if isinstance(value, str):
            return format(self.text(value), format_spec)
        if isinstance(value, datetime.date) and not format_spec:
            return self.date(value)
        if not isinstance(value, int | float) or isinstance(value, bool):
            return format(value, format_spec)
        if format_spec == "typed":
            return f"{value:.12g}"
        if format_spec == "euros":
            return self.euros.format(self.number(value, ",.0f"))
        return self.number(value, format_spec)

    def is_singular(self, count: float) -> bool:
        return count == 1

    def number(self, number: float, format_spec: str) -> str:
        return format(number, format_spec)

    def date(self, date: datetime.date) -> str:
        return str(date)

    def text(self, text: str) -> str:
        return text


ENGLISH = English()
