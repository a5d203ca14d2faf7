import datetime
import tomllib

import polars as pl
import pytest

import perenne
from perenne.examples import ExampleOptions, example_files, write
from tests.company.parts.companies import codes

col = pl.col
SMALL = {"scenarios.count": 16, "scenarios.years": 12, "engine.threads": 1}
KINDS = ["valuation", "sensitivities", "regimes", "orsa", "reverse_stress"]


def written(folder, policies=60, bonds=12, date=None):
    write(example_files(ExampleOptions("company", policies, bonds, date), KINDS), folder)
    return folder


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return written(tmp_path_factory.mktemp("company"))


def test_it_is_built_on_the_markets_averages(tmp_path):
    # ACPR, Analyses et synthèses 179 and 180: individual euro contracts in 2025.
    folder = written(tmp_path, 20_000, 600)
    products = tomllib.loads((folder / "assumptions.toml").read_text("utf-8"))["products"]
    policies = pl.read_csv(folder / "policies.csv", infer_schema_length=None)
    savings = policies.filter(col("euro_fund").is_null()).to_dicts()

    def mean(rate):
        total = sum(row["euro_reserve"] for row in savings)
        return (
            sum(row["euro_reserve"] * rate(row, products[row["product"]]) for row in savings)
            / total
        )

    def surrenders(row, product):
        return product["lapse"][min(row["seniority"], 24)] + product["partial_surrender"][0]

    held = pl.read_csv(folder / "assets.csv", infer_schema_length=None)
    rates = {"equity": 0.02, "property": 0.035, "cash": 0.02}
    others = col("market_value") * col("asset_type").replace_strict(rates, default=0.0)
    income = (col("nominal") * col("coupon_rate")).fill_null(0) + others
    fund = held.filter(col("euro_fund").is_null())
    assert fund.select(income.sum() / col("book_value").sum()).item() == pytest.approx(
        0.028, abs=0.001
    )
    assert len(products) >= 40
    assert mean(lambda row, _: row["guaranteed_rate"]) == pytest.approx(0.0032, abs=0.0004)
    assert mean(lambda _, product: product["fee"]) == pytest.approx(0.0063, abs=0.0002)
    assert mean(surrenders) == pytest.approx(0.044, abs=0.002)


@pytest.mark.parametrize("date", [None, datetime.date(2026, 9, 30)])
def test_it_has_every_part_and_passes_its_exact_checks_at_any_quarters_end(tmp_path, date):
    result = perenne.run(written(tmp_path, date=date) / "valuation.toml", SMALL)
    assert set(result.tables["fund_figures"]["euro_fund"]) == {"general", "per", "shareholders"}
    assert {"debts", "treaties", "ring_fencing", "protection_values"} <= set(result.tables)
    assert result.metrics["scr_health"] > 0
    sampled = ("stochastic_leak", "martingale")
    assert not [c.name for c in result.checks if not c.passed and not c.name.startswith(sampled)]
    assert "equity_includes_debts" not in codes(result)


@pytest.mark.parametrize(
    ("study", "changes", "table"),
    [
        ("stresses", {}, "sensitivities"),
        ("regimes", {}, "regime_bridge"),
        (
            "orsa",
            {"horizon": 2027, "driver_years": [], "pathways": ["baseline"]},
            "orsa_fund_figures",
        ),
    ],
)
def test_every_study_takes_it(small, study, changes, table):
    assert len(perenne.run(small / f"{study}.toml", SMALL | changes).tables[table]) > 1
