"""A run on the terminal: its breaches, what puts its figures in doubt, the figures, the notes."""

from collections.abc import Iterable
from typing import Any

from perenne.datasets import Dataset
from perenne.findings import Severity, by_subject
from perenne.formats.insurer.totals import control_totals
from perenne.messages import Message
from perenne_api.cli import language
from perenne_api.cli.language import in_words
from perenne_api.cli.terminal import Figure, cell, print_json, print_table, say
from perenne_api.reports.content import Value
from perenne_api.reports.words.labels import kind_of_figures, label, metric_unit
from perenne_api.reports.words.language import spoken
from perenne_db.contents.runs import RunDetail


def print_outcome(
    run: RunDetail, as_json: bool, figures_first: bool = False, read: Iterable[Dataset] = ()
) -> None:
    """What a command that has just calculated a run prints. A breach is first in any case."""
    if as_json:
        print_json(outcome(run))
        return
    _print_heading(run)
    parts = [_print_doubts, _print_headline]
    for part in reversed(parts) if figures_first else parts:
        part(run)
    _print_grouped(run, "note", Message("Notes"))
    for dataset in read:
        if totals := control_totals(dataset.notes):
            say("\n  ".join([f"\n{dataset.name}", *map(in_words, totals)]))
    passed = sum(check["passed"] for check in run.checks)
    ending = [Message("{passed} of {count} checks passed.", passed=passed, count=len(run.checks))]
    if rules := sum(finding.severity == "rule" for finding in run.findings):
        ending.append(Message("The register of rules has {count:# entry|# entries}.", count=rules))
    say("\n" + " ".join(map(in_words, ending)))
    say(in_words(Message("More: perenne show {run}, or perenne report {run}", run=run.run)))


def outcome(run: RunDetail) -> dict[str, Any]:
    return {
        name: getattr(run, name) for name in ("run", "metrics", "checks", "warnings", "findings")
    }


def print_detail(run: RunDetail) -> None:
    _print_heading(run)
    _print_doubts(run)
    _print_metrics(run, list(dict.fromkeys([*run.headline, *run.metrics])))
    _print_grouped(run, "note", Message("Notes"))
    _print_grouped(run, "rule", Message("Register of rules"))
    lineage = {"Inputs": run.inputs, "Datasets produced": run.outputs}
    sections: dict[str, list[list[Any]]] = {
        "Checks": [
            [check["name"], "passed" if check["passed"] else "FAILED", _figures(check)]
            for check in run.checks
        ],
        "Tables": [[name, t.row_count, t.description] for name, t in run.tables.items()],
        **{
            title: [[role, v.reference, v.digest[:12], v.review] for role, v in versions.items()]
            for title, versions in lineage.items()
        },
        "Review": [[step.at, step.state, step.author, step.comment] for step in run.reviews],
    }
    for title, rows in sections.items():
        if rows:
            say(f"\n{title}")
            print_table([""] * len(rows[0]), rows, "  ")
    say(f"\nBy {run.author} for {run.entity}, {cell(run.created_at)} UTC. Review: {run.review}.")
    if run.source_hash:
        say(f"Perenne {run.engine_version}, source {run.source_hash[:12]}.")


def print_breaches(run: RunDetail, place: str = "") -> None:
    for finding in run.findings:
        if finding.severity == "breach":
            say(f"*** {in_words(Message('BREACH'))}{place} *** {finding.message}\n")


def _print_heading(run: RunDetail) -> None:
    print_breaches(run)
    words = spoken(language.chosen()).words
    kind, status = (
        name if language.chosen() == "en" else words(label(name)) for name in (run.kind, run.status)
    )
    subject = Message("{kind} at {date}", kind=kind, date=run.valuation_date)
    subjects = [subject if run.valuation_date else kind, *filter(None, [run.label])]
    heading = Message("Run {run}: {what} ({status})", run=run.run, what=subjects, status=status)
    say(in_words(heading))


def _print_doubts(run: RunDetail) -> None:
    alerts = [Message("ERROR: {error}", error=run.error)] if run.error else []
    alerts += [
        Message("FAILED CHECK {name}: {figures}", name=check["name"], figures=_figures(check))
        for check in run.checks
        if not check["passed"]
    ]
    serious = (finding for finding in run.findings if finding.severity == "serious")
    alerts += [Message("Serious: {finding}", finding=finding.message) for finding in serious]
    alerts += [notice.finding() for notice in run.erasures]
    if alerts:
        say("\n" + "\n".join(map(in_words, alerts)))


def _print_grouped(run: RunDetail, severity: Severity, title: Message) -> None:
    groups = by_subject(finding for finding in run.findings if finding.severity == severity)
    if groups:
        say(f"\n{in_words(title)}")
    for subject, group in groups.items():
        if subject:
            say(f"  {subject}")
        for finding in group:
            say(f"{'  ' * bool(subject)}  - {finding.message}")


def _print_headline(run: RunDetail) -> None:
    """Each figure under its name and in its unit, then the name that programs and SQL give it."""
    reader, kind = spoken(language.chosen()), kind_of_figures(run.kind, run.study)
    rows = [
        [
            reader.words(label(name)),
            Figure(reader.value(Value(run.metrics[name], metric_unit(name, kind)))),
            name,
        ]
        for name in run.headline or run.metrics
    ]
    if rows:
        say()
        print_table(["", "", ""], rows, "  ")


def _print_metrics(run: RunDetail, names: list[str]) -> None:
    if names:
        say()
        rows = [[name, Figure(metric_text(name, run.metrics[name]))] for name in names]
        print_table(["", ""], rows, "  ")


def metric_text(name: str, value: float, change: bool = False) -> str:
    """A metric, or a `change` in it. Any rate but a ratio is left as a decimal."""
    unit = metric_unit(name)
    if unit == "points" or (unit == "ratio" and change):
        return f"{100 * value:+z.1f} points"
    if unit == "unsigned_points":
        return f"{100 * value:z.1f} points"
    if unit == "ratio":
        return f"{value:z.1%}"
    if unit == "integer":
        return f"{value:.0f}"
    return f"{value:,.0f}" if abs(value) >= 10_000 or value.is_integer() else cell(value)


def _figures(check: dict[str, Any]) -> str:
    figures = (item for item in check.items() if item[0] not in ("name", "passed"))
    return ", ".join(f"{name} {cell(value)}" for name, value in figures)
