"""What a run has to tell its reader."""

from typing import Any, Literal, Self

from perenne.messages import Message

Severity = Literal["breach", "serious", "note", "rule"]
"""A limit is not covered; a headline figure may be materially wrong; something was assumed or
left out; the standing of a regulatory parameter."""


class Finding(Message):
    """A message with a stable `code` and a `severity`. `about` is the input or key concerned."""

    code: str
    severity: Severity
    about: str | None

    def __new__(
        cls,
        code: str,
        severity: Severity,
        template: str,
        /,
        *,
        about: str | None = None,
        **values: Any,
    ) -> Self:
        finding = super().__new__(cls, template, **values)
        finding.code, finding.severity, finding.about = code, severity, about
        return finding

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.code, self.severity, self.template), {"about": self.about, **self.values}
