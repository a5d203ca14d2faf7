"""What a run has to tell its reader."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeVar, get_args

from perenne.messages import Message, as_message, message_from
from perenne.wording import Language

Severity = Literal["breach", "serious", "note", "rule"]
"""A limit is not covered; a headline figure may be materially wrong; something was assumed or
left out; the standing of a regulatory parameter."""

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
UNCODED = "warning"
"""The code of a warning that is only a sentence, as all those of version 0.1.0 are."""


@dataclass(frozen=True)
class WordedFinding:
    """What a run has to tell its reader. `about` is the input or key concerned."""

    code: str
    severity: Severity
    message: str
    about: str | None
    figures: dict[str, Any]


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

    @property
    def message(self) -> str:
        return str(self)

    def worded(self, language: Language = "en") -> WordedFinding:
        message = self.in_language(language)
        return WordedFinding(self.code, self.severity, message, self.about, self.figures)

    @property
    def kind(self) -> tuple[str, str | None]:
        """What stays the same when it is found again with other figures."""
        return self.code, self if self.code == UNCODED else self.about

    def restated(self, message: Message) -> "Finding":
        """The same finding in a longer sentence, such as one that says where it arose."""
        return finding_of(message, self.code, self.severity, self.about)

    def to_record(self) -> dict[str, Any]:
        identity = {"code": self.code, "severity": self.severity, "about": self.about}
        return identity | super().to_record()


F = TypeVar("F", Finding, WordedFinding)


def finding_of(message: str, code: str, severity: Severity, about: str | None = None) -> Finding:
    """A message that was made elsewhere, as a finding."""
    message = as_message(message)
    return Finding(code, severity, message.template, about=about, **message.values)


def finding_from(record: Mapping[str, Any]) -> Finding:
    return finding_of(message_from(record), record["code"], record["severity"], record["about"])


def in_order(warnings: Iterable[str]) -> list[Finding]:
    """Each once, the gravest first. One that is only a sentence becomes a note."""
    found: dict[str, Finding] = {}
    for warning in warnings:
        if isinstance(warning, Finding) and (
            warning not in found or found[warning].code == UNCODED
        ):
            found[warning] = warning
        elif warning not in found:
            found[warning] = finding_of(warning, UNCODED, "note")
    return sorted(found.values(), key=lambda finding: SEVERITIES.index(finding.severity))


def by_subject(findings: Iterable[F]) -> dict[str, list[F]]:
    """Under the input, or the table of keys, that each concerns. Those of no subject come first."""
    groups: dict[str, list[F]] = {"": []}
    for finding in findings:
        subject = (finding.about or "").removeprefix("inputs.").partition(".")[0]
        groups.setdefault(subject, []).append(finding)
    return {subject: group for subject, group in groups.items() if group}
