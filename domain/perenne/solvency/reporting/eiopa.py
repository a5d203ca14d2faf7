"""EIOPA's data point model: which cells exist, and what they are called."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import polars as pl

from perenne.solvency.rules.regime import Regime

TAXONOMIES = {"2026": "2.8.2", "2027": "2.10.0"}
"""That which goes with each regime."""

Address = tuple[str, str, str]
"""A table code, a row code and a column code."""
Sheets = dict[str | None, dict[Address, float | str]]
"""The cells of the company, under None, and of each ring-fenced fund and the remaining part."""

UNKNOWN = float("nan")
"""The value of a cell that the company must fill, but Perenne cannot."""

YES, NO_SIMPLIFICATION = "s2c_AP:x55", "s2c_AP:x34"
NONE_OF_THE_SIMPLIFICATIONS = "9"


@dataclass(frozen=True)
class Heading:
    label: str
    parent: str | None
    order: int


def taxonomy_of(regime: Regime) -> str:
    return TAXONOMIES[regime.name]


@cache
def extract(name: str) -> pl.DataFrame:
    """One of the tables in `data/`, by its name without the extension."""
    content = (files("perenne.solvency.reporting") / "data" / f"{name}.csv").read_bytes()
    return pl.read_csv(content, infer_schema=False).with_columns(pl.all().replace("", None))


@cache
def template_of(table: str) -> str:
    """The annual form goes by the template's own name; a quarterly one keeps its variant."""
    template, variant, _ = table.rsplit(".", 2)
    return template if variant == "01" else f"{template}.{variant}"


@cache
def headings() -> dict[tuple[str, str], Heading]:
    """Of rows and columns, by table and code."""
    rows = extract("codes").select("table_code", "code", "label", "parent_label").rows()
    return {(t, code): Heading(text, parent, n) for n, (t, code, text, parent) in enumerate(rows)}


@cache
def grids(taxonomy: str) -> dict[str, dict[tuple[str, str], str]]:
    """By template: the table of each crossing of a row and a column that may be filled."""
    found: dict[str, dict[tuple[str, str], str]] = {}
    rows = extract("codes").select("table_code", "code", f"columns_{taxonomy}").drop_nulls()
    for table, row, columns in rows.rows():
        grid = found.setdefault(template_of(table), {})
        grid.update({(row, column): table for column in columns.split()})
    return found
