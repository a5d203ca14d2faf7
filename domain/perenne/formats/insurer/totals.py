"""Control totals: what a file adds up to, and whether that is what the accounts say."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from perenne.datasets import Dataset, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.files import reading_key
from perenne.formats.settings import suggestion
from perenne.messages import Message

_MOST_GROUPS = 100
_ROWS = "rows"


def with_totals(dataset: Dataset, source: Source, by: pl.Expr, amounts: Sequence[str]) -> Dataset:
    """With a note for each group and for the whole. The reading's `totals` must be met."""
    sums = [pl.len().alias(_ROWS), *(pl.col(name).sum() for name in amounts)]
    totals = dataset.table.group_by(group=by).agg(sums).sort("group")
    whole = totals.drop("group").sum().row(0, named=True)
    groups = {row.pop("group"): row for row in totals.iter_rows(named=True)}
    if faults := list(_differences(source, whole, groups)):
        raise InputError(*faults)

    def listed(row: dict[str, float]) -> list[str]:
        shown = (name for name in amounts if whole[name])
        return [Message("{column} {amount:,.2f}", column=n, amount=row[n]) for n in shown]

    notes = [
        Message(
            "Control total of {group}: {count:# row|# rows}, {amounts}",
            group=group,
            count=row[_ROWS],
            amounts=listed(row),
        )
        for group, row in list(groups.items())[:_MOST_GROUPS]
    ]
    notes.append(
        Message(
            "Control total of the file: {count:# row|# rows}, {amounts}",
            count=whole[_ROWS],
            amounts=listed(whole),
        )
    )
    if stated := [name for name in source.reading.totals if name in whole]:
        notes.append(Message("The totals of {columns:and} are those stated", columns=stated))
    return replace(dataset, notes=(*dataset.notes, *notes))


def control_totals(notes: Iterable[str]) -> list[str]:
    """Those of a dataset's notes that give them."""
    return [note for note in notes if note.startswith(("Control total of ", "The totals of "))]


def _differences(
    source: Source, whole: dict[str, float], groups: dict[str, dict[str, float]]
) -> Iterator[Fault]:
    for column, stated in source.reading.totals.items():
        if column not in whole:
            continue
        source.columns_read.add(f"totals.{column}")
        for group, expected in (stated if isinstance(stated, dict) else {"": stated}).items():
            key = reading_key("totals", column, *[group] * bool(group))
            if group and group not in groups:
                advice = suggestion(group, list(groups))
                cause = Message("has no rows for {key}; {advice}", key=key, advice=advice)
                yield Fault(source.name, cause)
                continue
            found = groups[group][column] if group else whole[column]
            if abs(found - expected) > _tolerance(column, expected):
                cause = Message(
                    "adds up to {found:,.2f}, but {key} is {expected:,.2f}: a gap of {gap:+,.2f}",
                    found=found,
                    key=key,
                    expected=expected,
                    gap=found - expected,
                )
                yield Fault(source.name, cause, column=column)


def _tolerance(column: str, expected: float) -> float:
    """Accounts are kept to the euro, or published in thousands."""
    if column in (_ROWS, "policy_count"):
        return 0.5
    return 500.0 if expected >= 1e6 and expected % 1000 == 0 else 1.0
