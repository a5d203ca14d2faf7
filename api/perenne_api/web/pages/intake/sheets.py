"""One topic of the assumptions as the grids that a page draws, to be edited or only read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from perenne.formats.workbook.topics import Document, Index, Setting, Topic
from perenne_api.intake.assumptions import layout
from perenne_api.intake.assumptions.words import Wording, shape_at
from perenne_api.web.forms.shapes import Shape
from perenne_api.web.pages.intake import cells, curves


@dataclass
class Cell:
    """`text` is blank for the default. `shown` is in words, where the text is a code."""

    name: str
    label: str
    text: str
    shown: str
    default: str
    options: list[tuple[str, str]] | None
    fault: str = ""
    changed: bool = False


@dataclass
class Row:
    """A step is its control's name, its text, and its words unless it is typed."""

    label: str
    cells: list[Cell | None]
    help: str = ""
    unit: str = ""
    steps: list[tuple[str, str, str | None]] = field(default_factory=list)
    governs: bool = False
    suggests: bool = False


@dataclass
class Grid:
    """Single values under their headings, or one law along its `axes`."""

    key: str
    title: str
    columns: dict[int, str]
    groups: list[tuple[str, list[Row]]]
    help: str = ""
    axes: list[str] = field(default_factory=list)
    grows: bool = False
    charted: bool = False
    curve: curves.Curve | None = None

    @property
    def cells(self) -> list[Cell]:
        return [cell for _, rows in self.groups for row in rows for cell in row.cells if cell]


class Sheet:
    """`typed` is a form that could not be read. `changed` keys differ from the base's."""

    def __init__(
        self,
        words: Wording,
        topic: Topic,
        draft: Document,
        *,
        editable: bool,
        typed: Mapping[str, str] | None = None,
        faults: Mapping[str, str] | None = None,
        changed: Collection[str] = (),
    ) -> None:
        self.words, self.topic, self.draft, self.editable = words, topic, draft, editable
        self.owners, self.faults, self.changed = topic.owners(draft), faults or {}, changed
        self.entries = typed or cells.entries_of(topic, self.owners, words, editable)
        self.names = {n: words.owner(topic, each.name) for n, each in enumerate(self.owners)}
        self._rows = cells.rows_in(self.entries)
        self.usual, self.rare = self._grids(rare=False), self._grids(rare=True)
        if topic.name == "dynamic_laws":
            self.usual[0].charted = True
            self.usual[0].curve = curves.of_dynamic_laws(words, self.owners)

    @property
    def cells(self) -> list[Cell]:
        return [cell for grid in (*self.usual, *self.rare) for cell in grid.cells]

    @property
    def rare_cells(self) -> list[Cell]:
        return [cell for grid in self.rare for cell in grid.cells]

    def cell_at(self, owner: str | None, setting: Setting, index: Index | None) -> Cell | None:
        """The first of the setting, if it has none at that index."""
        column = [each.name for each in self.owners].index(owner)
        rows = self._rows[setting.key][column]
        rows = [r for r in rows if cells.steps_in(self.entries, setting, r) == index] or rows
        names = [cells.cell_name(setting, column, row) for row in rows[:1]]
        return next((cell for cell in self.cells if cell.name in names), None)

    def _grids(self, rare: bool) -> list[Grid]:
        values, laws = Grid(f"values-{int(rare)}", "", self.names, []), []
        for part in (part for part in layout.parts_of(self.topic) if part.rare == rare):
            present = [each for each in part.settings if any(self._rows[each.key].values())]
            if present and present[0].axes:
                laws.append(self._law(present[0]))
            elif present:
                rows = [self._row(setting, 0, self.names) for setting in present]
                values.groups.append((self.words.heading(part.heading), rows))
        laws = [law for law in laws if self.editable or any(cell.text for cell in law.cells)]
        return [values] * bool(values.groups) + laws

    def _law(self, setting: Setting) -> Grid:
        words, topic, held = self.words, self.topic, self._rows[setting.key]
        columns = {column: name for column, name in self.names.items() if held[column]}
        numbers = sorted({row for column in columns for row in held[column]})
        grid = Grid(
            setting.key,
            words.label(topic, setting),
            columns,
            [("", [self._row(setting, number, columns) for number in numbers])],
            words.help(topic, setting),
            words.axes(setting),
            grows=all(not axis.choices for axis in setting.axes),
            charted=curves.has_curve(topic, setting),
        )
        if grid.charted:
            grid.curve = curves.of_law(words, topic, setting, {n: self.owners[n] for n in columns})
        return grid

    def _row(self, setting: Setting, number: int, columns: Mapping[int, str]) -> Row:
        words, topic = self.words, self.topic
        index = cells.steps_in(self.entries, setting, number)
        shape, steps = shape_at(topic, setting, index), words.steps(setting, index)
        row = Row(words.label(topic, setting), [], words.help(topic, setting), words.unit(shape))
        row.governs, row.suggests = (
            setting.key in layout.governing(topic),
            bool(layout.usual_names(setting)),
        )
        for position, (axis, text) in enumerate(zip(setting.axes, index, strict=True)):
            fixed = None if axis.kind in ("integer", "text") else steps[position]
            row.steps.append((cells.step_name(setting, number, position), text, fixed))
        default, options = words.default(topic, setting), self._options(setting, shape)
        for column, owner in columns.items():
            name = cells.cell_name(setting, column, number)
            if name not in self.entries:
                row.cells.append(None)
                continue
            text = self.entries[name]
            label = ", ".join([row.label, *filter(None, steps), *[owner] * bool(topic.table)])
            shown = dict(options or ()).get(text, text)
            unset = not number and not setting.cells(self.owners[column].values)
            cell = Cell(name, label, text, shown, default * (unset or not setting.axes), options)
            if options is not None and text and text not in dict(options):
                cell.options = [*options, (text, text)]
            cell.fault = self.faults.get(name, "")
            cell.changed = ".".join((*self.owners[column].path, setting.key)) in self.changed
            row.cells.append(cell)
        return row

    def _options(self, setting: Setting, shape: Shape) -> list[tuple[str, str]] | None:
        """All but the default, for which the blank stands."""
        names = layout.names_for(setting, self.draft)
        if names is None and shape.kind != "choice":
            return None
        words = self.words
        return [
            (
                cells.text_of(words, shape, each),
                words.choice(each) if names is None else words.name(each),
            )
            for each in (shape.choices if names is None else names)
            if each != setting.default
        ]
