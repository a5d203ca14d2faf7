"""The manual lists the columns, settings and limits that the code has."""

from pathlib import Path

import msgspec
import pytest

from perenne.calibration.mortality.climate.weather import HEAT_VARIABLES
from perenne.calibration.mortality.settings import (
    ClimateSettings,
    IndexSettings,
    MortalitySettings,
    VectorBorne,
)
from perenne.datasets import Reading
from perenne.formats import settings
from perenne.formats.insurer import shock_sets
from perenne.formats.insurer.assets.templates import asset_lists, derivative_lists, tripartite
from perenne.formats.mortality import xtbml
from perenne.formats.mortality.mortality_tables import REGULATORY_TABLES
from perenne.formats.reading import files, sheets, tables
from perenne.formats.reading.sheets import workbooks
from perenne.studies.mortality import KIND
from tests.manual.reference import columns

DOCS = Path(__file__).resolve().parents[2] / "docs"
READERS = (
    *("insurer.policies", "insurer.assets.holdings", "insurer.shock_sets"),
    *("mortality.table_layouts", "mortality.populations"),
    *("climate.temperatures", "climate.emissions"),
    *("mortality.attributed_deaths", "insurer.lapse_tables"),
    *("insurer.past.movements", "insurer.past.credited_rates", "insurer.protection"),
)


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("reader", READERS)
def test_the_manual_has_each_tables_columns(reader):
    assert columns(reader) + "\n\n" in page("inputs.md")


def test_the_manual_has_the_columns_of_the_derivatives():
    assert columns("insurer.assets.derivatives") + "\n\n" in page("hedges.md")


def test_the_manual_has_each_risks_selectors_and_sizes():
    rows = {
        line.split("`")[1]: line for line in page("inputs.md").splitlines() if line[:3] == "| `"
    }
    for risk, selectors in shock_sets.SELECTORS.items():
        low, high = shock_sets.SIZES[risk]
        assert f"| {', '.join(selectors)} | {low:g} to {high:g} |" in rows[risk]


def test_the_manual_has_the_limits_and_the_regulatory_tables():
    limits = files.MAX_BYTES, files.MAX_EXPANSION, sheets.MAX_ROWS, sheets.MAX_COLUMNS
    limits += workbooks.MAX_CELLS, workbooks.MAX_SHEET_CELLS, tables.MAX_FAULTS, sheets.HEAD_ROWS
    limits += files.MAX_MEMBERS, sheets.MAX_LINE, settings.MAX_SETTINGS_BYTES, settings.MAX_NESTING
    limits += xtbml.MAX_CHARACTERS, xtbml.MAX_TAGS, xtbml.MAX_DEPTH
    expected = [f" {limit:,} " for limit in limits] + [f"`{name}`" for name in REGULATORY_TABLES]
    assert [words for words in expected if words not in page("inputs.md")] == []


def test_the_manual_has_every_key_of_a_reading_and_every_field_of_the_templates():
    assert all(f"| `{key}` |" in page("inputs.md") for key in Reading.__struct_fields__)
    fields = [
        column.name.split("_")[0]
        for column in (*asset_lists.TEMPLATE, *derivative_lists.TEMPLATE, *tripartite.COLUMNS)
    ]
    assert [name for name in fields if f"`{name}`" not in page("asset-templates.md")] == []


def test_the_mortality_page_names_every_key_variable_and_table():
    names = [*KIND.inputs, *KIND.tables, *HEAT_VARIABLES]
    groups = {"": MortalitySettings, "index.": IndexSettings, "climate.": ClimateSettings}
    for prefix, group in (groups | {"vector_borne.": VectorBorne}).items():
        names += [prefix + field.name for field in msgspec.structs.fields(group)]
    absent = {name for name in names if f"`{name}`" not in page("mortality.md")}
    assert absent <= {"index", "climate", "vector_borne"}
