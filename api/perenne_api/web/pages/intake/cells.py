"""Between a draft of assumptions and the text of the workbench's controls.

A control is named by its setting, its column and its row, so that no user's name enters it. A
cell that a form did not send is left as it is.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from perenne.formats.workbook.topics import (
    Document,
    HoleError,
    Index,
    Owner,
    Setting,
    Topic,
    as_cell,
    from_cell,
)
from perenne.fund.membership import SHAREHOLDERS
from perenne.messages import Message
from perenne_api.intake.assumptions import layout
from perenne_api.intake.assumptions.words import Wording, shape_at, wording
from perenne_api.reports.words.language import Language, spoken
from perenne_api.web.forms import entries, numbers
from perenne_api.web.forms.shapes import Shape

Entries = Mapping[str, str]

_SPARE_ROWS, _LEAST_SENIORITIES = 2, 8
_CELL = re.compile(r"cell\|([\w.:]+)\|([0-9]{1,4})\|([0-9]{1,4})")
_NO_INDEX = Message("is on a row of a law that does not say what it is for")


def cell_name(setting: Setting, column: int, row: int = 0) -> str:
    return f"cell|{setting.key}|{column}|{row}"


def step_name(setting: Setting, row: int, axis: int) -> str:
    return f"step|{setting.key}|{row}|{axis}"


def text_of(words: Wording, shape: Shape, value: Any) -> str:
    if value is None or shape.kind == "choice":
        return entries.text_of(shape, value, words.language)
    return as_cell(value) if shape.kind == "text" else words.shown(shape, value)


def entries_of(topic: Topic, owners: list[Owner], words: Wording, spare: bool) -> dict[str, str]:
    """The cells that apply. With `spare` rows, a law can be lengthened."""
    found: dict[str, str] = {}
    for setting in topic.settings.values():
        held = {
            column: setting.cells(owner.values)
            for column, owner in enumerate(owners)
            if layout.applies(topic, owner, setting)
        }
        indexes = {index for cells in held.values() for index in cells}
        if spare and setting.axes and setting.axes[0].first == 0:
            indexes.add((str(_LEAST_SENIORITIES),))
        for row, index in enumerate(layout.rows_of(setting.axes, indexes, _SPARE_ROWS * spare)):
            found |= {step_name(setting, row, axis): step for axis, step in enumerate(index)}
            shape = shape_at(topic, setting, index)
            for column, cells in held.items():
                found[cell_name(setting, column, row)] = text_of(words, shape, cells.get(index))
    return found


def rows_in(typed: Entries) -> dict[str, dict[int, list[int]]]:
    """By key and by column."""
    found: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for match in filter(None, map(_CELL.fullmatch, typed)):
        found[match[1]][int(match[2])].append(int(match[3]))
    return found


def steps_in(typed: Entries, setting: Setting, row: int) -> Index:
    return tuple(
        typed.get(step_name(setting, row, n), "").strip() for n in range(len(setting.axes))
    )


def read(
    topic: Topic, draft: Document, typed: Entries, language: Language
) -> tuple[Document, dict[str, str]]:
    """The draft with what was typed; or as it was, with the causes by control."""
    changed, reader, sent = (
        copy.deepcopy(draft),
        _Reader(topic, typed, language, {}),
        rows_in(typed),
    )
    for column, owner in enumerate(topic.owners(changed)):
        for setting in owner.settings.values():
            if (rows := sent[setting.key][column]) and not layout.is_off(owner, setting):
                own = setting.value(owner.values)
                reader.put(owner, setting, column, rows)
                if setting.switch and not own and setting.value(owner.values):
                    _start_from_the_general_fund(owner, setting, changed)
    return draft if reader.faults else changed, reader.faults


def _start_from_the_general_fund(fund: Owner, switch: Setting, draft: Document) -> None:
    """A fund's own rules replace the general fund's whole, so they start as those that applied."""
    if switch.path in (("investment",), ("profit_sharing",)) and fund.name != SHAREHOLDERS:
        rules = copy.deepcopy(draft.get(switch.path[0], {}))
        rules.pop("liquidity_spreading_years", None)  # R343-6 does not reach separate books.
        fund.values[switch.path[0]] = rules


@dataclass(frozen=True)
class _Reader:
    topic: Topic
    typed: Entries
    language: Language
    faults: dict[str, str]

    def put(self, owner: Owner, setting: Setting, column: int, rows: list[int]) -> None:
        cells: dict[Index, Any] = {}
        before, first = len(self.faults), min(rows)
        for row in sorted(rows):
            name = cell_name(setting, column, row)
            try:
                if text := self.typed[name].strip():
                    index = self._index(setting, row)
                    if index in cells:
                        raise ValueError(Message("is on a row that repeats an earlier one"))
                    cells[index] = self._value(shape_at(self.topic, setting, index), text)
            except ValueError as error:
                self.faults[name] = error.args[0]
        try:
            if len(self.faults) == before:
                setting.put(owner.values, cells)
                setting.put(owner.values, setting.cells(owner.values))  # A default is no choice.
        except HoleError as hole:
            steps = {
                steps_in(self.typed, setting, row)[: len(hole.index)]: row for row in rows[::-1]
            }
            self.faults[cell_name(setting, column, steps.get(hole.index, first))] = hole.args[0]

    def _index(self, setting: Setting, row: int) -> Index:
        index = []
        for axis, step in zip(setting.axes, steps_in(self.typed, setting, row), strict=True):
            whole = re.fullmatch("[0-9]{1,4}", step)
            if axis.kind == "text" and step:
                index.append(as_cell(from_cell(step)))
            elif step in axis.choices or (whole and not axis.choices):
                index.append(str(int(step)) if whole else step)
            else:
                raise ValueError(_NO_INDEX)
        return tuple(index)

    def _value(self, shape: Shape, text: str) -> Any:
        if shape.kind == "text":
            return from_cell(text)
        language = self.language
        if shape.kind in ("number", "integer"):
            text, language = _as_pasted(shape, text, language)
        value = entries.Reader({}, language, str).scalar(
            replace(shape, least=None, most=None), text
        )
        if (
            shape.least is not None
            and shape.most is not None
            and not shape.least <= value <= shape.most
        ):
            words = wording(self.language.code)
            least, most = (words.number(shape, limit) for limit in (shape.least, shape.most))
            raise ValueError(Message("must be from {least} to {most}", least=least, most=most))
        return value


def _as_pasted(shape: Shape, text: str, language: Language) -> tuple[str, Language]:
    """A figure may come from a spreadsheet in the other language. What reads two ways is read in
    the page's, and only amounts have thousands."""
    if shape.unit != "money":
        return text.replace(",", "."), spoken("en")
    text = text.replace("€", "")
    unread = numbers.parsed(text, language) is None
    if unread and language.code == "en":
        return text, spoken("fr")
    return text, spoken("en") if unread and "," in text and "." in text else language
