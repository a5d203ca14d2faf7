"""The layouts of a scenario table, each brought to a row for each scenario and date.

The variables are `deflator`, `equity`, `property` and `inflation`; bonds of any terms, as `zc_N`
(price), `rate_N` (yearly spot rate) or `year_end_N` (price of the bond that pays at the Nth coming
year-end); and optionally `sector:NAME`, `spread:CLASS`, `dividend_yield` and `replicate`.
"""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.cells import plain, words
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import are_dates, parse_dates
from perenne.formats.reading.files import reading_key, refusal
from perenne.formats.reading.headers import Header, header_at
from perenne.formats.reading.tables import Table, quoting, read_table, repeat_faults, row_faults
from perenne.formats.reading.units import IN_A_YEAR, POWERS, converted, period_years, split_unit
from perenne.formats.reading.unread import figures_not_read
from perenne.formats.reading.wide import LABEL, read_wide
from perenne.messages import Message

# fmt: off
SCENARIO = Column("scenario", "integer", "The scenario's number", required=True,
                  aliases=("simulation", "trial", "path", "trajectoire"), fallbacks=("sim", "scen"))
TIME = Column("time", "number", "Years since the opening date, calendar years, or dates",
              required=True, minimum=0, maximum=150, in_years=True,
              aliases=("year", "annee", "temps", "t"),
              fallbacks=("period", "periode", "month", "mois", "date"))
VARIABLE = Column("variable", "text", "The variable's name", required=True)
VALUE = Column("value", "number", "Its value", required=True, aliases=("valeur",))
TERM = Column("term", "integer", "Of the bond, for a variable zc, rate or year_end", minimum=0,
              maximum=999, in_years=True, aliases=("maturity", "maturite", "tenor"))
# fmt: on
KEYS = (SCENARIO, TIME, VARIABLE, VALUE, TERM)
INDICES = ("equity", "property", "inflation")
SECTOR, SPREAD = "sector:", "spread:"
_CREDIT_CLASSES = ("sovereign", "aaa", "aa", "a", "bbb", "high_yield")
STEP = "step"
"""The time in months."""
FIRST_YEAR = 1900

_NAMES = {
    **{plain(name): name for name in ("deflator", *INDICES, "dividend_yield", "replicate")},
    **{plain(SPREAD + name): SPREAD + name for name in _CREDIT_CLASSES},
    **dict.fromkeys(("deflateur", "deflateurs", "deflators"), "deflator"),
    **dict.fromkeys(("action", "actions", "equities"), "equity"),
    **dict.fromkeys(("immobilier", "immo", "realestate"), "property"),
    **dict.fromkeys(("cpi", "ipc"), "inflation"),
}
_FAMILIES = {"zc": "zc", "rate": "rate", "yearend": "year_end"}
_BOND = re.compile(r"(zc|rate|yearend)([1-9][0-9]{0,2})")


def variable_named(text: str, with_terms: bool = False) -> str | None:
    """The one spelling of a variable, or None. `with_terms`, a family of bonds is one too."""
    prefix, colon, name = text.partition(":")
    if colon and plain(prefix) in ("sector", "secteur") and name.strip():
        return SECTOR + name.strip()
    if bond := _BOND.fullmatch(plain(text).removesuffix("y")):
        return f"{_FAMILIES[bond[1]]}_{bond[2]}"
    return _NAMES.get(plain(text)) or (_FAMILIES.get(plain(text)) if with_terms else None)


def bond_columns(names: Sequence[str]) -> dict[int, str]:
    """The columns that give bonds, by term."""
    bonds = ((_BOND.fullmatch(plain(name)), name) for name in names)
    return dict(sorted((int(match[2]), name) for match, name in bonds if match))


@dataclass
class Layout:
    """One table of a file. Its `read` gives `scenario`, `step` and a column for each variable."""

    source: Source
    header: Header

    @property
    def read(self) -> Callable[[], Table] | None:
        """None if it is in no layout."""
        header, variable = self.header, self.header.has("variable") or self._own_variable
        if header.has("scenario") and header.has("time"):
            if variable and header.has("value") and (header.has("variable") or not self._variables):
                return self._long
            return self._by_column if self._variables else None
        if variable and (header.has("scenario") or header.has("time")) and self._across:
            return self._matrix
        return None

    @property
    def _own_variable(self) -> str | None:
        """The one that the name of the sheet or the file gives."""
        codes, terms = self.source.reading.values.get("variable", {}), self.header.has("term")
        for name in (self.header.sheet.name, PurePosixPath(self.source.name).name.split(".")[0]):
            parts = words(name).split()
            ends = (" ".join(parts[at:]) for at in range(1, len(parts)))
            spellings = (str(codes.get(name, name)), *ends, *parts[:1])
            if found := next(filter(None, (variable_named(x, terms) for x in spellings)), None):
                return found
        return None

    @property
    def _variables(self) -> dict[str, str]:
        """Each variable that has a column, by its name in the reading."""
        terms, headers = self.header.has("term"), set(map(plain, self.header.names))
        mapped = self.source.reading.columns
        found = {name: name for name, text in mapped.items() if plain(text) in headers}
        taken = {plain(mapped[name]) for name in found}
        for text in self.header.others:
            bare = text if variable_named(text, terms) else (split_unit(text) or (text,))[0]
            if (name := variable_named(bare, terms)) and name not in mapped:
                found |= {} if plain(text) in taken else {name: bare}
        return {name: text for name, text in found.items() if variable_named(name, terms)}

    @property
    def _across(self) -> dict[int, str]:
        return {at: x for at, x in self.header.unclaimed.items() if re.search("[0-9]", x)}

    @property
    def _keys(self) -> list[Column]:
        time, top = TIME, self.header.top(self.header.positions.get("time", 0))[:1]
        if self.header.has("time") and top and (period_years(top[0]) or 0) >= FIRST_YEAR:
            time = replace(TIME, minimum=FIRST_YEAR, maximum=2500)
        elif self.header.has("time") and top and are_dates(top).all():
            time = replace(TIME, type="date", in_years=False)
        columns = (SCENARIO, time, VARIABLE, TERM)
        return [column for column in columns if self.header.has(column.name)]

    def _by_column(self) -> Table:
        units = self.source.reading.units
        columns = [
            Column(
                name,
                "rate" if name.startswith(("rate", "dividend")) else "number",
                "A variable",
                required=True,
                may_be_blank=units.get(name) == "returns",
                aliases=(text, *(x for x in self.header.others if variable_named(x) == name)),
                key=_unit_key(name, units),
            )
            for name, text in self._variables.items()
        ]
        source = self.source.without_units(n for n, unit in units.items() if unit == "returns")
        with_terms = any(plain(column.name) in _FAMILIES for column in columns)
        keys = [c for c in self._keys if c is not VARIABLE and (with_terms or c is not TERM)]
        sheet, row, names = self.header.sheet, self.header.row, self.header.names
        header = header_at(source, sheet, row, names, (*keys, *columns))
        rules = partial(_key_faults, source.name, [key.name for key in keys])
        table = read_table(source, (*keys, *columns), rules, header=header)
        frame = _with_steps(table.frame).drop("time")
        if not with_terms:
            named = {column.name: variable_named(column.name) or "" for column in columns}
            return replace(table, frame=frame.rename(named))
        stacked = frame.unpivot(index=["scenario", STEP, "term", ROW])
        return self._pivoted(replace(table, frame=stacked), in_units=False)

    def _long(self) -> Table:
        keys, value = self._keys, replace(VALUE, quoted=True)
        rules = partial(_key_faults, self.source.name, [key.name for key in keys])
        table = read_table(self.source, (*keys, value), rules, header=self.header)
        return self._pivoted(replace(table, frame=_with_steps(table.frame)))

    def _matrix(self) -> Table:
        """A column for each date, or for each scenario."""
        name, keys, labels = self.source.name, self._keys, self._across
        across = "time" if self.header.has("scenario") else "scenario"
        meant = self._times(list(labels.values())) if across == "time" else _numbers(labels)
        labels = {at: label for at, label in labels.items() if label in meant}
        if not labels:
            cause = Message("has no time column, and no column for each date in years")
            raise refusal(name, cause)
        rules = partial(_key_faults, name, [key.name for key in keys])
        table = read_wide(self.source, self.header, keys, labels, VALUE, rules)
        frame = table.frame.with_columns(pl.col(LABEL).replace_strict(meant).alias(across))
        if faults := list(_key_faults(name, [*(key.name for key in keys), across], frame)):
            raise InputError(*dict.fromkeys(faults))
        return self._pivoted(replace(table, frame=_with_steps(frame)))

    def _times(self, labels: list[str]) -> dict[str, float]:
        """Headers such as 0, 1, or `Year 1`, `12M`, 2026, or dates."""
        unit = self.source.reading.units.get("time", "years")
        self.source.columns_read.add("time")
        dates = parse_dates(pl.Series(labels)).values
        times = {}
        for label, date in zip(labels, dates, strict=True):
            bare = re.sub(r"(?i)^(year|ann[ée]e|an|time|[txy])[ _=]*", "", label)
            if (years := period_years(bare)) is not None and years < 2500:
                times[label] = years / IN_A_YEAR.get(unit, 1) if bare[-1].isdigit() else years
            elif date:
                times[label] = date.year + date.month / 12
        return times

    def _pivoted(self, table: Table, in_units: bool = True) -> Table:
        name, values = self.source.name, table.frame
        if "variable" not in values.columns:
            values = values.with_columns(variable=pl.lit(self._own_variable))
            self.source.columns_read.add("variable")
        terms = "term" in values.columns
        written = {text: variable_named(text, terms) for text in values["variable"].unique().sort()}
        unknown = [text for text in written if not written[text]]
        notes = [Message('Variable "{name}" is not known and was ignored', name=x) for x in unknown]
        variable = pl.col("variable")
        values = values.with_columns(variable.replace_strict(written, return_dtype=pl.String))
        values = values.drop_nulls("variable")
        if values.is_empty():
            cause = Message(
                "has none of the variables deflator, equity, property and inflation; if they have "
                "other names, set {key}",
                key=reading_key("values", "variable"),
            )
            raise refusal(name, cause)
        if terms:
            family = variable.is_in(list(_FAMILIES.values()))
            blank = family & pl.col("term").is_null()
            if faults := row_faults(values, name, blank, "term", Message("is required for a bond")):
                raise InputError(*quoting(faults, table.notes))
            termed = pl.when(family).then(pl.format("{}_{}", variable, "term")).otherwise(variable)
            values = values.filter(~family | (pl.col("term") > 0)).with_columns(variable=termed)
            values = values.unique(["scenario", STEP, "variable", "value"], maintain_order=True)
        if faults := repeat_faults(values, name, ["variable", "scenario", STEP]):
            raise InputError(*faults)
        frame = values.pivot("variable", index=["scenario", STEP], values="value")
        units = self.source.reading.units
        for column in frame.columns[2:] if in_units else ():
            key = _unit_key(column, units) or column
            if units.get(key) in (*POWERS, "plain"):
                self.source.columns_read.add(key)
            if units.get(key) in POWERS:
                frame = frame.with_columns(converted(frame[column], units[key]))
        return Table(frame, (*table.notes, *notes, *figures_not_read(unknown)))


def _unit_key(variable: str, units: Container[str]) -> str:
    """A unit for `rate` is that of every `rate_N`."""
    family = variable.rpartition("_")[0]
    return family if family in units and variable not in units else ""


def _numbers(labels: dict[int, str]) -> dict[str, float]:
    found = (re.fullmatch(r"[^0-9]*([0-9]{1,9})", label) for label in labels.values())
    return {match[0]: int(match[1]) for match in found if match}


def _with_steps(frame: pl.DataFrame) -> pl.DataFrame:
    time = pl.col("time")
    if frame.schema["time"] == pl.Date:
        frame = frame.with_columns(time.dt.year() + time.dt.month() / 12)
    return frame.with_columns((time * 12).round().cast(pl.Int64).alias(STEP))


def _key_faults(name: str, key: list[str], frame: pl.DataFrame) -> Iterator[Fault]:
    if "time" in frame.columns:
        frame = _with_steps(frame)
        off_grid = (pl.col("time") * 12 - pl.col(STEP)).abs() > 0.06
        cause = Message("is not a whole number of months")
        yield from row_faults(frame, name, off_grid, "time", cause)
        frame = frame.with_columns(time=pl.col(STEP) / 12)
    yield from repeat_faults(frame, name, key)
