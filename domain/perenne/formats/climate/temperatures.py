"""Daily weather from Météo-France, ECA&D, DRIAS or ODRÉ, or from a plain table."""

import re
from dataclasses import dataclass, field, replace

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Faults
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import decoded_text, file_format, refusal, tabulated, unpacked
from perenne.formats.reading.headers import find_header, find_headers
from perenne.formats.reading.tables import quoting, read_dataset, repeat_faults, row_faults
from perenne.formats.reading.unread import lists_unread
from perenne.messages import Message

TEMPERATURES = ("minimum", "maximum", "mean")
MEASURES = (*TEMPERATURES, "rain", "sunshine")


def _celsius(*names: str) -> tuple[str, ...]:
    return (*names[1:], *(f"{name} (°C)" for name in names))


# fmt: off
COLUMNS = (
    Column("station", "text", "A station, a region or a grid point", default="",
           aliases=("num_poste", "staid", "region", "idpoint", "point")),
    Column("date", "date", "The day", required=True, aliases=("aaaammjj",)),
    Column("minimum", "number", "In °C", aliases=_celsius("minimum", "tn", "tmin", "tasminAdjust")),
    Column("maximum", "number", "In °C", aliases=_celsius("maximum", "tx", "tmax", "tasmaxAdjust")),
    Column("mean", "number", "In °C; by default halfway between the two",
           aliases=_celsius("mean", "tm", "tg", "tmoy", "tasAdjust")),
    Column("rain", "number", "In millimetres", aliases=("rr",)),
    Column("sunshine", "number", "In any one unit of time", aliases=("inst",)),
)
_FLAGS = tuple(
    Column(f"{name}_quality", "integer", "", aliases=aliases)
    for name, aliases in zip(
        MEASURES, (("qtn",), ("qtx",), ("qtm", "qtg"), ("qrr",), ("qinst",)), strict=True
    )
)
# fmt: on
_BOUNDS = {**dict.fromkeys(TEMPERATURES, (-70, 60)), "rain": (0, 2000), "sunshine": (0, 1440)}


@dataclass(frozen=True)
class _Publisher:
    """A file's conventions: its code for no value, its flags for a doubtful one, and its units."""

    name: str
    missing: tuple[float, ...] = ()
    doubtful: tuple[int, ...] = ()
    per_unit: int = 1
    offsets: dict[str, float] = field(default_factory=dict)


def read_temperatures(source: Source) -> Dataset:
    """Missing and doubtful values are null."""
    table, publisher = _as_table(source)
    # Other tables' flags are not read, since the same code means valid here and suspect there.
    columns = COLUMNS + _FLAGS if publisher.doubtful else COLUMNS
    dataset = read_dataset("temperatures", table, columns)
    frame = dataset.table.select(
        "station", "date", *(_measured(name, publisher) for name in MEASURES), ROW
    )
    faults = Faults()
    faults.extend(repeat_faults(frame, source.name, ["date", "station"]))
    for name, (low, high) in _BOUNDS.items():
        cause = Message(
            "is not from {low} to {high}; is it in another unit, or a code for no value?",
            low=low,
            high=high,
        )
        faults.extend(
            row_faults(frame, source.name, ~pl.col(name).is_between(low, high), name, cause)
        )
    faults.found = quoting(faults.found, dataset.notes)
    faults.raise_any()
    if all(frame[name].is_null().all() for name in TEMPERATURES):
        raise refusal(source.name, Message("has no minimum, maximum or mean temperature"))
    notes = list(dataset.notes)
    if publisher.name:
        notes = [note for note in notes if not lists_unread(note)]
        notes[0] = Message("Read as {file}", file=publisher.name)
    for name in MEASURES:
        if blanked := frame[name].null_count() - dataset.table[name].null_count():
            notes.append(
                Message(
                    "Column {column}: {count:,} missing or doubtful values were left out",
                    column=name,
                    count=blanked,
                )
            )
    halfway = (pl.col("minimum") + pl.col("maximum")) / 2
    frame = frame.with_columns(pl.col("mean").fill_null(halfway)).sort("station", "date")
    return replace(dataset, table=frame, notes=tuple(notes))


def _measured(name: str, publisher: _Publisher) -> pl.Expr:
    unusable = pl.col(name).is_in(pl.Series(publisher.missing, dtype=pl.Float64).implode())
    if publisher.doubtful:
        unusable |= pl.col(f"{name}_quality").is_in(publisher.doubtful).fill_null(False)
    value = pl.col(name) / publisher.per_unit + publisher.offsets.get(name, 0.0)
    # Rounding keeps 308.15 K on the right side of a threshold of 35 °C.
    return pl.when(~unusable).then(value.round(6))


def _as_table(source: Source) -> tuple[Source, _Publisher]:
    content = unpacked(source)
    if file_format(content) == "text" and b"DRIAS" in content[:1000].replace(b"\x00", b"").upper():
        text = decoded_text(source)
        if text.lstrip().startswith("#"):
            return _drias(source, text)
    names = {name.upper() for name in find_header(source, COLUMNS).names}
    if names & {"Q_TX", "Q_TN", "Q_TG"}:
        return source, _Publisher(
            Message("an ECA&D series, in tenths of a degree"), (-9999,), (1, 9), 10
        )
    if "NUM_POSTE" in names:
        return source, _Publisher(Message("Météo-France's daily station data"), doubtful=(2,))
    return source, _Publisher(
        Message("ODRÉ's regional temperatures") if "TMOY (°C)" in names else ""
    )


def _drias(source: Source, text: str) -> tuple[Source, _Publisher]:
    """Comments give the units, the code for no value and, where no header does, the columns."""
    lines = text.split("\n")
    first = next((i for i, line in enumerate(lines) if line.strip()[:1] not in ("#", "")), 0)
    comments = "\n".join(lines[:first])
    symbols = dict(re.findall(r"Mnemonique (\d+) *: *(\w+)", comments))
    units = dict(re.findall(r"Unite restituee (\d+) *: *(\S+)", comments))
    measures = {alias: column.name for column in COLUMNS for alias in column.aliases}
    offsets = {}
    for number, symbol in symbols.items():
        if symbol.startswith("tas") and (unit := units.get(number, "")) not in ("C", "°C", "degC"):
            if unit != "K":
                raise refusal(
                    source.name,
                    Message(
                        'gives {symbol} in "{unit}"; export it in °C or K', symbol=symbol, unit=unit
                    ),
                )
            offsets[measures.get(symbol.removesuffix("Adjust") + "Adjust", "")] = -273.15
    missing = re.findall(r"parametre manquant \d+ *: *(-?\d+(?:\.\d+)?)", comments)
    layout = re.search(r'Format de la ligne *:\s*#\s*"(.*)"', comments)
    header = layout[1] if layout and lines[first].strip()[:1].isdigit() else ""
    body = "\n".join([*[""] * (first - 1), header, *lines[first:]])
    table = source.rewritten(body) if re.search("[;,]", lines[first]) else tabulated(source, body)
    return table, _Publisher(Message("a DRIAS export"), tuple(map(float, missing)), offsets=offsets)


def _recognises(source: Source) -> bool:
    headers = find_headers(_as_table(source)[0], COLUMNS)
    return any(h.holds(COLUMNS) and {"minimum", "maximum"} & set(h.positions) for h in headers)


KIND = DatasetKind(
    "temperatures", "Daily temperatures by station or region", read_temperatures, _recognises
)
