"""The first sheet: breaches and serious findings, then the run's identity, notes and checks."""

from collections.abc import Mapping, Sequence

from perenne.findings import SEVERITIES, by_subject
from perenne_api.reports.assembly import report_of, role_words
from perenne_api.reports.content import Text, Value, Words, verbatim
from perenne_api.reports.spreadsheet.book import Book, make_room
from perenne_api.reports.view import ApprovalView, InputView, RunView
from perenne_api.reports.words.labels import kind_of_figures, label, money_of

_NAME_WIDTH, _TEXT_WIDTH = 26, 115
_UNITS = {
    "euro": "Amounts are in euros. Rates and ratios are decimals.",
    "amount": "Amounts are in the unit supplied. Rates and ratios are decimals.",
}
Line = tuple[Words, Words]


def write(book: Book, view: RunView, left_out: Mapping[str, Words]) -> None:
    report, say = report_of(view, traced=False), book.say
    facts: list[Line] = [(f.label, _alone(Value(f.value, f.unit))) for f in report.facts]
    facts += [("Entity", verbatim(report.subject))] * bool(report.subject)
    facts += [("Engine version", verbatim(view.engine_version))]
    checks = sorted(view.result.checks, key=lambda check: check.passed)
    found: dict[str, list[Line]] = {severity: [] for severity in SEVERITIES}
    for group in by_subject(view.result.findings).values():
        for finding in group:
            found[finding.severity].append((label(finding.severity), finding))
    parts: dict[str, Sequence[Line]] = {
        "Breaches": found["breach"],
        "Serious findings": found["serious"],
        "Run": [*facts, ("Review", report.status), ("Checks", report.verdict)],
        "Units": [("Metrics and tables", _UNITS[money_of(kind_of_figures(view.kind, view.study))])],
        "Notes": found["note"],
        "Checks": [("Passed" if check.passed else "Failed", label(check.name)) for check in checks],
        "Inputs": [*map(_input, view.inputs)],
        "Approvals": [*map(_approval, view.approvals)],
        "Tables left out": [(verbatim(name), reason) for name, reason in left_out.items()],
        "Annex: register of rules": found["rule"],
    }
    sheet = book.sheet("Run", [_NAME_WIDTH, _TEXT_WIDTH])
    sheet.set_portrait()
    book.put(sheet, 0, 0, say(report.title), "title")
    row = 2
    for title, lines in parts.items():
        if lines:
            book.put(sheet, row, 0, say(title), "part")
            for offset, (name, text) in enumerate(lines, start=1):
                style = "breach" if title == "Breaches" else "cell"
                book.put(sheet, row + offset, 0, say(name), "failed" if name == "Failed" else style)
                book.put(sheet, row + offset, 1, say(text), style)
                widened = f"{say(name)} " * (_TEXT_WIDTH // _NAME_WIDTH)
                make_room(sheet, row + offset, _TEXT_WIDTH, say(text), widened)
            row += len(lines) + 2


def _alone(value: Value) -> Text:
    return Text("{value}", {"value": value})


def _input(item: InputView) -> Line:
    values = {"name": Value(item.name), "version": Value(item.version, "integer")}
    named = Text("{name}, version {version}" if item.version else "{name}", values)
    return role_words(item.role), named


def _approval(step: ApprovalView) -> Line:
    values = {"by": Value(step.by), "at": Value(step.at), "comment": Value(step.comment)}
    return label(step.decision), Text("{by}, {at}. {comment}", values)
