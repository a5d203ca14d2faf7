"""Tables with a column for each series, year, tenor or sex, read as long ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.columns import Column, Foreign
from perenne.formats.reading.headers import Header, settle_unit
from perenne.formats.reading.tables import Rules, Table, examine_table, in_row_order
from perenne.formats.reading.units import POWERS, split_unit, unit_named
from perenne.messages import Message

LABEL = "label"


def read_wide(
    source: Source,
    header: Header,
    keys: Sequence[Column],
    labels: Mapping[int, str],
    value: Column,
    rules: Rules | None = None,
    *,
    foreign: Sequence[Foreign] = (),
    unit: str = "",
) -> Table:
    """The `keys`, then `label` and the `value` under it, for each cell at the labels' positions.

    A reading's unit or codes for `value` apply to every label that has none of its own. `unit` is
    the one that the layout gives. `rules` see the rows of the file, with their keys.
    """
    reading, own = source.reading, {column.name for column in keys}
    header = replace(
        header,
        positions={name: at for name, at in header.positions.items() if name in own},
        units=dict(header.units),
        faults=[fault for fault in header.faults if fault.column in own],
    )
    spread = {}
    for position, label in labels.items():
        apart = label in reading.units or label in reading.values
        column = replace(value, name=f"@{position}", key=label if apart else value.name)
        header.positions[column.name], spread[column] = position, label
        written = unit_named((split_unit(label) or ("", ""))[1]) or ""
        settle_unit(header, column, written if POWERS.get(written, 0) < 0 else unit, reading)
    names = {column.name: label for column, label in spread.items()}
    table = examine_table(source, (*keys, *spread), rules, header=header, foreign=foreign)
    faults = [replace(f, column=names.get(f.column or "", f.column)) for f in table.faults]
    if faults := [*faults, *_repeated_labels(header, labels)]:
        raise InputError(*in_row_order(faults))
    frame = table.frame.unpivot(
        list(names), index=[*(key.name for key in keys), ROW], variable_name=LABEL, value_name="@"
    )
    frame = frame.with_columns(pl.col(LABEL).replace_strict(names)).rename({"@": value.name})
    in_decimals = frozenset(names[name] for name in table.in_decimals if name in names)
    return Table(frame, table.notes, in_decimals=in_decimals)


def _repeated_labels(header: Header, labels: Mapping[int, str]) -> list[Fault]:
    first = {label: position for position, label in sorted(labels.items(), reverse=True)}
    cause = Message("heads two columns; keep one")
    return [header.fault(cause, label) for at, label in labels.items() if first[label] != at]
