"""Bad input, described so that the user knows what to change."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from perenne.findings import Finding
from perenne.messages import Message, as_message, message_from
from perenne.wording import Language

FIRST_ROWS = 5
"""How many of the faults with one cause are named."""

_WORDS_IN_A_CODE = 8


@dataclass(frozen=True)
class WordedFault:
    """One thing to correct. `key` repeats `column` when that is a setting and not a column."""

    source: str
    cause: str
    row: int | None
    column: str | None
    value: str | None
    key: str | None
    code: str
    message: str
    figures: dict[str, Any]
    header: str | None


@dataclass(frozen=True)
class Fault:
    """One thing wrong in one input. `column` is a table's column or a settings file's key.

    `setting` says that it is a key, where the name of the source does not show it.
    """

    source: str
    cause: str
    row: int | None = None
    column: str | None = None
    value: str | None = None
    setting: bool = field(default=False, compare=False)
    header: str | None = field(default=None, compare=False)
    """What the file calls the column, where that is another name."""

    @property
    def key(self) -> str | None:
        settings = self.source == "study" or self.source.endswith((".toml", ".json"))
        return self.column if self.setting or settings else None

    @property
    def code(self) -> str:
        """The first words of the cause's template, unless the cause is a finding with its own."""
        if isinstance(self.cause, Finding):
            return self.cause.code
        cause = as_message(self.cause)
        while isinstance(cause.values.get(cause.template.strip("{}")), Message):
            cause = cause.values[cause.template.strip("{}")]
        words = re.findall("[a-z]+", re.sub(r"\{.*?\}", "", cause.template).lower())
        return "_".join((words or re.findall("[a-z]+", cause.lower()))[:_WORDS_IN_A_CODE])

    def __str__(self) -> str:
        return str(self.to_message())

    def to_message(self) -> Message:
        cause = as_message(self.cause)
        if self.value is not None:
            cause = Message('"{value}" {cause}', value=self.value, cause=cause)
        place = _place(self)
        return Message("{place}: {cause}", place=place, cause=cause) if place else cause

    def worded(self, language: Language = "en") -> WordedFault:
        cause = as_message(self.cause)
        column, value = (text and str(text) for text in (self.column, self.value))
        return WordedFault(
            *(str(self.source), cause.in_language(language), self.row, column, value),
            *(column if self.key else None, self.code, self.to_message().in_language(language)),
            cause.figures,
            self.header and str(self.header),
        )

    def to_record(self) -> dict[str, Any]:
        """Plain JSON values, from which `fault_from` gives the fault back."""
        return vars(self) | {"cause": str(self.cause)} | as_message(self.cause).to_record()


def fault_from(record: Mapping[str, Any]) -> Fault:
    """Version 0.1.0 recorded the cause as a sentence only."""
    cause = message_from(record) if "template" in record else record["cause"]
    names = ("row", "column", "value", "setting", "header")
    place = {name: record[name] for name in names if name in record}
    return Fault(record["source"], cause, **place)


def more_like(fault: Fault, count: int) -> Fault:
    """Stands for `count` further rows that have the same fault and are not listed."""
    cause = Message(_MORE, count=count, cause=as_message(fault.cause))
    return replace(fault, cause=cause, row=None, value=None)


_MORE = "{count:# more row has|# more rows have} a fault like this: {cause}"


@dataclass(frozen=True)
class FaultGroup:
    """The `first` of the `count` faults that have one cause."""

    first: list[Fault]
    count: int

    def to_messages(self) -> list[Message]:
        fault = self.first[0]
        if self.count == len(self.first) <= 2:
            return [each.to_message() for each in self.first]
        one_column = len({each.column for each in self.first}) == 1
        place = _place(replace(fault, row=None, column=fault.column if one_column else None))
        if len({each.cause for each in self.first}) > 1:
            left = self.count - len(self.first)
            rest = Message(
                "{place}: {count:# more fault|# more faults} like these", place=place, count=left
            )
            return [*(each.to_message() for each in self.first), *[rest] * bool(left)]
        rows = [_instance(each, one_column) for each in self.first]
        return [
            Message(
                "{place}: {cause} ({count:,} times: {rows})",
                place=place,
                cause=as_message(fault.cause),
                count=self.count,
                rows=[*rows, *["..."] * (self.count > len(rows))],
            )
        ]


def grouped(faults: Iterable[Fault]) -> list[FaultGroup]:
    """Rows of a column that have one cause go together, as do many columns of a wide table."""
    alike: dict[tuple[Any, ...], list[Fault]] = defaultdict(list)
    unlisted: dict[tuple[Any, ...], int] = defaultdict(int)
    for fault in faults:
        cause = as_message(fault.cause)
        if cause.template == _MORE:
            key = (fault.source, replace(fault, cause=cause.values["cause"]).code, fault.column)
            if key in alike:
                unlisted[key] += cause.values["count"]
                continue
        apart = fault.row is None or fault.key
        alike[(fault,) if apart else (fault.source, fault.code, fault.column)].append(fault)
    columns: dict[tuple[Any, ...], int] = defaultdict(int)
    for found in alike:
        columns[found[:2]] += 1
    groups: dict[tuple[Any, ...], FaultGroup] = {}
    for found, members in alike.items():
        wider = found[:2] if columns[found[:2]] > FIRST_ROWS else found
        so_far = groups.get(wider, FaultGroup([], 0))
        count = so_far.count + len(members) + unlisted[found]
        groups[wider] = FaultGroup([*so_far.first, *members][:FIRST_ROWS], count)
    return list(groups.values())


def described(faults: Sequence[Fault], language: Language = "en") -> str:
    """A line for each cause."""
    lines = (message for group in grouped(faults) for message in group.to_messages())
    return "\n".join(line.in_language(language) for line in lines)


def _place(fault: Fault) -> list[str]:
    place = [fault.source] if fault.source else []
    if fault.row is not None:
        place.append(Message("line {row}" if fault.key else "row {row}", row=fault.row))
    if fault.column is not None and fault.header:
        place.append(Message('column "{header}" ({name})', header=fault.header, name=fault.column))
    elif fault.column is not None:
        place.append(Message("key {name}" if fault.key else "column {name}", name=fault.column))
    return place


def _instance(fault: Fault, one_column: bool) -> str:
    place = _place(replace(fault, source="", column=None if one_column else fault.column))
    if fault.value is None:
        return Message("{place}", place=place)
    return Message('{place} "{value}"', place=place, value=fault.value)


class InputError(ValueError):
    """Every fault found in the inputs. Nothing was calculated or stored."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return described(self.faults)


class Faults:
    """Gathers the faults of several steps, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, fault: Fault) -> None:
        self.found.append(fault)

    def extend(self, faults: Iterable[Fault]) -> None:
        self.found.extend(faults)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep the faults of an `InputError` raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.extend(error.faults)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))
