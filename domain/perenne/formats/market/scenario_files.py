"""Users' economic scenarios, in three layouts, as one table with a row for each scenario and date.

The variables are `deflator`, `equity`, `property` and `inflation`; bonds of any terms, as `zc_N`
(price), `rate_N` (yearly spot rate) or `year_end_N` (price of the bond that pays at the Nth coming
year-end); and optionally `sector:NAME`, `dividend_yield` and `replicate`.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import (
    MAX_FAULTS,
    has_columns,
    read_table,
    repeat_faults,
    row_faults,
)

# fmt: off
SCENARIO = Column("scenario", "integer", "The scenario's number", required=True,
                  aliases=("simulation", "trial", "path", "trajectoire"))
TIME = Column("time", "number", "Years since the opening date", required=True, minimum=0,
              maximum=150, aliases=("year", "annee", "temps", "t"))
VARIABLE = Column("variable", "text", "The variable's name", required=True)
VALUE = Column("value", "number", "Its value", required=True, aliases=("valeur",))
# fmt: on
INDICES = ("equity", "property", "inflation")
SECTOR = "sector:"
_NAMES = {
    **{plain(name): name for name in ("deflator", *INDICES, "dividend_yield", "replicate")},
    "deflateur": "deflator",
    "actions": "equity",
    "immobilier": "property",
    "realestate": "property",
    "cpi": "inflation",
}
_BOND = re.compile(r"(zc|rate|yearend)([1-9][0-9]{0,2})")
_STEP = "step"


def variable_named(text: str) -> str | None:
    """The one spelling of a variable, or None if it is not known."""
    prefix, colon, name = text.partition(":")
    if colon and plain(prefix) in ("sector", "secteur") and name.strip():
        return SECTOR + name.strip()
    if bond := _BOND.fullmatch(plain(text)):
        return f"{bond[1].replace('yearend', 'year_end')}_{bond[2]}"
    return _NAMES.get(plain(text))


def bond_columns(names: Sequence[str]) -> dict[int, str]:
    """The columns that give bonds, by term."""
    bonds = ((_BOND.fullmatch(plain(name)), name) for name in names)
    return dict(sorted((int(match[2]), name) for match, name in bonds if match))


def recognises(source: Source) -> bool:
    deflator = Column("deflator", "number", "", required=True, aliases=("deflateur",))
    region = Column("region", "text", "", required=True)
    by_variable = has_columns(source, (SCENARIO, VARIABLE)) and not has_columns(source, (region,))
    return by_variable or has_columns(source, (SCENARIO, TIME, deflator))


def read_scenarios(source: Source) -> Dataset:
    """Sorted by time and then scenario, with no gap."""
    header = find_header(source, (SCENARIO, TIME, VARIABLE, VALUE))
    if "variable" not in header.positions:
        frame, notes = _read_wide(source, header.others)
    else:
        values, notes = _read_by_variable(source, header.others, "time" in header.positions)
        frame, ignored = _pivoted(source.name, values)
        notes += ignored
    if frame.is_empty():
        raise refusal(source.name, "has a header but no row under it")
    faults = Faults()
    faults.extend(_variable_faults(source.name, frame.columns))
    per_year = 1 if (frame[_STEP] % 12 == 0).all() else 12
    faults.extend(_gaps(source.name, frame, per_year))
    faults.raise_any()
    frame = frame.sort(_STEP, "scenario").with_columns(time=pl.col(_STEP) / 12).drop(_STEP)
    faults.extend(_path_faults(source.name, frame))
    faults.raise_any()
    return Dataset("scenario_set", source.name, frame.drop(ROW, strict=False), notes=notes)


def _with_steps(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns((pl.col("time") * 12).round().cast(pl.Int64).alias(_STEP))


def _key_faults(name: str, key: list[str], frame: pl.DataFrame) -> Iterator[Fault]:
    frame = _with_steps(frame)
    months = pl.col("time") * 12
    off_grid = (months - months.round()).abs() > 0.06
    yield from row_faults(frame, name, off_grid, "time", "is not a whole number of months")
    yield from repeat_faults(frame.with_columns(time=pl.col(_STEP) / 12), name, key)


def _read_wide(source: Source, headers: list[str]) -> tuple[pl.DataFrame, tuple[str, ...]]:
    spellings: dict[str, list[str]] = {}
    for text in headers:
        if name := variable_named(text):
            spellings.setdefault(name, []).append(text)
    columns = [
        Column(name, "number", "A variable", required=True, aliases=tuple(texts))
        for name, texts in spellings.items()
    ]
    rules = partial(_key_faults, source.name, ["scenario", "time"])
    table = read_table(source, (SCENARIO, TIME, *columns), rules)
    return _with_steps(table.frame), table.notes


def _read_by_variable(
    source: Source, headers: list[str], long: bool
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """Scenario, time, variable and value, from a long table or one with a column for each date."""
    if long:
        rules = partial(_key_faults, source.name, ["scenario", "time", "variable"])
        table = read_table(source, (SCENARIO, TIME, VARIABLE, VALUE), rules)
        return _with_steps(table.frame), table.notes
    dates = [text for text in headers if re.fullmatch(r"[0-9]{1,3}([.,][0-9]+)?", text)]
    times = {text: float(text.replace(",", ".")) for text in dates}
    if not times:
        raise refusal(source.name, "has no time column, and no column for each date in years")
    columns = [Column(text, "number", "That date's value", required=True) for text in times]
    table = read_table(source, (SCENARIO, VARIABLE, *columns))
    frame = table.frame.unpivot(dates, index=["scenario", "variable", ROW], variable_name="time")
    frame = frame.with_columns(pl.col("time").replace_strict(times, return_dtype=pl.Float64))
    if faults := list(_key_faults(source.name, ["scenario", "time", "variable"], frame)):
        raise InputError(*dict.fromkeys(faults))
    return _with_steps(frame), table.notes


def _pivoted(name: str, values: pl.DataFrame) -> tuple[pl.DataFrame, tuple[str, ...]]:
    written = {text: variable_named(text) for text in values["variable"].unique().sort()}
    notes = tuple(
        f'Variable "{text}" is not known and was ignored' for text in written if not written[text]
    )
    known = pl.col("variable").replace_strict(written, return_dtype=pl.String)
    values = values.with_columns(known).drop_nulls("variable")
    if values.is_empty():
        raise refusal(name, "has none of the variables deflator, equity, property and inflation")
    if faults := repeat_faults(values, name, ["variable", "scenario", _STEP]):
        raise InputError(*faults)
    frame = values.pivot("variable", index=["scenario", _STEP], values="value")
    return frame.with_columns(time=pl.col(_STEP) / 12), notes


def _variable_faults(name: str, columns: list[str]) -> Iterator[Fault]:
    for variable in ("deflator", *INDICES):
        if variable not in columns:
            yield Fault(name, "this variable is missing", column=variable)
    families = {column.rpartition("_")[0] for column in columns if bond_columns([column])}
    if len(families) != 1:
        yield Fault(name, "needs bonds in exactly one of the forms zc_N, rate_N and year_end_N")


def _gaps(name: str, frame: pl.DataFrame, per_year: int) -> Iterator[Fault]:
    last = int(frame[_STEP].to_numpy().max())
    if last == 0 or last % 12:
        yield Fault(name, "must end after a whole number of years", None, "time", f"{last / 12:g}")
        return
    expected = set(range(0, last + 1, 12 // per_year))
    steps = frame.group_by("scenario").agg(_STEP).sort("scenario")
    short = steps.filter(pl.col(_STEP).list.len() < len(expected))
    for scenario, present in short.head(MAX_FAULTS).iter_rows():
        missing = sorted(expected - set(present))
        more = f" and {len(missing) - 1} later dates" * (len(missing) > 1)
        yield Fault(name, f"scenario {scenario} has a gap: it lacks time {missing[0] / 12:g}{more}")
    if short.height > MAX_FAULTS:
        yield Fault(name, f"{short.height - MAX_FAULTS:,} more scenarios have gaps")
    for column in frame.columns:
        if frame[column].null_count():
            yield _first(name, frame, pl.col(column).is_null(), column, "has a gap")


def _path_faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    opening = pl.col("time") == 0
    for column in filter(variable_named, frame.columns):
        value = pl.col(column)
        if column == "replicate":
            rules = [(value != value.first().over("scenario"), "changes along its scenario")]
        elif column.startswith("rate_") or column == "dividend_yield":
            rules = [(~value.is_between(-0.5, 1), "is not from -0.5 to 1; rates are decimals")]
        else:
            rules = [(value <= 0, "is not positive; give prices and index levels, not returns")]
        if column != "replicate":
            differs = opening & ((value - value.first()).abs() > 1e-9 * value.abs())
            rules.append((differs, "differs from the first scenario's opening value"))
        if column == "deflator":
            rules.append((opening & ((value - 1).abs() > 1e-9), "must open at 1"))
        for where, cause in rules:
            if frame.select(where.any()).item():
                yield _first(name, frame, where, column, cause)


def _first(name: str, frame: pl.DataFrame, where: pl.Expr, column: str, cause: str) -> Fault:
    """The first place at which a rule is broken, and how many others there are."""
    broken = frame.filter(where)
    first = broken.row(0, named=True)
    place = f"scenario {first['scenario']}, time {first['time']:g}"
    more = f", and {broken.height - 1:,} more" * (broken.height > 1)
    value = None if first[column] is None else f"{first[column]:g}"
    return Fault(name, f"{cause} ({place}{more})", first.get(ROW), column, value)
