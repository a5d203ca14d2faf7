"""Users' economic scenarios, from one table or several, with a row for each scenario and date."""

from collections.abc import Iterator

import polars as pl

from perenne.datasets import ROW, Dataset, Source
from perenne.errors import Fault, Faults
from perenne.findings import Finding
from perenne.formats.caveats import with_caveats
from perenne.formats.market.scenario_layouts import (
    FIRST_YEAR,
    INDICES,
    KEYS,
    SCENARIO,
    SECTOR,
    SPREAD,
    STEP,
    TIME,
    VALUE,
    VARIABLE,
    Layout,
    bond_columns,
    variable_named,
)
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import members, reading_key, refusal
from perenne.formats.reading.headers import find_header, find_headers
from perenne.formats.reading.tables import (
    MAX_FAULTS,
    NO_ROW,
    has_columns,
    of_its_own,
    read_table,
    sheets_not_read,
)
from perenne.messages import Message

ROLLED = "one_year_rate"
"""As the constant of a missing deflator: it discounts at each year's one-year rate."""

_KEY = ["scenario", STEP]
_OPENING = pl.col(STEP) == 0


def recognises(source: Source) -> bool:
    region = Column("region", "text", "", required=True)
    deflator = Column("deflator", "number", "", required=True, aliases=("deflateur",))
    files = members(source)
    if any(has_columns(file, (region,)) for file in files):
        return has_columns(source, (SCENARIO, TIME, deflator))
    layouts = [layout for file in files for layout in _layouts(file)]
    by_variable = any(has_columns(file, (SCENARIO, VARIABLE)) for file in files)
    return by_variable or len(layouts) > 1 or has_columns(source, (SCENARIO, TIME, deflator))


def read_scenarios(source: Source) -> Dataset:
    """Sorted by time and then scenario, with no gap."""
    frames, notes = _tables(source)
    frame = _joined(source.name, frames)
    if frame.is_empty():
        raise refusal(source.name, NO_ROW)
    if (first := int(frame[STEP].to_numpy().min())) >= 12 * FIRST_YEAR:
        frame = frame.with_columns(pl.col(STEP) - first)
        notes.append(Message("Times were counted from the first of the file's years or dates"))
    frame = frame.sort(STEP, "scenario").with_columns(time=pl.col(STEP) / 12)
    faults = Faults()
    frame = _with_constants(source, frame, notes, faults)
    returns = [name for name, unit in source.reading.units.items() if unit == "returns"]
    for name in returns:
        if name not in frame.columns or not _is_index(name):
            key = reading_key("units", name)
            cause = Message("is not a unit of this column; correct {key}", key=key)
            faults.add(Fault(source.name, cause, column=name, value="returns"))
    faults.raise_any()
    source.columns_read.update(returns)
    frame = frame.with_columns(pl.when(_OPENING).then(0.0).otherwise(x).alias(x) for x in returns)
    faults.extend(_variable_faults(source.name, frame.columns))
    faults.extend(_gaps(source.name, frame, 1 if (frame[STEP] % 12 == 0).all() else 12))
    faults.raise_any()
    faults.extend(_path_faults(source.name, frame, returns))
    faults.raise_any()
    if returns:
        frame = frame.with_columns((pl.col(returns) + 1).cum_prod().over("scenario"))
        notes.append(Message("The returns of {names:and} were compounded", names=returns))
    table = frame.select("scenario", "time", pl.exclude(*_KEY, "time", ROW))
    return with_caveats(Dataset("scenario_set", source.name, table, notes=(*dict.fromkeys(notes),)))


def _layouts(file: Source) -> list[Layout]:
    layouts = (Layout(file, header) for header in find_headers(file, KEYS))
    return [layout for layout in layouts if layout.read]


def _tables(source: Source) -> tuple[list[pl.DataFrame], list[str]]:
    """Of every file of an archive, and of each sheet that holds scenarios."""
    faults, tables, notes = Faults(), [], []
    for file in members(source):
        with faults.gathering():
            layouts = _layouts(file) or _refuse_layout(file)
            tables += [layout.read() for layout in layouts if layout.read]
            notes += sheets_not_read(file, [layout.header.sheet.name for layout in layouts])
    faults.raise_any()
    notes = [*(note for table in tables for note in of_its_own(table.notes)), *notes]
    return [table.frame for table in tables], notes


def _refuse_layout(file: Source) -> list[Layout]:
    """Say which column lacks, or else which variables."""
    header = find_header(file, KEYS)
    if not header.has("scenario") or (header.has("time") and header.has("variable")):
        read_table(file, (SCENARIO, TIME, *[VARIABLE, VALUE] * header.has("variable")))
    if not header.has("time") and header.has("variable"):
        raise refusal(
            file.name, Message("has no time column, and no column for each date in years")
        )
    cause = Message(
        "names no variable, such as deflator or equity: give each one's header in {columns}, or "
        "for a file of one variable, what its name stands for in {values}",
        columns=reading_key("columns"),
        values=reading_key("values", "variable"),
    )
    raise refusal(file.name, cause)


def _joined(name: str, frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Tables of the same variables follow one another, and the others stand side by side."""
    if len(frames) == 1:
        return frames[0]
    alike: dict[frozenset[str], list[pl.DataFrame]] = {}
    for frame in frames:
        alike.setdefault(frozenset(frame.columns) - {ROW}, []).append(frame.drop(ROW, strict=False))
    whole, *others = parts = [pl.concat(each, how="diagonal") for each in alike.values()]
    seen: set[str] = set()
    for part in parts:
        variables = set(part.columns) - set(_KEY)
        if twice := variables if part.select(_KEY).is_duplicated().any() else variables & seen:
            cause = Message(
                "gives {variable} in several tables; keep one of the files, or set {key}",
                variable=min(twice),
                key=reading_key("sheet"),
            )
            raise refusal(name, cause)
        seen |= variables
    for part in others:
        whole = whole.join(part, on=_KEY, how="full", coalesce=True)
    return whole


def _with_constants(
    source: Source, frame: pl.DataFrame, notes: list[str], faults: Faults
) -> pl.DataFrame:
    for name, value in source.reading.constants.items():
        if variable_named(name) != name:
            continue
        source.columns_read.add(name)
        key = reading_key("constants", name)
        if name in frame.columns:
            faults.add(
                Fault(source.name, Message("is in the file, so remove {key}", key=key), None, name)
            )
        elif (name, value) == ("deflator", ROLLED):
            frame = frame.with_columns(deflator=_rolled(source.name, frame))
            notes.append(
                Finding(
                    "deflator_deduced",
                    "note",
                    "The deflator was built from each year's one-year rate; the martingale checks "
                    "show whether the scenarios were made for it.",
                )
            )
        elif isinstance(value, str):
            cause = Message("{cause} (in {key})", cause=Message("is not a number"), key=key)
            faults.add(Fault(source.name, cause, column=name, value=value))
        else:
            frame = frame.with_columns(pl.lit(value, pl.Float64).alias(name))
            notes.append(
                Message('Column {column} is "{value}" on every row', column=name, value=str(value))
            )
    faults.raise_any()
    return frame


def _rolled(name: str, frame: pl.DataFrame) -> pl.Expr:
    bond = bond_columns(frame.columns).get(1)
    if bond is None or (frame[STEP] % 12 > 0).any():
        cause = Message("needs yearly dates and a one-year bond, for a deflator to be built")
        raise refusal(name, cause)
    price = 1 / (1 + pl.col(bond)) if bond.startswith("rate") else pl.col(bond)
    return price.shift(fill_value=1.0).cum_prod().over("scenario")


def _is_index(variable: str) -> bool:
    return variable in INDICES or variable.startswith(SECTOR)


def _variable_faults(name: str, columns: list[str]) -> Iterator[Fault]:
    for variable in ("deflator", *INDICES):
        if variable not in columns:
            cause = Message(
                "this variable is missing; give its header in {key}, or a value in {constant}",
                key=reading_key("columns", variable),
                constant=reading_key("constants", variable),
            )
            if variable == "deflator":
                cause = Message(
                    "this variable is missing; give its header in {key}, or to discount at each "
                    "year's one-year rate, set {constant} to one_year_rate",
                    **cause.values,
                )
            yield Fault(name, cause, column=variable)
    families = {column.rpartition("_")[0] for column in columns if bond_columns([column])}
    if len(families) != 1:
        cause = Message("needs bonds in exactly one of the forms zc_N, rate_N and year_end_N")
        yield Fault(name, cause)


def _gaps(name: str, frame: pl.DataFrame, per_year: int) -> Iterator[Fault]:
    last = int(frame[STEP].to_numpy().max())
    if last == 0 or last % 12 or last > 12 * (TIME.maximum or 0):
        cause = Message("must end after a whole number of years, 150 at most")
        yield Fault(name, cause, None, "time", f"{last / 12:g}")
        return
    expected = set(range(0, last + 1, 12 // per_year))
    steps = frame.group_by("scenario").agg(STEP).sort("scenario")
    short = steps.filter(pl.col(STEP).list.len() < len(expected))
    for scenario, present in short.head(MAX_FAULTS).iter_rows():
        missing = sorted(expected - set(present))
        cause = Message(
            "scenario {scenario} has a gap: it lacks time {time:g}",
            scenario=scenario,
            time=missing[0] / 12,
        )
        later = Message("{cause} and {count} later dates", cause=cause, count=len(missing) - 1)
        yield Fault(name, later if missing[1:] else cause)
    if (more := short.height - MAX_FAULTS) > 0:
        yield Fault(name, Message("{count:,} more scenarios have gaps", count=more))
    for column in frame.columns:
        if frame[column].null_count():
            yield _first(name, frame, pl.col(column).is_null(), column, Message("has a gap"))


def _path_faults(name: str, frame: pl.DataFrame, returns: list[str]) -> Iterator[Fault]:
    for column in filter(variable_named, frame.columns):
        for where, cause in _rules(column, column in returns):
            if frame.select(where.any()).item():
                yield _first(name, frame, where, column, cause)
                break


def _rules(column: str, are_returns: bool) -> Iterator[tuple[pl.Expr, str]]:
    value = pl.col(column)
    if column == "replicate":
        yield value != value.first().over("scenario"), Message("changes along its scenario")
        return
    if are_returns:
        yield (value <= -1) | (value > 4), Message("is not a return above -1 and up to 4")
    elif column.startswith(("rate_", SPREAD)) or column == "dividend_yield":
        yield ~value.is_between(-0.5, 1), Message("is not from -0.5 to 1; rates are decimals")
    elif _is_index(column):
        first_step = pl.col(STEP) == pl.col(STEP).filter(~_OPENING).min()
        collapse = first_step & (value.filter(first_step).median() < 0.3 * value.first())
        yield (
            (value <= 0) | collapse,
            Message(
                "is no level of an index; if the column holds returns, set {key} to returns",
                key=reading_key("units", column),
            ),
        )
    else:
        yield value <= 0, Message("is not positive; give prices and index levels, not returns")
    differs = _OPENING & ((value - value.first()).abs() > 1e-9 * value.abs())
    yield differs, Message("differs from the first scenario's opening value")
    if column == "deflator":
        yield _OPENING & ((value - 1).abs() > 1e-9), Message("must open at 1")


def _first(name: str, frame: pl.DataFrame, where: pl.Expr, column: str, cause: str) -> Fault:
    """The first place at which a rule is broken, and how many others there are."""
    broken = frame.filter(where)
    first = broken.row(0, named=True)
    place = Message(
        "scenario {scenario}, time {time:g}", scenario=first["scenario"], time=first["time"]
    )
    if broken.height > 1:
        place = Message("{place}, and {count:,} more", place=place, count=broken.height - 1)
    value = None if first[column] is None else f"{first[column]:g}"
    cause = Message("{cause} ({place})", cause=cause, place=place)
    return Fault(name, cause, first.get(ROW), column, value)
