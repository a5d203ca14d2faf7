"""Where a report says each finding: by its severity, above the figures, below them or in annex."""

from collections.abc import Sequence

from perenne.findings import Finding, by_subject
from perenne_api.reports.content import Listing, Section, Value


def notes(findings: Sequence[Finding]) -> Section:
    rows = _rows([finding for finding in findings if finding.severity == "note"])
    lead = "What was assumed or left out." if rows else ""
    return Section("notes", "Notes", [Listing("", ("Concerns", "Note"), rows)] * bool(rows), lead)


def register(findings: Sequence[Finding]) -> Section:
    rows = _rows([finding for finding in findings if finding.severity == "rule"])
    lead = "The standing of the regulatory parameters that this run used." if rows else ""
    blocks = [Listing("", ("Concerns", "Standing"), rows)] * bool(rows)
    return Section("register", "Annex: register of rules", blocks, lead)


def _rows(findings: Sequence[Finding]) -> list[tuple[Value | str, Finding]]:
    """The subject is written once for each group."""
    return [
        (Value("") if position else _subject(subject, finding), finding)
        for subject, group in by_subject(findings).items()
        for position, finding in enumerate(group)
    ]


def _subject(subject: str, finding: Finding) -> Value | str:
    if finding.code == "parameter_not_confirmed":
        return "Regulatory parameter"
    return Value(subject, "key") if subject else "In general"
