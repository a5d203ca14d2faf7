"""INSEE's three-year life tables: a sheet for each period, and a block of columns for each sex."""

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Faults
from perenne.formats.reading.cells import parse_numbers, plain, trimmed
from perenne.formats.reading.sheets import Sheet, sheets
from perenne.formats.reading.tables import row_faults
from perenne.messages import Message

_SEXES = {"femmes": "F", "hommes": "M"}
_PER = 100_000


def is_life_table(source: Source) -> bool:
    return any(_layout(sheet) for sheet in sheets(source))


def read_life_tables(source: Source) -> pl.DataFrame:
    """`table`, `sex`, `age`, `value` (a probability) and `row`. Sheet 2025 is table INSEE-2025."""
    faults, parts = Faults(), []
    source.published_in(qx="per_100000", age="years")
    for sheet in sheets(source):
        if (layout := _layout(sheet)) is None:
            continue
        below, first, columns = layout
        place = f"{source.name}, sheet {sheet.name}" if sheet.name else source.name
        cells = sheet.cells(below)
        ages = parse_numbers(trimmed(cells[str(first)])).values
        for sex, position in columns.items():
            written = trimmed(cells[str(position)])
            frame = pl.DataFrame({"age": ages, "qx": written, ROW: cells[ROW]}).with_columns(
                value=parse_numbers(written, frozenset(",")).values / _PER
            )
            frame = frame.filter(pl.col("age").is_not_null() | pl.col("qx").is_not_null())
            sound = pl.col("value").is_between(0, 1) & pl.col("age").is_in(
                [*map(float, range(131))]
            )
            cause = Message("is not a number of deaths per 100,000 at a whole age")
            faults.extend(row_faults(frame, place, ~sound.fill_null(False), "qx", cause))
            name = f"INSEE-{sheet.name.strip()}".removesuffix("-")
            parts.append(frame.drop("qx").with_columns(table=pl.lit(name), sex=pl.lit(sex)))
    faults.raise_any()
    return pl.concat(parts).cast({"age": pl.Int64})


def _layout(sheet: Sheet) -> tuple[int, int, dict[str, int]] | None:
    """The header's last row, the position of the ages, and that of each sex's probabilities."""
    for row, (upper, lower) in enumerate(zip(sheet.head[:10], sheet.head[1:], strict=False), 2):
        groups = [plain(text) for text in upper]
        if not {"age", *_SEXES} <= set(groups):
            continue
        columns, group = {}, ""
        for position, text in enumerate(lower):
            group = "".join(groups[position : position + 1]) or group
            if group in _SEXES and plain(text).startswith(
                "quotientdemortaliteenageenanneesrevolues"
            ):
                columns[_SEXES[group]] = position
        if len(columns) == len(_SEXES):
            return row, groups.index("age"), columns
    return None
