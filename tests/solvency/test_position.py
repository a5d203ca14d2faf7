import math
from dataclasses import replace

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from perenne.errors import InputError
from perenne.formats.insurer.assets.holding_columns import CREDIT_CATEGORIES, EQUITY_CATEGORIES
from perenne.solvency.capital import solvency_figures
from perenne.solvency.reporting.report import TABLES
from perenne.solvency.stressed import under_shocks
from tests.solvency.small_fund import (
    HOLDINGS,
    LIFE_COSTS,
    M,
    SmallFund,
    holding,
    position,
    setting,
    solvency_position,
)


@pytest.fixture(scope="module")
def plain():
    return position()


def millions(result, *names):
    return [result.metrics[name] / M for name in names]


def charge(result, risk):
    [(gross, net)] = result.tables["scr_tree"].filter(risk=risk)["gross", "net"].rows()
    return pytest.approx((gross / M, net / M), abs=1e-9)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def test_each_charge_matches_the_calculation_by_hand(plain):
    lost_fees = 0.39 * 200 * 0.05
    assert charge(plain, "equity") == (39 + lost_fees, 0.4 * 39 + lost_fees)
    assert charge(plain, "property") == (20, 8)
    assert charge(plain, "spread") == (5.6, 0.4 * 5.6)
    default = 3 * 20 * math.sqrt(0.0005 * 0.9995)
    assert charge(plain, "default") == (default, 0.4 * default)
    for risk, gross in {"mortality": 2, "longevity": 5, "expense": 4, "lapse": 10}.items():
        assert charge(plain, risk) == (gross, 0.4 * gross)


def test_the_interest_charge_follows_the_published_curve(plain):
    # EIOPA's ten-year rate of 2025-12-31, which falls by 31% (Art. 167)
    rate, move = 0.02863, -0.31 * 0.02863
    loss = 700 * (((1 + rate) / (1 + rate + move)) ** 10 - 1) + (700 * 5 + 100 * 4) * move
    assert plain.metrics["scr_interest"] / M == pytest.approx(loss, abs=0.02)
    binding = plain.tables["binding_scenarios"].filter("binds")["shock"].to_list()
    assert binding == ["interest_down", "lapse_mass"]


def test_the_scr_and_own_funds_follow_from_the_modules(plain):
    bscr, net, margin = millions(plain, "bscr", "net_bscr", "risk_margin")
    operational = 0.0045 * 900 + 0.25 * 2
    before_tax = 1200 - 900 - 190 - margin
    tax = 0.25 * (before_tax - (1080 - 800 - 180 - 40))
    assert bscr - net < 200
    assert tax > 0.25 * (net + operational)
    scr = 0.75 * (net + operational)
    linear = 0.037 * 700 - 0.052 * 200 + 0.007 * 190 + 0.0007 * 10
    found = millions(plain, "scr_operational", "scr", "own_funds", "linear_mcr")
    assert found == pytest.approx([operational, scr, before_tax - tax, linear])
    assert plain.metrics["solvency_ratio"] == pytest.approx((before_tax - tax) / scr)


def test_a_complete_position_has_every_table_passes_its_checks_and_gives_no_warning(plain):
    assert plain.tables.keys() == TABLES.keys() - {"ring_fencing"}
    assert [check.name for check in plain.checks if not check.passed] == []
    assert plain.warnings == []


def test_the_figures_alone_are_those_of_the_position(plain):
    curves, regime, solvency = setting()
    metrics = solvency_figures(under_shocks(SmallFund(curves), curves, regime, solvency)).metrics()
    assert metrics.items() <= plain.metrics.items()


def test_only_shocks_with_an_exposure_cost_a_projection():
    curves, regime, solvency = setting()
    fund = SmallFund(curves, HOLDINGS[:1])
    fund.surrender_values = {}
    solvency_position(fund, curves, regime, solvency)
    expected = "interest_down interest_up mortality longevity expense catastrophe"
    assert fund.revalued == expected.split()


def test_revision_and_disability_are_charged_where_contracts_are_exposed():
    curves, regime, solvency = setting()
    fund = SmallFund(curves)
    fund.revisable_annuities = fund.disability_cover = True
    result = solvency_position(fund, curves, regime, solvency)
    assert millions(result, "scr_revision", "scr_disability") == pytest.approx([2, 1])


def test_life_shocks_have_the_sizes_of_the_regulation(plain):
    rows = plain.tables["regulatory_shocks"].filter(pl.col("adverse_only"))
    assert rows["shock", "key", "size", "limit"].rows() == [
        ("mortality", None, 0.15, None),
        ("longevity", None, -0.2, None),
        ("lapse_up", None, 0.5, None),
        ("lapse_down", None, -0.5, 0.2),
        ("lapse_mass", None, 0.4, None),
        ("lapse_mass", "group_pension", 0.7, None),
        ("catastrophe", None, 0.0015, None),
    ]


def test_holdings_and_segments_explain_each_gross_charge(plain):
    for shock, gross in plain.tables["shock_balances"].drop_nulls("gross")["shock", "gross"].rows():
        assets = plain.tables["shock_holdings"].filter(shock=shock)["loss"].sum()
        provisions = plain.tables["shock_segments"].filter(shock=shock)["guaranteed_change"].sum()
        assert max(0, assets + provisions) == pytest.approx(gross, abs=1e-3)


def test_absorption_is_limited_once_by_discretionary_benefits():
    result = position(fund={"fdb": 25 * M})
    assert result.metrics["bscr"] - result.metrics["net_bscr"] > 25 * M
    assert result.metrics["adj_tp"] == pytest.approx(-25 * M)


def test_concentrated_names_lose_the_root_of_their_squares():
    large = [
        holding(n, "bond", "corporate", v, duration=1.0, credit_step=3)
        for n, v in [("a", 45), ("b", 55)]
    ]
    result = position([holding("state", "bond", "sovereign_eea", 900, duration=5.0), *large])
    assert charge(result, "concentration") == (0.27 * 50, 0.4 * 0.27 * 50)
    assert result.tables["concentration_names"]["excess"].to_list() == pytest.approx(
        [30 * M, 40 * M]
    )


def test_currencies_add_up_and_foreign_bonds_are_flagged_with_their_value():
    foreign = [
        holding(
            "treasury", "bond", "sovereign_non_eea", 8, duration=1.0, credit_step=0, currency="USD"
        ),
        holding("danish", "equity", "type1", 10, currency="DKK"),
    ]
    result = position([*HOLDINGS, *foreign])
    assert result.metrics["scr_currency"] == pytest.approx((0.25 * 8 + 0.0039 * 10) * M)
    assert warned(result, "on the euro curve: 8,000,000 euros (treasury)")


@pytest.mark.parametrize(
    ("currency", "move"),
    [("DKK", 0.0039), ("BGN", 0.0181), ("XOF", 0.0218), ("XAF", 0.0196), ("KMF", 0.02)],
)
def test_a_currency_pegged_to_the_euro_takes_its_reduced_shock(currency, move):
    # Implementing Regulation 2015/2017, Art. 1
    result = position([*HOLDINGS, holding("pegged", "equity", "type1", 10, currency=currency)])
    assert result.metrics["scr_currency"] == pytest.approx(move * 10 * M)
    assert not warned(result, "currency_shock")


def test_a_gain_on_one_currencys_rates_offsets_no_loss_on_anothers(plain):
    # Regulation 2015/35, Art. 165(1) and 83(5). The euro book loses when rates fall.
    bond = holding("bank", "bond", "sovereign_supranational", 50, duration=8.0, currency="USD")
    result = position([*HOLDINGS, bond])
    rise = 0.42 * 0.02863  # Art. 166, on EIOPA's ten-year rate
    rows = result.tables["binding_scenarios"].select("shock", pl.col("gross") / M).rows()
    assert dict(rows)["interest_up"] == pytest.approx(50 * 8 * rise, rel=1e-3)
    assert dict(rows)["interest_up_EUR"] == dict(rows)["interest_down_USD"] == 0
    assert result.metrics["scr_interest"] == pytest.approx(plain.metrics["scr_interest"])
    assert [check.name for check in result.checks if not check.passed] == []


@pytest.mark.parametrize(("bond_share", "probability"), [(0.9, 0.005), (0.0, 0.00002)])
def test_the_rating_of_a_funds_bonds_is_not_that_of_its_banks(bond_share, probability):
    # Regulation 2015/35, Art. 199: an unrated bank, and step 0
    fund = {"asset_type": "fund", "looked_through": True, "bond_share": bond_share}
    result = position([*HOLDINGS, holding("fund", "cash", "bank", 5, credit_step=0, **fund)])
    assert result.tables["default_claims"]["probability"][-1] == probability
    assert warned(result, "at an unrated bank") == bool(bond_share)


def test_a_fund_with_no_look_through_is_type_2_and_flagged():
    result = position([*HOLDINGS, holding("opaque", "equity", "type2", 10, asset_type="fund")])
    assert charge(result, "equity_type2") == (4.9, 0.4 * 4.9)
    assert warned(result, "no look-through are charged as type 2 equity: 10,000,000 euros (opaque)")


@pytest.mark.parametrize(("regime", "applied"), [("2026", 0.1), ("2027", 0.12)])
def test_the_regime_bounds_the_symmetric_adjustment(regime, applied):
    result = position(regime=regime, symmetric_adjustment=0.12)
    assert result.metrics["scr_equity"] == pytest.approx((0.39 + applied) * 110 * M)
    assert warned(result, "was held at") == (regime == "2026")


@pytest.mark.parametrize("regime", ["2026", "2027"])
def test_an_adjustment_that_was_already_bounded_is_pointed_out_under_the_wider_bound(regime):
    result = position(regime=regime, symmetric_adjustment=-0.1)
    assert warned(result, "before any bound") == (regime == "2027")


@pytest.mark.parametrize(("regime", "relief"), [("2026", 0), ("2027", 1.7)])
def test_named_holdings_become_long_term_equity_in_2027(regime, relief):
    result = position(regime=regime, long_term_equity_from_2027=["share0"])
    assert result.metrics["scr_equity"] == pytest.approx((0.39 * 110 - relief) * M)
    assert warned(result, "long-term equity are taken to meet") == bool(relief)


@pytest.mark.parametrize("name", ["tower", "units"])
def test_a_long_term_holding_that_is_no_equity_of_the_general_fund_is_refused(name):
    with pytest.raises(InputError, match=f'"{name}" is not a holding of type 1 or type 2 equity'):
        position(long_term_equity_from_2027=[name])


def test_absent_inputs_are_named_and_absent_modules_are_not_zero():
    result = position(charges=None, symmetric_adjustment=None, premiums=None)
    for text in ("SCR: health, non_life", "symmetric_adjustment is not set", "premiums is not set"):
        assert warned(result, text)
    assert "scr_health" not in result.metrics
    assert result.tables["templates"].filter(template="S.25.01", row_code="R0040").is_empty()


def test_surplus_funds_leave_provisions_for_own_funds(plain):
    result = position(surplus_funds={"method": "flat"})
    surplus = 0.7 * 35
    assert millions(result, "surplus_funds") == pytest.approx([surplus])
    margin_saved = (plain.metrics["risk_margin"] - result.metrics["risk_margin"]) / M
    gain = (result.metrics["own_funds"] - plain.metrics["own_funds"]) / M
    assert gain == pytest.approx(surplus + 0.75 * margin_saved)
    rise = (result.metrics["linear_mcr"] - plain.metrics["linear_mcr"]) / M
    assert rise == pytest.approx(0.052 * surplus)
    assert result.metrics["solvency_ratio_without_surplus_funds"] == plain.metrics["solvency_ratio"]
    assert warned(result, "solvency.overrides.surplus_funds_flat_share")
    assert not warned(result, "surplus_funds_delay")


def test_surplus_funds_by_cash_flows_are_discounted_from_the_benefits_date():
    result = position(surplus_funds={"method": "cash_flow", "admissible": 30 * M})
    assert result.metrics["surplus_funds"] == pytest.approx(30 * M / 1.02863**10, rel=1e-4)


def test_surplus_funds_cannot_exceed_discretionary_benefits():
    result = position(fund={"fdb": 10 * M}, surplus_funds={"method": "flat"})
    assert millions(result, "surplus_funds", "adj_tp") == [10, 0]
    assert warned(result, "Surplus funds were held")


def test_items_outside_the_fund_join_the_balance_sheet_and_share_no_loss(plain):
    result = position(
        intangible_assets=2 * M,
        other_assets=10 * M,
        counterparties=[{"name": "debtor", "kind": "other_receivable", "value": 4 * M}],
        liabilities={"trade_payables": 3 * M},
        own_funds={"subordinated_tier2": 5 * M, "foreseeable_dividends": 1 * M},
    )
    assert charge(result, "intangible") == (1.6, 1.6)
    assert charge(result, "equity_type2") == (4.9, 4.9)
    assert charge(result, "default_type2") == (0.6, 0.6)
    gain = result.metrics["basic_own_funds"] - plain.metrics["basic_own_funds"]
    assert gain == pytest.approx((2 + 10 + 4 - 3 - 1) * M)


def test_a_net_tax_asset_needs_justifying_and_is_tier_3():
    prudent = position(fund={"fdb": 280 * M})
    assert millions(prudent, "net_deferred_tax_liability", "adj_dt") == [0, 0]
    assert warned(prudent, "is not recognised")
    tax = {"recoverable_asset": 2 * M, "demonstrated_asset": 3 * M}
    justified = position(fund={"fdb": 280 * M}, deferred_tax=tax)
    assert millions(justified, "net_deferred_tax_liability", "adj_dt") == [-2, -3]
    [(tier1, tier3)] = (
        justified.tables["own_funds"].filter(item="basic")["tier1_unrestricted", "tier3"].rows()
    )
    assert (tier1, tier3) == pytest.approx((prudent.metrics["own_funds"], 2 * M))


def test_a_defaulted_loan_moves_from_spread_to_default_in_2027():
    loan = {"name": "x", "kind": "defaulted_loan", "value": 10 * M, "credit_step": 6, "duration": 2}
    before, after = (position(regime=name, counterparties=[loan]) for name in ("2026", "2027"))
    assert millions(before, "scr_spread", "scr_default_type2") == pytest.approx([5.6 + 1.5, 0])
    assert millions(after, "scr_spread", "scr_default_type2") == pytest.approx([5.6, 10])


@pytest.mark.parametrize(
    ("issuer", "stress"),
    # Regulation 2015/35, Art. 180(2), (4), (5) and (7), for two years
    [
        ({"issuer_type": "insurer_below_mcr", "credit_step": 2}, 2 * 0.075),
        ({"solvency_ratio": 0.95}, 2 * 0.045),
        ({"issuer_type": "equivalent_insurer"}, 2 * (0.045 - 0.02 * 5 / 27)),
        ({"issuer_type": "state"}, 0),
    ],
)
def test_a_defaulted_loan_is_charged_by_the_kind_of_its_borrower(issuer, stress):
    loan = {"name": "x", "kind": "defaulted_loan", "value": 10 * M, "duration": 2} | issuer
    result = position(counterparties=[loan])
    assert millions(result, "scr_spread") == pytest.approx([5.6 + 10 * stress])


def test_a_gain_on_the_contracts_chosen_for_their_loss_is_pointed_out(monkeypatch):
    monkeypatch.setitem(LIFE_COSTS, ("lapse", False), -10 * M)
    [warning] = position().warnings
    assert "lapse_down shock" in warning
    assert "4,000,000 euros" in warning


def test_a_narrow_choice_of_interest_shock_gives_the_ratio_under_the_other():
    def with_losses(up, down):
        curves, regime, solvency = setting()
        fund = SmallFund(curves)
        revalue, losses = fund.revalue, {"interest_up": up, "interest_down": down}
        fund.revalue = lambda shock: (
            replace(fund.base, assets=fund.base.assets - losses[name] * M)
            if (name := shock["shock"][0]) in losses
            else revalue(shock)
        )
        return solvency_position(fund, curves, regime, solvency)

    narrow, down = with_losses(up=10, down=9), with_losses(up=0, down=9)
    assert down.warnings == []
    assert down.metrics["solvency_ratio"] < narrow.metrics["solvency_ratio"] - 0.1
    assert warned(narrow, f"would be {down.metrics['solvency_ratio']:.1%}")


def test_an_insolvent_fund_has_finite_figures_and_a_warning():
    result = position(fund={"guaranteed": 1500 * M})
    assert result.metrics["solvency_ratio"] < 0
    assert warned(result, "do not cover the MCR")
    assert all(check.passed for check in result.checks)


def test_an_scr_of_zero_is_covered_against_the_mcr():
    curves, regime, solvency = setting(unit_linked_expenses=0.0)
    fund = SmallFund(curves)
    fund.revalue = lambda shock: fund.base
    result = solvency_position(fund, curves, regime, solvency)
    assert millions(result, "scr", "mcr", "risk_margin") == [0, 4, 0]
    assert result.metrics["solvency_ratio"] == result.metrics["own_funds"] / (4 * M)
    assert warned(result, "The SCR is zero")


kinds = st.sampled_from(
    [("bond", name) for name in CREDIT_CATEGORIES]
    + [("equity", name) for name in EQUITY_CATEGORIES]
    + [("property", "property"), ("cash", "bank"), ("cash", "state_guaranteed")]
)
lines = st.tuples(
    kinds,
    st.sampled_from([0, 1, 40, 900]),
    st.none() | st.integers(0, 6),
    st.sampled_from(["EUR", "EUR", "USD"]),
    st.booleans(),
)


@settings(max_examples=25)
@given(st.lists(lines, min_size=1, max_size=8), st.sampled_from(["drivers", "proportional"]))
def test_any_portfolio_gives_finite_figures_and_consistent_templates(portfolio, method):
    holdings = [
        holding(str(n), *kind, value, credit_step=step, currency=currency, unit_linked=linked)
        | ({"duration": 6.0} if kind[0] == "bond" else {})
        for n, (kind, value, step, currency, linked) in enumerate(portfolio)
    ]
    result = position(holdings, risk_margin=method, surplus_funds={"method": "cash_flow"})
    assert all(map(math.isfinite, result.metrics.values()))
    assert [check.name for check in result.checks if not check.passed] == []
