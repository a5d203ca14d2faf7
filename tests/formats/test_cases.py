"""The small inputs on which version 0.1.0 failed, each with the value that its script states."""

import os
import subprocess
import sys

import polars as pl
import pytest

import perenne
from perenne.climate.pathways.ngfs import NgfsSettings, pathway_rows
from tests.formats.writing import faults

QUICK = {"scenarios.count": 16}


@pytest.fixture
def case(shared, monkeypatch):
    def enter(name):
        monkeypatch.chdir(shared / "cases/files" / name)

    return enter


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.mark.parametrize(
    ("name", "file", "reading", "expected"),
    [
        ("insee-series", "valeurs.csv", None, (8, 117.2, "2023-12-31")),
        ("investing-french-daily", "indice.csv", None, (10, 1290.5, "2024-01-26")),
        ("investing-french-daily", "indice.csv", {"price": "Dernier"}, (10, 1290.5, "2024-01-26")),
        ("month-names", "indice.csv", None, (6, 105.5, "2023-06-30")),
        ("vendor-gap-marks", "spread.csv", None, (9, 1.29, "2024-01-26")),
        ("yfinance-three-header-rows", "share.csv", None, (10, 59.5, "2024-01-26")),
        ("month-first-without-note", "index.csv", None, (60, 116, "2024-12-01")),
    ],
)
def test_a_market_export_is_one_series(case, name, file, reading, expected):
    case(f"market-exports/{name}")
    table = perenne.read(file, reading=reading and {"columns": reading}).table
    assert table["series"].n_unique() == 1
    assert (table.height, table["value"][-1], str(table["date"][-1])) == expected


def test_adjusted_closes_are_read_before_closes(case):
    case("market-exports/adjusted-close")
    expected = pl.read_csv("share.csv")["Adj Close"]
    assert perenne.read("share.csv").table["value"].to_list() == expected.to_list()


@pytest.mark.parametrize(
    ("name", "column", "reading"),
    [
        ("curve-discount-factors", "spot", None),
        ("curve-in-months", "spot", None),
        ("curve-in-months", "spot", {"units": {"maturity": "plain"}}),
        ("curve-tenor-labels", "swap_rate", None),
    ],
)
def test_a_curve_gives_its_ten_year_rate(case, name, column, reading):
    case(f"units-and-periods/{name}")
    table = perenne.read("curve.csv", reading=reading).table
    assert table.filter(maturity=10)[column].item() == pytest.approx(0.0286, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("basis-points-list", None),
        ("day-count-expiries", None),
        ("matrix-ignores-units", {"units": {"volatility": "per_cent"}}),
    ],
)
def test_swaptions_are_in_decimals_and_whole_years(case, name, reading):
    case(f"units-and-periods/{name}")
    table = perenne.read("vols.csv", "swaptions", reading).table
    assert table.select("expiry", "tenor", "volatility").row(0) == (1, 1, 0.0058)
    assert table["expiry"].to_list() == [1] * 3 + [5] * 3 + [10] * 3


@pytest.mark.parametrize(
    ("name", "workbook", "spot"),
    [
        ("heading-one-column-right", "Qb_SW", 0.023823),
        ("vector-with-19-year-swap", "Qb_SW", 0.023823),
        ("identifier-without-date", "Term_Structures", 0.02382),
    ],
)
def test_eiopas_odd_months_are_read(case, name, workbook, spot):
    case(f"eiopa-months/{name}")
    curve = perenne.read(f"EIOPA_RFR_20251231_{workbook}.xlsx")
    assert curve.table["spot"][9] == pytest.approx(spot, abs=1e-6)
    assert curve.document["date"] == "2025-12-31"


@pytest.mark.parametrize(
    "name", ["footnote-with-separator", "row-of-units", "short-empty-last-line"]
)
def test_a_row_that_is_no_record_is_left_out(case, name):
    case(f"rows-that-are-no-records/{name}")
    assert perenne.read("policies.csv").table["policy_id"].to_list() == [f"E{n}" for n in "123456"]


@pytest.mark.parametrize(
    ("name", "value"),
    [("accrued-coupon", 1_037_260), ("french-words", 245_000), ("two-lots-of-one-isin", 147_000)],
)
def test_an_inventory_has_its_market_value(case, name, value):
    case(f"asset-inventories/{name}")
    assert perenne.read("assets.csv").table["market_value"].sum() == value


def test_four_blocks_are_four_named_tables(case):
    case("mortality-layouts/four-named-blocks")
    first = perenne.read("tables.xlsx").table.filter(age=0).select("table", "qx").rows()
    names = ["XF 99 décès", "XF 99 vie", "XH 99 décès", "XH 99 vie"]
    assert first == list(zip(names, [2e-5, 1.5e-5, 2.6e-5, 2.2e-5], strict=True))


def test_a_life_table_of_the_human_mortality_database_is_read(case):
    case("mortality-layouts/hmd-life-table")
    table = perenne.read("fltper_1x1.txt").table
    assert table.filter(age=60).select("sex", "qx").row(0) == ("F", 0.00609)


def test_women_take_qy(case):
    case("mortality-layouts/qx-qy")
    assert perenne.read("table.csv").digest == perenne.read("table_ref.csv").digest


def test_a_mapping_prevails_in_a_scenario_set(case):
    case("scenario-import/mapping-ignored")
    table = perenne.read("paths.csv", "scenario_set", {"columns": {"equity": "EQ_TRI"}}).table
    assert table["equity"].to_list() == [1, 1, 1.02, 1.02, 1.0404, 1.0404]


def test_a_maturity_date_is_a_term(case):
    case("model-points/maturity-as-date")
    dated = perenne.run("valuation.toml", QUICK)
    termed = perenne.run("valuation.toml", QUICK | {"inputs.policies": "policies_ref.csv"})
    assert dated.metrics == termed.metrics


def test_a_life_born_after_the_table_is_valued_with_a_finding(case):
    case("model-points/born-after-2005")
    assert "born_after_table" in codes(perenne.run("valuation.toml", QUICK))


def test_a_mean_age_is_rounded_with_a_finding(case):
    case("model-points/mean-age")
    assert perenne.read("policies.csv").table.select("age", "seniority").row(0) == (52, 6)
    assert "rounded_years" in codes(perenne.run("valuation.toml", QUICK))


def test_no_sex_is_needed_unless_the_table_tells_the_sexes_apart(case):
    case("model-points/no-sex-column")
    unisex = perenne.run("valuation.toml", QUICK).metrics
    by_sex = QUICK | {"assumptions.products.E.mortality_table": "THTF00-02"}
    (fault,) = faults(perenne.run, "valuation.toml", by_sex)
    key = "reading.policies.constants.sex"
    assert (fault.column, key in fault.cause) == ("sex", True)
    assert perenne.run("valuation.toml", by_sex | {key: "F"}).metrics == unisex


def test_a_table_that_lacks_a_sex_says_so(case):
    case("messages/table-lacks-the-sex")
    (fault,) = faults(perenne.run, "valuation.toml", {"inputs.mortality": "table.csv"})
    assert (fault.row, fault.column, fault.value) == (2, "sex", "F")


def test_a_no_break_space_in_toml_is_a_space(case):
    case("messages/no-break-space-in-toml")
    assert perenne.read("assumptions.toml").document["products"]["E"]["fee"] == 0.006


def test_a_terminal_without_accents_shows_a_file(case):
    case("messages/ascii-locale")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "perenne_api.cli", "inspect", "policies.csv"]
    assert b"pargne" in subprocess.run(command, env=plain, capture_output=True, check=True).stdout


def test_a_relative_difference_of_an_index_needs_no_baseline(case):
    case("ngfs-differences-only/no-baseline-rows")
    rows = pathway_rows(perenne.read("ngfs.csv"), "Sudden", NgfsSettings())
    assert rows.filter(year=2030).select("variable", "value").rows() == [("elasticity", -0.05)]


def test_a_small_population_is_told_that_noise_drives_its_trend(case):
    case("thin-data-no-warning/small-population")

    def found(size):
        inputs = {"deaths": f"deaths{size}.csv", "exposures": f"exposures{size}.csv"}
        study = {"kind": "mortality", "ages": [40, 95], "bootstrap": 20, "draws": 1000}
        return codes(perenne.run(study | {"inputs": inputs}))

    assert "sampling_noise" in found("") - found("_large")
