"""The laws on a few mixed companies, and small cases of what they found on many more."""

import datetime

import numpy as np
import polars as pl
import pytest

from perenne.company.assembly import assemble
from perenne.company.value import value
from perenne.fund.assets.cash import cash_lines
from perenne.fund.steps.inputs import EQUITY
from tests.company.insurer import rows_of
from tests.company.parts.companies import (
    REINSURER,
    STILL,
    generated_company,
    par_bonds,
    prepared,
    savings_fund,
)
from tests.fund.funds import bond, policy
from tests.laws import test_economic_laws
from tests.laws.mixed import laws

SEPTEMBER = {"valuation_date": datetime.date(2026, 9, 30)}


def position(*arguments, **inputs):
    study, datasets = prepared(*arguments, **inputs)
    return value(*assemble(study.settings, datasets))


def assert_one_cost(before, *event):
    found = laws.after(before, event, keeps_plan=True).valued.base.net_assets
    assert found == pytest.approx(before.valued.revalue(rows_of(*event)).net_assets, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 5])
def test_a_mixed_company_obeys_every_law(seed):
    life = laws.Life(seed)
    for law in (*laws.CHEAP, *laws.DEARER):
        if laws.applies(law, life):
            law(life)


def test_the_expense_shock_raises_all_of_the_turnover_tax():
    contracts = [policy(euro_reserve=1000, premium=100)]
    products = {"plain": {"premium_years": 10}}

    def taxed(rate):
        return position(
            contracts, par_bonds(1100), {"products": products, "tax": {"turnover": rate}}
        )

    before = taxed(0.01)
    shocked = before.valued.revalue(rows_of("expense,0.1"))
    assert shocked.net_assets == pytest.approx(taxed(0.011).valued.base.net_assets, rel=1e-9)
    assert_one_cost(before, "expense,0.1")


@pytest.mark.parametrize("terms", [{}, {"annuity": 70}])
def test_a_revision_raises_the_reserves_of_annuities_with_their_payments(terms):
    products = {"plain": {"kind": "annuity", "retirement_age": 64, "revisable": True}}
    contracts = [policy(age=70, euro_reserve=1000, **terms)]
    before = position(contracts, par_bonds(1200), {"products": products})
    revised = laws.after(before, ["revision,0.03"])
    assert revised.company.main_fund.books.reserves == pytest.approx(1030)
    assert not laws.failed(revised.report(laws.Output()), revised)
    assert_one_cost(before, "revision,0.03")


def test_a_discount_event_outlasts_the_scaling_of_the_adjustment_to_the_company():
    changes = {"regime": "2027", "volatility_adjustment": True}
    changes["curve.risk_corrected_spread"] = 0.005
    assert_one_cost(position(*savings_fund(), {}, changes), "discount,0.002")


def test_a_kept_plan_converges_from_the_weights_of_the_eve():
    target = {"bonds": 0.7, "equity": 0.2, "property": 0.05, "cash": 0.05}
    investment = {"target": target, "convergence_year": 2031}
    assert_one_cost(position(*savings_fund(), {"investment": investment}), "equity,-0.39")


def test_a_kept_plan_outlasts_the_cash_that_a_mass_lapse_takes():
    before = position(*savings_fund(), {})
    after = laws.after(before, ["mass_lapse,0.2"], keeps_plan=True)
    assert targets(after) == pytest.approx(targets(before))


def targets(position):
    return position.valued.funds["general"].model.base_case.model.plan.targets[-1]


def test_trades_last_in_a_reinsured_fund_at_a_quarters_end():
    contracts, assets = savings_fund()
    assumptions = {"treaties": {"ceded": {"kind": "quota_share", "share": 0.3, **REINSURER}}}
    sale = pl.DataFrame({"holding_id": ["H10"], "amount": [-1300.0]})
    traded = position(contracts, assets, assumptions, SEPTEMBER, trades=sale)
    assert targets(traded)[EQUITY] == pytest.approx(0, abs=1e-12)


def test_an_overdraft_may_be_one_of_numpys_numbers():
    holdings = position([policy()], par_bonds(110), {}, STILL).company.main_fund.holdings
    assert cash_lines(holdings, np.float64(-3))["market_value"].to_list() == [-3]


def test_a_callable_bond_that_a_mass_lapse_has_sold_is_worth_nothing():
    assets = [bond(90, 90, 90, 0.04, 10, call_date="2028-12-31")]
    ruined = laws.after(position([policy()], assets, {}), ["mass_lapse,1"])
    assert ruined.valued.base.net_assets == pytest.approx(-10)


def test_impairment_can_make_a_fall_in_equities_raise_bonuses():
    # docs/solvency.md: shareholders bear the provision, and its reversal is shared.
    def rise_in_fdb(threshold):
        company = generated_company(700)
        company["assumptions"]["investment"]["impairment_threshold"] = threshold
        valued = position(**company).valued
        return valued.revalue(rows_of("equity,-0.39")).net_fdb - valued.base.net_fdb

    assert rise_in_fdb(None) < 0 < rise_in_fdb(0.2)


def test_a_fund_that_has_only_an_overdraft_and_no_bonus_to_move_has_an_scr():
    laws.the_whole_report_passes_its_checks(laws.Life(1166))


@pytest.mark.parametrize("seed", [2646, 2699])
def test_a_fund_with_no_contract_left_owes_nothing_whatever_its_pre(seed):
    emptied = laws.Life(seed).aged.valued.funds["per"]
    assert not emptied.model.fund.has_contracts
    assert emptied.model.base.explained.accounts["liquidity_reserve"].max() > 1
    assert emptied.base.samples == pytest.approx(0.0, abs=1e-12)


def test_rounding_in_an_empty_segment_does_not_choose_how_a_charge_runs_off():
    # A mass lapse of these annuities raises their bonuses alone, and the fund has no savings.
    test_economic_laws.test_the_risk_margin_ignores_the_volatility_adjustment(2947)
