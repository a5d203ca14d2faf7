"""Sentences that keep their figures apart, so that they can be worded in another language."""

from string import Formatter
from typing import Any, Self


class Message(str):
    """An English sentence that remembers the `template` and the `values` that made it.

    The template is a literal, which the catalogues translate. Its fields take Python's formats
    (`{ratio:.1%}`) and `euros`. A value may itself be a message; a list is joined with commas.
    """

    template: str
    values: dict[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        message = super().__new__(cls, _English().format(template, **values))
        message.template, message.values = template, values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.template,), self.values


class _English(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(self.format_field(item, format_spec) for item in value)
        return f"{value:,.0f} euros" if format_spec == "euros" else format(value, format_spec)
