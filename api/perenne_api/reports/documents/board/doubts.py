"""The breaches, serious findings and failed checks of a closing, with what was answered."""

from dataclasses import dataclass, field

from perenne_api.reports.content import Value, Words
from perenne_api.reports.documents.board.standing import Standing, said
from perenne_api.reports.documents.closing import Answer


@dataclass
class Doubt:
    """Several runs may raise one, each in its own `sentences`: those of the first are kept."""

    grade: str
    kinds: list[str] = field(default_factory=list)
    sentences: list[Words] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)


def gathered(standing: Standing) -> list[Doubt]:
    """The gravest first. An answer names its finding by `code`, or by `code:about`."""
    found: dict[str, Doubt] = {}

    def add(key: str, grade: str, kind: str, sentence: Words) -> None:
        doubt = found.setdefault(key, Doubt(grade))
        doubt.kinds += [kind] * (kind not in doubt.kinds)
        doubt.sentences += [sentence] * (kind == doubt.kinds[0])

    for sentence in standing.below_appetite:
        add("below_appetite", "Breach", "valuation", sentence)
    runs = sorted(standing.closing.runs.items(), key=lambda each: each[0] != "valuation")
    for kind, run in runs:
        for finding in run.result.findings:
            if finding.severity in ("breach", "serious"):
                key = finding.code + (f":{finding.about}" if finding.about else "")
                add(key, "Breach" if finding.severity == "breach" else "Serious", kind, finding)
        for check in run.result.checks:
            if not check.passed:
                name = check.name.partition(" (")[0]  # A case's name follows, in brackets.
                sentence = said("A check has failed: {check}.", check=Value(name, "name"))
                add(f"check_failed:{name}", "Serious", kind, sentence)
    for answer in standing.closing.answers:
        doubt = found.get(answer.finding)
        if doubt and all(answer.text != each.text for each in doubt.answers):
            doubt.answers.append(answer)
    return sorted(found.values(), key=lambda doubt: doubt.grade)


def brief(standing: Standing) -> list[Words]:
    if not standing.closing.runs:
        return []
    checks = [check for run in standing.closing.runs.values() for check in run.result.checks]
    failed = sum(not check.passed for check in checks)
    found = gathered(standing)
    counts = {
        "checks": len(checks),
        "failed": failed,
        "findings": len(found),
        "answered": sum(bool(doubt.answers) for doubt in found),
    }
    values = {name: Value(count, "count") for name, count in counts.items()}
    sentences = [
        "Checks failed: {failed} of {checks}." if failed else "All {checks} checks are passed.",
        "Serious findings: {findings}, with {answered} answered in the annex."
        if found
        else "There is no serious finding.",
    ]
    return [said(sentence, **values) for sentence in sentences[not checks :]]
