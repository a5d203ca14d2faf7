"""Results by product, and the value of one year's sales."""

import polars as pl
import pytest

import perenne
from perenne.examples import ExampleOptions, example_files, write
from perenne.fund.explanation.products import product_tables
from tests.fund.funds import valued
from tests.fund.generated import generated
from tests.reports.views import view_of
from tests.web import untranslated

col = pl.col
SMALL = {
    "kind": "valuation",
    "valuation_date": "2025-12-31",
    "scenarios": {"count": 16, "years": 10},
}


@pytest.mark.parametrize("seed", range(500, 508))
def test_a_products_flows_add_up_to_the_values_of_its_contracts(seed):
    fund = valued(**generated(seed))
    values, flows = product_tables(fund.model)
    lines = fund.model.fund.book.lines.with_columns(value=fund.contract_values.by_line)
    expected = dict(lines.group_by("product").agg(col("value").sum()).rows())
    assert dict(values["product", "best_estimate"].rows()) == pytest.approx(expected)
    assert dict(flows.group_by("product").agg(col("net_outgo").sum()).rows()) == pytest.approx(
        expected
    )
    assert values["fdb"].sum() == pytest.approx(sum(fund.base.fdb.values()))


def run(policies, cash, sales=None, tax=0.25, **changes):
    product = {"mortality_factor": 0, "dynamic_lapses": False, "unit_linked_fund": "cash"}
    assumptions = {
        "products": {"euro": product, "units": product | {"unit_linked_fee": 0.01}},
        "unit_linked_funds": {"cash": {"cash": 1}},
        "opening": {"ppe": 50},
        "tax": {"corporate": tax},
    }
    assets = {"holding_id": "C", "asset_type": "cash", "market_value": cash, "book_value": cash}
    inputs = {"assumptions": assumptions, "curve": "builtin:eur-2025-12-31"}
    inputs |= {
        "policies": pl.DataFrame(policies),
        "assets": pl.DataFrame([assets | {"rating": "A"}]),
    }
    return perenne.run(
        SMALL, changes, inputs=inputs | ({"new_business": pl.DataFrame(sales)} if sales else {})
    )


def contract(name, product, euro=0.0, units=0.0):
    life = {"policy_id": name, "product": product, "sex": "F", "age": 50}
    return life | {"euro_reserve": euro, "unit_linked_reserve": units}


OLD = [contract("A", "euro", 1000.0)]


def test_new_units_are_worth_their_fees_less_their_cost_their_risk_margin_and_tax():
    result = run(
        OLD,
        1200.0,
        [contract("A", "units", units=100.0)],
        **{"new_business.acquisition_cost": 0.02},
    )
    items, fees = dict(result.tables["new_business_value"].rows()), 100 * (1 - 0.99**10)
    assert items["reserves_received"] + items["own_best_estimate"] == pytest.approx(fees, rel=1e-3)
    assert items["acquisition_cost"] == -2
    assert -fees < items["risk_margin"] < 0
    assert items["reinsurance_and_surplus_funds"] == pytest.approx(0, abs=1e-9)
    before_tax = fees - 2 + items["effect_on_other_contracts"] + items["risk_margin"]
    assert result.metrics["new_business_value"] == pytest.approx(0.75 * before_tax, rel=2e-3)
    assert result.tables["product_values"]["product", "fdb"].rows() == [
        ("euro", pytest.approx(result.metrics["fdb"]))
    ]


def test_the_value_added_is_that_of_files_which_hold_the_new_contracts():
    sales = [contract("B", "euro", 300.0), contract("C", "units", units=100.0)]
    result, whole = run(OLD, 1200.0, sales), run(OLD + sales, 1500.0).metrics
    for name, metric in {"value": "excess_of_assets", "scr": "scr"}.items():
        expected = whole[metric] - result.metrics[metric]
        assert result.metrics[f"new_business_{name}"] == pytest.approx(expected)
    # The newcomers take part of the PPE that the others would have had.
    assert dict(result.tables["new_business_value"].rows())["effect_on_other_contracts"] > 5
    assert "no_acquisition_cost" in {finding.code for finding in result.findings}


def test_sales_of_an_unknown_product_or_fund_are_refused():
    sales = [
        contract("B", "none", 1.0) | {"euro_fund": None},
        contract("C", "euro", 1.0) | {"euro_fund": "x"},
    ]
    with pytest.raises(perenne.InputError) as refusal:
        run(OLD, 1200.0, sales)
    assert {(f.row, f.column) for f in refusal.value.faults} == {(2, "product"), (3, "euro_fund")}


def test_the_company_example_values_its_sales_and_reports_them_in_both_languages(tmp_path):
    write(example_files(ExampleOptions("company", 200, 20), ["valuation", "orsa"]), tmp_path)
    changes = {"scenarios": SMALL["scenarios"], "inputs.new_business": "new_business.csv"}
    result = perenne.run(tmp_path / "valuation.toml", changes)
    assert not [check for check in result.checks if check.name.startswith("new_business")]
    assert abs(result.metrics["new_business_margin"]) < 0.1
    asked = untranslated.drawn(view_of("valuation", result))
    own = {"Results by product", "Value added", "Effect on other contracts", "New business margin"}
    assert own <= set(asked)
    assert untranslated.lacking(own) == []
