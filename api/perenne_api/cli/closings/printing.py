"""A closing on the terminal."""

import datetime

from perenne.messages import Message
from perenne_api.cli import language
from perenne_api.cli.language import in_words
from perenne_api.cli.summary import metric_text
from perenne_api.cli.terminal import Figure, cell, print_table, say
from perenne_api.reports.content import Value
from perenne_api.reports.words.labels import label, metric_unit
from perenne_api.reports.words.language import spoken
from perenne_api.services.closings.dossier import (
    HEADLINE,
    ClosingDetail,
    ClosingDifferences,
    in_brief,
)
from perenne_db.closings.checklist import ChecklistItem

_MARKS = {"done": "[x]", "attention": "[?]", "under_way": "[~]", "blocking": "[ ]"}


def print_closing(closing: ClosingDetail, whole: bool) -> None:
    """Breaches and figures, then all of it, or only what is left to do."""
    reader = spoken(language.chosen())
    for found in (each for each in closing.findings if each.severity == "breach"):
        say(f"*** {in_words(Message('BREACH'))} *** {' '.join(found.messages)}\n")
    name, state = closing.company or closing.entity, reader.words(label(closing.state))
    say(
        in_words(
            Message("{name}, closing of {date}: {state}", name=name, date=closing.date, state=state)
        )
    )
    figures = [
        [
            reader.words(label(key)),
            Figure(reader.value(Value(closing.metrics[key], metric_unit(key)))),
        ]
        for key in (HEADLINE if whole else HEADLINE[:3])
        if key in closing.metrics
    ]
    _print_part("", figures)
    items = [item for item in closing.checklist if whole or item.mark != "done"]
    rows = [[_MARKS[i.mark], i.subject, _held(closing, i), i.message] for i in items]
    _print_part(Message("Checklist") if whole else Message("Left to do or to check"), rows)
    proposed = closing.named("proposed").values()
    rows = [[each.kind, each.run or "–", each.author, each.reason] for each in proposed]
    _print_part(Message("Proposed in place of the official runs"), rows)
    shown = [found for found in closing.findings if whole or found.answer is None]
    if shown:
        say(f"\n{in_words(Message('Findings that need an answer'))}")
    for found in shown:
        say("\n    ".join([f"  {found.finding}", *found.messages]))
        if found.answer:
            say(f"    > {found.answer.author}: {cell(found.answer.text)}")
    if whole:
        _print_part(Message("Commentary"), [[line] for line in closing.commentary.splitlines()])
        alone = in_words(Message("alone"))
        steps = [
            [
                step.at,
                reader.words(label(step.state)),
                step.author,
                alone * step.alone,
                step.comment,
            ]
            for step in closing.steps
        ]
        _print_part(Message("Review"), steps)


def _held(closing: ClosingDetail, item: ChecklistItem) -> str:
    if item.group == "inputs" and item.subject in closing.pinned:
        return closing.pinned[item.subject].reference
    return closing.official.get(item.subject, "") if item.group == "runs" else ""


def _print_part(title: str, rows: list[list[object]] | list[list[str]]) -> None:
    if rows:
        say(f"\n{in_words(title)}" if title else "")
        print_table([""] * len(rows[0]), rows, "  ")


def print_differences(date: datetime.date, found: ClosingDifferences) -> None:
    if not found.metrics:
        say(in_words(Message("It takes this closing's valuation and an earlier one to compare.")))
        return
    dates = [str(found.last_closing), str(date)]
    rows = [
        [
            row.name,
            *(None if v is None else Figure(metric_text(row.name, v)) for v in row.values),
            None if row.changes[1] is None else Figure(metric_text(row.name, row.changes[1], True)),
        ]
        for row in found.metrics
        if row.values[0] != row.values[1]
    ]
    print_table(["metric", *dates, "change"], rows)
    say()
    singly, alike, details = in_brief(found.differences)
    print_table(["key", *dates], [[each.key, *each.values] for each in singly])
    for key, count, change in alike:
        said = Message(
            "{key}: {change:+.2%} in each of {count} products.", key=key, change=change, count=count
        )
        say(in_words(said))
    if details:
        say(
            in_words(
                Message("--json lists {count:,} more, by product and by cell.", count=len(details))
            )
        )
    for title, findings in (
        (Message("New findings"), found.new_findings),
        (Message("Findings that have gone"), found.former_findings),
    ):
        _print_part(title, [[each.severity, each.message] for each in findings])
