"""What must hold whatever the products, the assets, the rules and the curve."""

import numpy as np
import pytest

from perenne.company.shock_rows import stress_of
from perenne.company.valued.best_estimate import fund_checks, fund_metrics
from perenne.fund.explanation.checks import asset_return_leaks, book_imbalance
from perenne.fund.explanation.tables import margin_table
from perenne.fund.preparation.contracts import Cover
from perenne.fund.projection import project
from tests.fund.funds import best_estimate, bond, holding, policy, shock, valued
from tests.fund.generated import generated

EXACT = ("deterministic_leak", "asset_return_leak", "books_balance", "contract_values_add_up")
EVERYTHING = (
    {"risk": "interest", "size": 0.01},
    {"risk": "assets", "size": -0.1},
    {"risk": "mortality", "size": 0.15},
    {"risk": "catastrophe", "size": 0.0015},
    {"risk": "lapse", "size": -0.5, "limit": 0.02},
    {"risk": "mass_lapse", "size": 0.3},
    {"risk": "expense", "size": 0.1},
    {"risk": "expense_inflation", "size": 0.01},
    {"risk": "revision", "size": 0.03},
)


def assert_exact(fund):
    metrics = fund_metrics(fund)
    assert np.isfinite(list(metrics.values())).all()
    failed = [c for c in fund_checks(fund, metrics) if c.name in EXACT and not c.passed]
    assert not failed
    margins = margin_table(fund.model.base.explained.accounts)["present_value"].sum()
    assert margins == pytest.approx(metrics["pvfp"], abs=1e-9 * metrics["assets"], rel=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_a_generated_fund_balances_and_leaks_nothing(seed):
    assert_exact(valued(**generated(seed)))


@pytest.mark.parametrize("seed", range(100, 120))
def test_a_shocked_fund_balances_and_leaks_nothing(seed):
    model = valued(**generated(seed)).model
    stress = stress_of(shock(*EVERYTHING), model)
    case = model.case(stress, [Cover(stress.everyone)])
    central = model.central(case, explain=True)
    paid = central.all_payments[0] + (case.hedges.time_value if case.hedges else 0.0)
    assert paid == pytest.approx(stress.exposure_values.sum(), rel=1e-9)
    assert book_imbalance(central.explained.accounts) < 1e-9


@pytest.mark.parametrize("seed", range(200, 224))
def test_folded_equals_unfolded(seed):
    arguments = generated(seed)
    twins = [
        row | {"euro_reserve": 2 * row["euro_reserve"], "sex": "F"}
        for row in arguments["contracts"]
    ]
    arguments["contracts"] += twins
    folded, unfolded = valued(**arguments), valued(**arguments, fold=False)
    assert unfolded.model.fund.book.cohort_count >= len(arguments["contracts"])
    assert folded.contract_values.by_line == pytest.approx(
        unfolded.contract_values.by_line, rel=1e-9, abs=1e-8
    )
    risk = [("lapse", 0.5), ("mass_lapse", 0.4), ("mortality", -0.2)][seed % 3]
    rows = shock({"risk": risk[0], "size": risk[1], "adverse_only": True})
    one, other = folded.revalue(rows), unfolded.revalue(rows)
    assert one.contracts_shocked == other.contracts_shocked
    assert one.best_estimate == pytest.approx(other.best_estimate, rel=1e-9, abs=1e-8)
    assert one.fdb == pytest.approx(other.fdb, rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("seed", [2, 6, 10, 14])
def test_the_mean_leak_vanishes_when_every_kind_of_asset_is_a_martingale(seed):
    metrics = fund_metrics(valued(**generated(seed) | {"count": 4000, "years": 10}))
    assert abs(metrics["leak"]) < max(4 * metrics["leak_se"], 1e-4) < 0.005


@pytest.mark.parametrize("seed", range(300, 340))
def test_a_scenario_takes_no_notice_of_those_projected_beside_it(seed):
    wild = {"equity": {"volatility": 0.5}, "hull_white": {"volatility": 0.02}}
    arguments = generated(seed)
    model = valued(**arguments | {"count": 11, "market": arguments.get("market", {}) | wild}).model
    case, market = model.base_case, model.base_case.model.market
    for scenario in range(11):
        paths = {
            name: np.ascontiguousarray(values[..., [scenario]])
            for name, values in market._asdict().items()
            if name not in ("inflation_forward", "spread_loadings")
        }
        alone = case.model._replace(market=market._replace(**paths), explain=True)
        accounts = project(alone, case.opening, 1).explained.accounts
        for item in ("market_assets", "book_assets", "credited", "ppe", "benefits", "dividend"):
            expected = model.base.explained.accounts[item][:, scenario]
            assert accounts[item][:, 0] == pytest.approx(expected, rel=1e-8, abs=1e-6), item


def test_the_thread_count_changes_no_digit():
    one, three = (valued(**generated(2) | {"count": 300, "threads": n}) for n in (1, 3))
    assert np.array_equal(one.model.base.best_estimate, three.model.base.best_estimate)
    assert np.array_equal(one.contract_values.by_line, three.contract_values.by_line)
    assert one.cash_flows.equals(three.cash_flows)


@pytest.mark.parametrize("sharing", ["wealth", "original", "competitor"])
@pytest.mark.parametrize("steps", [1, 12])
def test_a_fund_that_runs_out_of_money_borrows_and_shareholders_make_up_for_it(sharing, steps):
    assumptions = {"products": {"plain": {"lapse": [0.2]}}, "profit_sharing": {"policy": sharing}}
    assets = [bond(30, 30, 30, 0.0, 10), holding("equity", 10)]
    fund = valued(
        [policy(guaranteed_rate=0.045)], assets, assumptions, curve=0.0, years=20, steps=steps
    )
    assert_exact(fund)
    assert (fund.model.base.explained.accounts["market_assets"][-1] < 0).all()
    assert (fund.model.base.shareholders < 0).all()


@pytest.mark.parametrize("sharing", ["wealth", "original", "competitor"])
@pytest.mark.parametrize("contract", [{"term": 2}, {"age": 110}, {"product": "fleeting"}])
def test_a_fund_that_runs_out_of_contracts_still_owes_its_ppe(sharing, contract):
    assumptions = {"products": {"plain": {}, "fleeting": {"lapse": [1.0], "dynamic_lapses": False}}}
    assumptions |= {
        "profit_sharing": {"policy": sharing},
        "opening": {"ppe": 9},
        "expenses": {"fixed": 1},
    }
    fund = valued(
        [policy(**contract)], [holding("equity", 130), holding("cash", 20)], assumptions, years=15
    )
    assert_exact(fund)
    accounts = fund.model.base.explained.accounts
    assert accounts["reserves"][-1] == pytest.approx(0, abs=1e-9)
    assert not accounts["expenses"][-1].any()
    assert best_estimate(fund.base) > 100


def test_the_checks_notice_a_euro_that_goes_missing():
    fund = valued(**generated(2))
    accounts, insurer = fund.model.base.explained.accounts, fund.model.fund
    accounts["book_assets"][0, 3] -= 1
    accounts["market_assets"][0:, 3] -= 1
    assert book_imbalance(accounts) > 1e-5
    leaks = asset_return_leaks(
        accounts, insurer.holdings["market_value"].sum(), insurer.books.assets
    )
    assert np.flatnonzero(np.abs(leaks) > 1e-6).tolist() == [3]
