"""Lines of changes, each chosen from a list of levers. There is always one blank line."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from perenne.climate.published.standard_stresses import Row
from perenne.errors import Fault, InputError
from perenne.studies.valuing.what_if import rows_of
from perenne_api.web.forms import entries
from perenne_api.web.forms.studies.levers import Lever, shown
from perenne_api.web.visit import Visit

_MOST_LINES = 50


@dataclass(frozen=True)
class Line:
    """As typed. Lines that have one `case` apply together."""

    what: str = ""
    value: str = ""
    case: str = ""


@dataclass(frozen=True)
class Change:
    """Dotted keys with their `values`, or the `rows` of a `move`."""

    case: str
    words: str
    values: dict[str, Any] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    move: str = ""


class Changes:
    """Its controls are `ROOT.N.what`, `ROOT.N.value` and `ROOT.N.case`."""

    def __init__(
        self, visit: Visit, root: str, levers: Iterable[Lever], first: Sequence[Line] = ()
    ) -> None:
        self.visit, self.root = visit, root
        self.levers = {lever.name: lever for lever in levers}
        self.groups: dict[str, list[Lever]] = {}
        for lever in self.levers.values():
            self.groups.setdefault(lever.group, []).append(lever)
        typed = (
            Line(*(visit.typed(f"{root}.{n}.{part}").strip() for part in ("what", "value", "case")))
            for n in range(_MOST_LINES)
        )
        self.given = [
            line for line in (typed if visit.posted else first) if line.what or line.value
        ]
        self.lines = [*self.given, Line()][:_MOST_LINES]
        self.causes: dict[int, str] = {}

    def read(self) -> list[Change]:
        found, faults = list[Change](), []
        for number, line in enumerate(self.given):
            try:
                found.append(self._change(line))
            except ValueError as error:
                self.causes[number] = cause = self.visit.say(str(error))
                lever = self.levers.get(line.what)
                words = lever.words if lever else None
                faults.append(Fault("", cause, None, words, line.value or None))
        if faults:
            raise InputError(*faults)
        return found

    def _change(self, line: Line) -> Change:
        lever, visit = self.levers.get(line.what), self.visit
        if lever is None:
            raise ValueError("Choose what to change")
        if lever.choice is not None:
            if line.value:
                raise ValueError("This choice takes no value")
            return Change(line.case, lever.words, dict.fromkeys(lever.keys, lever.choice))
        if not line.value:
            raise ValueError("Enter a value")
        if lever.move:
            size = lever.move.size(visit, line.value)
            words = f"{lever.words} {lever.move.shown(visit, size)}"
            return Change(line.case, words, {}, rows_of(lever.move.name, size), lever.move.name)
        assert lever.shape is not None
        value = entries.Reader({}, visit.language, visit.say).scalar(lever.shape, line.value)
        words = f"{lever.words} → {shown(visit, lever.shape, value)}"
        return Change(line.case, words, dict.fromkeys(lever.keys, value))


def lines_of(
    visit: Visit, levers: Iterable[Lever], values: Mapping[str, Any], case: str = ""
) -> list[Line] | None:
    """The lines that set these keys; None if the list cannot."""
    named, lines = {lever.name: lever for lever in levers}, []
    for each in named.values():
        alike = len(each.keys) > 1 and list(values.items()) == [
            (k, values.get(each.keys[0])) for k in each.keys
        ]
        if alike and each.shape and each.choice in (None, values[each.keys[0]]):
            typed = shown(visit, each.shape, values[each.keys[0]]) if each.choice is None else ""
            return [Line(each.name, typed, case)]
    for key, value in values.items():
        if f"{key}={value}" in named:
            lines.append(Line(f"{key}={value}", "", case))
        elif key in named and value is not None and (shape := named[key].shape):
            lines.append(Line(key, shown(visit, shape, value), case))
        else:
            return None
    return lines or None


def together(visit: Visit, changes: Sequence[Change]) -> Change:
    """As one change, in which nothing may be changed twice."""
    values, rows = dict[str, Any](), list[Row]()
    for change in changes:
        moved = {row[:3] for row in rows} & {row[:3] for row in change.rows}
        if moved or values.keys() & change.values.keys():
            raise InputError(Fault("", visit.say("is changed twice"), column=change.words))
        values, rows = values | change.values, rows + change.rows
    return Change("", " + ".join(change.words for change in changes), values, rows)
