"""INSEE's yearly death probabilities (quotients de mortalité), by age reached in the year."""

import re

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Faults
from perenne.formats.reading.cells import decimal_marks, parse_numbers, plain, trimmed
from perenne.formats.reading.files import refusal
from perenne.formats.reading.sheets import Sheet, sheets
from perenne.formats.reading.tables import repeat_faults, row_faults
from perenne.messages import Message

_PER = 100_000


def read_death_probabilities(source: Source) -> Dataset:
    """Rows of `territory` (france or metropolitan), `sex`, `year`, `age` and `probability`."""
    source.published_in(probability="per_100000", qx="per_100000")
    found = _tables(source)
    if not found:
        raise refusal(
            source.name, Message("has no sheet of quotients de mortalité by year and age")
        )
    faults = Faults()
    frames = []
    for sheet, row in found:
        with faults.gathering():
            frames.append(_read_sheet(sheet, row))
    faults.raise_any()
    table = pl.concat(frames)
    faults.extend(repeat_faults(table, source.name, ["year", "territory", "sex", "age"]))
    faults.raise_any()
    notes = [Message("Read as INSEE's death probabilities per 100,000, by age reached in the year")]
    if years := table.filter("provisional")["year"].unique().sort().to_list():
        notes.append(Message("Provisional years: {years}", years=years))
    return Dataset("death_probabilities", source.name, table.drop("provisional"), notes=(*notes,))


def _age(label: str) -> int | None:
    match = re.fullmatch(r"([0-9]{1,3})ans?", plain(label))
    return int(match[1]) if match else None


def _title(sheet: Sheet, row: int) -> str:
    return plain(" ".join(cell for cells in sheet.head[: row - 1] for cell in cells))


def _tables(source: Source) -> list[tuple[Sheet, int]]:
    """Each sheet of probabilities, and its row of ages."""
    return [
        (sheet, row)
        for sheet in sheets(source)
        for row, cells in enumerate(sheet.head[:15], start=1)
        if sum(_age(cell) is not None for cell in cells) > 1 and "quotient" in _title(sheet, row)
    ]


def _read_sheet(sheet: Sheet, row: int) -> pl.DataFrame:
    name = f"{sheet.source}, sheet {sheet.name}" if sheet.name else sheet.source
    title = _title(sheet, row)
    if "pour100000" not in title or "ageatteint" not in title:
        raise refusal(
            name, Message("does not say that it is per 100,000 and by age reached in the year")
        )
    if ("femmes" in title) == ("hommes" in title):
        raise refusal(name, Message("has a title that names no single sex"))
    ages = {str(i): age for i, age in enumerate(map(_age, sheet.head[row - 1])) if age is not None}
    label = pl.col(str(max(int(next(iter(ages))) - 1, 0)))
    cells = (
        sheet.cells(row)
        .filter(pl.any_horizontal(pl.col(list(ages)).is_not_null()))
        .select(ROW, *ages, label=label.str.strip_chars())
        .unpivot(index=[ROW, "label"], variable_name="position")
    )
    written = trimmed(cells["value"]).replace("nd", None)
    frame = cells.select(
        ROW,
        territory=pl.lit("metropolitan" if "metropolitaine" in title else "france"),
        sex=pl.lit("female" if "femmes" in title else "male"),
        year=pl.col("label").str.extract(r"^([12][0-9]{3})( ?\([pr]\))?$").cast(pl.Int64),
        age=pl.col("position").replace_strict(ages, return_dtype=pl.Int64),
        probability=parse_numbers(written, decimal_marks([written])).values / _PER,
        provisional=pl.col("label").str.contains("(p)", literal=True),
    )
    faults = Faults()
    undated = frame.with_columns(year=cells["label"]).filter(frame["year"].is_null())
    faults.extend(
        row_faults(undated, name, pl.col(ROW).is_first_distinct(), "year", Message("is not a year"))
    )
    shown = frame.with_columns(probability=written, valid=pl.col("probability").is_between(0, 1))
    wrong = pl.col("probability").is_not_null() & ~pl.col("valid").fill_null(False)
    faults.extend(
        row_faults(
            shown,
            name,
            wrong,
            "probability",
            lambda row: Message("is not a number from 0 to 100,000, at age {age}", age=row["age"]),
        )
    )
    faults.raise_any()
    return frame.drop_nulls("probability")


KIND = DatasetKind(
    "death_probabilities",
    "INSEE's death probabilities by year, age and sex",
    read_death_probabilities,
    lambda source: bool(_tables(source)),
)
