"""A year that is lived through follows the contracts."""

import numpy as np
import polars as pl
import pytest

import perenne
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve
from tests.company.parts.companies import (
    BASELINE,
    REINSURER,
    STILL,
    cash,
    generated_company,
    in_year,
    orsa,
    par_bonds,
    run,
)
from tests.fund.funds import bond, holding, insurer, policy

FLAT = Curve.flat(0.033)
QUIET = {"fee": 0.007, "mortality_factor": 0, "dynamic_lapses": False, "social_levies": False}
HOLDS = {"products": {"plain": QUIET}, "investment": {"method": "buy_only"}}
SHORT = STILL | {"scenarios.years": 5}


def year(spreads=None, closing=FLAT, **more):
    return RealWorldYear(FLAT, closing, 0.0, 0.0, 0.02, 0.02, spread_changes=spreads or {}, **more)


def line(fund, name="H0"):
    return fund.holdings.filter(holding_id=name).row(0, named=True)


@pytest.mark.parametrize("steps", [1, 12])
def test_a_state_bond_books_its_coupon_whatever_its_spread_does_and_is_redeemed_at_par(steps):
    assets = [bond(11_000, 11_000, 11_000, 0.041, 4), cash(500)]
    rules = HOLDS | {"investment": {"method": "buy_only", "target": {"cash": 1, "bonds": 0}}}
    fund = insurer([policy(euro_reserve=10_000)], assets, rules, steps=steps)
    for left, change in zip((3, 2, 1, 0), (0.01, 0.0, 0.0, 0.0), strict=True):
        fund, accounts = roll_forward(fund, year({"sovereign": change}))
        assert accounts["bond_income"] == pytest.approx(451)
        rate = 1.041 * np.exp(0.01) - 1
        value = 451 * (1 - (1 + rate) ** -left) / rate + 11_000 * (1 + rate) ** -left
        assert accounts["bonds"] == pytest.approx(value * bool(left))
        assert accounts["market_assets"] == pytest.approx(fund.holdings["market_value"].sum())
    assert accounts["bond_sale_result"] == 0


def test_a_bond_bought_below_par_amortises_at_its_effective_yield():
    price = 2 / 1.05 + 2 / 1.05**2 + 102 / 1.05**3
    fund = insurer([policy(euro_reserve=80)], [bond(90, price, 100, 0.02, 3)], HOLDS)
    assert roll_forward(fund, year())[1]["bond_income"] == pytest.approx(0.05 * price)


def test_defaults_follow_the_credit_step_and_spare_a_state():
    rated = bond(100, 100, 100, 0.05, 5, category="corporate", rating="BB")
    fund = insurer([policy()], [rated, bond(100, 100, 100, 0.05, 5)], HOLDS)
    aged, accounts = roll_forward(fund, year(default_losses=(0.5, 0, 0, 0, 0.01, 0, 0)))
    assert (line(aged)["nominal"], line(aged, "H1")["nominal"]) == pytest.approx((99, 100))
    assert accounts["bond_income"] == pytest.approx(10 - 0.01 * 105)


@pytest.mark.parametrize("kind", ["fixed_bond", "floating_bond", "linked_bond"])
def test_a_sale_realises_the_loss_to_spreads_at_each_bonds_own_price(kind):
    rated = {"category": "corporate", "rating": "A"}
    assets = [bond(v, 100, 100, 0.02, n, kind, **rated) for v, n in ((97, 3), (80, 3), (90, 8))]
    kept, sold = (
        roll_forward(
            insurer([policy()], assets, HOLDS | {"investment": plan}), year({"corporate": 0.02})
        )
        for plan in ({"method": "buy_only"}, {"target": {"cash": 1, "bonds": 0}})
    )
    bonds = (
        kept[0].holdings.filter(asset_type=kind).filter(pl.col("holding_id").str.starts_with("H"))
    )
    loss = (bonds["market_value"] - bonds["book_value"]).sum()
    assert sold[1]["bond_sale_result"] == pytest.approx(loss)
    assert loss < -33


def test_what_is_bought_on_the_closing_day_is_bought_at_that_days_prices():
    buys = HOLDS | {"investment": {"target": {"bonds": 1}}}
    fund = insurer([policy(euro_reserve=10_000)], [cash(11_000)], buys)
    usual, wider = (roll_forward(fund, year(moves))[0] for moves in ({}, {"sovereign": 0.01}))
    assets = [each.holdings["market_value"].sum() for each in (usual, wider)]
    assert assets[1] == pytest.approx(assets[0])
    bonds = wider.holdings.filter(asset_type="fixed_bond")
    income = roll_forward(wider, year())[1]["bond_income"]
    assert income == pytest.approx(bonds["nominal"].sum() * (1.033 * np.exp(0.01) - 1))


@pytest.mark.parametrize("boundary", [0, 1, 10])
def test_regular_premiums_go_on_whatever_the_boundary_which_rolls_forward(boundary):
    product = QUIET | {"lapse": [0.05], "premium_years": boundary}
    fund = insurer([policy(premium=10)], [cash(120)], {"products": {"plain": product}})
    received = []
    for _ in range(3):
        fund, accounts = roll_forward(fund, year())
        received.append(accounts["premiums"])
    assert 9.5 <= received[0] <= 10
    assert received[1:] == pytest.approx([received[0] * 0.95, received[0] * 0.95**2])
    assert fund.assumptions.products["plain"].premium_years == boundary


def test_the_baseline_takes_risk_premia():
    arguments = [policy(euro_reserve=50)], [holding("equity", 100, income_yield=0.0)], HOLDS
    result = orsa(*arguments, SHORT | {"risk_premia.equity": 0.04})
    returns = result.tables["climate_pathways"].filter(variable="equity_return")["value"]
    assert returns.to_list() == pytest.approx([0.07] * len(returns))
    assert len(returns)


@pytest.mark.parametrize("regime", ["2026", "2027"])
def test_the_volatility_adjustment_follows_the_pathways_spreads(regime):
    wider = {"pathway": "wider", "variable": "spread_shift", "year": 2026, "value": 0.01}
    pathways = pl.concat([BASELINE, pl.DataFrame([wider])], how="diagonal_relaxed")
    changes = {"kind": "orsa", "horizon": 2026, "regime": regime, "volatility_adjustment": True}
    changes |= {"curve.risk_corrected_spread": 0.002, "curve.credit_spread_sensitivity_ratio": 1}
    result = run([policy()], par_bonds(110), {}, SHORT | changes, pathways=pathways)
    usual, wide = result.tables["orsa_figures"].filter(metric="volatility_adjustment", year=2026)[
        "value"
    ]
    # Bonds are 71% of the reference portfolio. From 2027 they are all of it, less a correction
    # of 20% on states and 40% on the others.
    rise = 0.65 * 0.71 if regime == "2026" else 0.85 * (0.316 * 0.8 + 0.394 * 0.6) / 0.71
    assert wide - usual == pytest.approx(0.01 * rise, abs=1e-4)


NOTES = {"kind": "subordinated", "tier": 2, "book_value": 30, "rate": 0.08, "spread": 0.01}
ENDING = {
    "debts": {"notes": NOTES | {"maturity_date": "2026-12-31"}},
    "treaties": {
        "cover": {"kind": "mass_lapse", "share": 1, "premium": 1, "end_date": "2026-12-31"}
        | REINSURER
    },
    "other_business": {
        "funeral": {"best_estimate": 10, "cash_flows": [10.15], "losses": {"mortality": 2}}
    },
    "protection": {"loan": {"kind": "level", "death_premium": 0.01, "mortality_factor": 0}},
}
LOAN = {"product": "loan", "sex": "F", "age": 40, "capital": 500, "duration": 1, "seniority": 0}


def test_what_ends_runs_off_unless_the_plan_renews_it():
    def second_year(renewed):
        changes = SHORT | {"plan.renewed": renewed}
        result = orsa([policy()], [cash(200)], ENDING, changes, 2027, protection=[LOAN])
        assert all(check.passed for check in result.checks if "bridge" in check.name)
        accounts = in_year(result, 2027, "orsa_accounts")
        names = ("debts", "debt_interest", "reinsurance_result", "other_business_result")
        return [accounts[name] for name in names]

    assert second_year([]) == pytest.approx([0, 0, 0, 0], abs=1e-9)
    # The new coupon is that day's rate with the spread. The loans bring 5 of premiums, and
    # the funeral business costs its interest.
    renewed = second_year(["notes", "cover", "funeral", "loan"])
    assert renewed == pytest.approx([30, 30 * (1.03 * 1.01 - 1), -1, 5 - 0.15], abs=0.001)


def test_renewing_what_does_not_exist_is_refused_by_name():
    with pytest.raises(perenne.InputError, match=r"plan\.renewed.*bonds"):
        orsa([policy()], [cash(200)], {}, SHORT | {"plan.renewed": ["bonds"]})


@pytest.mark.parametrize("seed", range(720, 723))
def test_own_funds_move_by_causes_that_leave_no_remainder(seed):
    company = generated_company(seed)
    company["changes"] |= {"plan.constant_balance_sheet": True, "plan.acquisition_cost": 0.01}
    company["changes"] |= {"years": [2026, 2028], "plan.dividends": {"2027": 3}}
    result = orsa(**company, horizon=2028)
    for steps in result.tables["own_funds_bridge"].partition_by("year"):
        *moves, closing = steps["amount"]
        assert sum(moves) == pytest.approx(closing, abs=1e-6)
        assert closing == in_year(result, steps["year"][0])["own_funds"]


def test_the_accounts_show_buildings_at_the_prices_of_their_energy_class():
    building = holding("property", 100, energy_class="G", income_yield=0.0)
    fund = insurer([policy(euro_reserve=50)], [building], HOLDS)
    usual, fallen = (roll_forward(fund, year(energy_classes=gaps))[1] for gaps in ({}, {"G": -0.2}))
    assert usual["other_investments"] - fallen["other_investments"] == pytest.approx(20)
    assert usual["market_assets"] - fallen["market_assets"] == pytest.approx(20)
