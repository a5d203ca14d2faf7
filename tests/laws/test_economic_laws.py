"""Truths that need no expected figure, over generated funds.

A feature comes under all of them as soon as tests/fund/generated.py draws it.
"""

import numpy as np
import pytest

from perenne.fund.explanation.costs import Costs
from perenne.fund.projection import COMPONENTS
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK
from tests.fund.funds import best_estimate, shock, valued
from tests.fund.generated import generated
from tests.fund.test_closed_forms import NO_BONUS
from tests.laws.runs import run

seeds = pytest.mark.parametrize("seed", range(500, 516))
few_seeds = pytest.mark.parametrize("seed", range(520, 524))


def with_terms(arguments, savings=None, **terms):
    """Every product takes these terms, and savings products those of `savings` too.

    No row keeps a term of its own in their place.
    """
    for row in arguments["contracts"]:
        for name in terms | (savings or {}):
            row.pop(name, None)
    for product in arguments["assumptions"]["products"].values():
        product |= terms | ({} if product.get("kind") == "annuity" else savings or {})
    return arguments


def with_table(arguments, name, **settings):
    arguments["assumptions"][name] |= settings
    return arguments


def without_bonuses(seed):
    arguments = with_terms(generated(seed), {"unit_bonus": {}}, profit_share=0, guarantee="net")
    arguments["assumptions"]["profit_sharing"] = NO_BONUS
    return with_table(arguments, "opening", ppe=0, ppe_vintages=[])


def whole_valuation(arguments, changes=None):
    grid = {"scenarios.years": min(12, arguments["years"]), "scenarios.count": 8}
    grid["scenarios.steps_per_year"] = arguments["steps"]
    inputs = (arguments[name] for name in ("contracts", "assets", "assumptions"))
    return run(*inputs, grid | (changes or {}), arguments.get("lapses")).metrics


@seeds
def test_a_fund_that_can_pay_no_bonus_has_no_fdb_in_any_scenario(seed):
    assert valued(**without_bonuses(seed)).model.base.fdb == pytest.approx(0, abs=1e-9)


@few_seeds
def test_without_bonuses_every_gross_charge_is_the_net_one(seed):
    metrics = whole_valuation(without_bonuses(seed))
    net = {name[4:]: value for name, value in metrics.items() if name.startswith("net_scr_")}
    assert metrics["net_bscr"] == pytest.approx(metrics["bscr"])
    assert {name: metrics[name] for name in net} == pytest.approx(net, abs=1e-7)


@seeds
def test_discretionary_benefits_are_never_negative(seed):
    assert valued(**generated(seed)).model.base.fdb.min() > -1e-9


@seeds
def test_the_contracts_discretionary_costs_add_up_to_the_fdb(seed):
    fund = valued(**generated(seed))
    detail, values = fund.model.base.explained, fund.contract_values._values
    bonuses = values(NO_LIFE_SHOCK, Costs.of(detail))
    bonuses -= values(NO_LIFE_SHOCK, Costs.guaranteed(detail))
    assert bonuses.sum() == pytest.approx(sum(fund.base.fdb.values()), rel=1e-9, abs=1e-8)


@seeds
def test_a_fee_passed_on_as_commission_leaves_no_margin(seed):
    units = {"unit_linked_fee": 0.009, "unit_linked_commission": 0.009}
    units |= {"floor_charge": 0, "floor_risk_charge": 0}
    terms = {"fee": 0.007, "reserve_commission": 0.007, "premium_commission": 0}
    accounts = valued(**with_terms(generated(seed), units, **terms)).model.base.explained.accounts
    fees = accounts["euro_fees"] + accounts["unit_linked_fees"]
    assert fees.any()
    assert accounts["commissions"] == pytest.approx(fees, rel=1e-9)


def without_inflows(arguments):
    return with_terms(arguments, {"switch_to_unit_linked": 0}, premium_years=0)


def without_exits(arguments):
    for row in arguments["contracts"]:
        row.pop("withdrawal", None)
    for product in arguments["assumptions"]["products"].values():
        product.pop("exit_rate", None)
    never = {"lapse": [0], "partial_surrender": [0], "dynamic_lapses": False}
    never |= {"lapse_law": None, "partial_surrender_law": None}
    return with_terms(arguments, never, mortality_factor=0) | {"lapses": None}


@seeds
def test_yearly_and_monthly_steps_agree_on_fees_commissions_and_expenses(seed):
    # With no bonus, since gains realised within the year would change the book that bears them.
    # Exits and inflows in one step have a known gap, as floors have: see test_time_step.py.
    def values(steps, apart):
        arguments = with_table(without_bonuses(seed), "investment", rebalancings_per_year=1)
        known = dict.fromkeys(("switch_to_euro", "floor_charge", "floor_risk_charge"), 0)
        arguments = apart(with_terms(arguments, known))
        curve = min(0.06, arguments["curve"])
        fund = valued(**arguments | {"steps": steps, "years": 12, "curve": curve})
        flows = fund.model.base_central.explained.deflated.sum(axis=(0, 1))
        return {name: flows[COMPONENTS.index(name)] for name in ("fees", "commissions", "expenses")}

    for apart in (without_inflows, without_exits):
        assert values(1, apart) == pytest.approx(values(12, apart), rel=0.02), apart.__name__


@seeds
def test_nothing_is_sold_and_bought_back_on_one_date(seed):
    # When a date ends on the target weights, what was first marked for sale cannot matter.
    def accounts(rule):
        plan = {"method": "full", "corridor": {}, "rebalancings_per_year": 1, "deficit_sales": rule}
        arguments = with_table(generated(seed), "investment", **plan) | {"steps": 1, "years": 12}
        return valued(**arguments).model.base.explained.accounts

    one, other = accounts("risky_first"), accounts("overweight_first")
    for item in ("trading_gains", "bond_sale_result"):
        assert one[item] == pytest.approx(other[item], abs=1e-7)


@few_seeds
def test_the_risk_margin_ignores_the_volatility_adjustment(seed):
    adjustment = {"volatility_adjustment": True, "curve.volatility_adjustment": 0.0046}
    basic, adjusted = (whole_valuation(generated(seed), changes) for changes in ({}, adjustment))
    assert adjusted["best_estimate"] != basic["best_estimate"]
    assert adjusted["risk_margin"] == pytest.approx(basic["risk_margin"], rel=1e-9)


@seeds
def test_calling_a_commission_an_expense_changes_neither_provisions_nor_their_shock(seed):
    def values(commission, expense):
        terms = {"reserve_commission": commission, "premium_commission": 5 * commission}
        terms |= {"reserve_expense": expense, "premium_expense": 5 * expense}
        units = {"unit_linked_commission": commission}
        fund = valued(**with_terms(generated(seed), units, **terms))
        rows = [{"risk": "expense", "size": 0.1}, {"risk": "expense_inflation", "size": 0.01}]
        shocked = fund.revalue(shock(*rows))
        return best_estimate(fund.base), best_estimate(shocked), fund.unit_linked_expenses

    assert values(0.004, 0) == pytest.approx(values(0, 0.004), rel=1e-9)


@seeds
def test_policyholders_get_the_legal_minimum_in_every_year_of_every_scenario(seed):
    arguments = generated(seed)
    accounts = valued(**arguments).model.base.explained.accounts
    put_aside = np.diff(accounts["ppe"], axis=0, prepend=arguments["assumptions"]["opening"]["ppe"])
    given = accounts["credited"] + accounts["exit_interest"] + accounts["final_bonus"] + put_aside
    assert (given - accounts["legal_minimum"]).min() > -1e-7
    assert 0 <= accounts["policyholders_share"].min() <= accounts["policyholders_share"].max() <= 1


@seeds
def test_with_one_fee_a_common_gross_rate_is_a_common_net_rate(seed):
    def value(rate):
        arguments = with_table(generated(seed), "profit_sharing", common_rate=rate)
        return best_estimate(valued(**with_terms(arguments, fee=0.006)).base)

    assert value("gross") == pytest.approx(value("net"), rel=1e-9)


@seeds
def test_the_order_of_the_contracts_changes_nothing(seed):
    arguments = generated(seed)
    one = valued(**arguments).base
    other = valued(**arguments | {"contracts": arguments["contracts"][::-1]}).base
    assert other.samples == pytest.approx(one.samples, rel=1e-8, abs=1e-7)
