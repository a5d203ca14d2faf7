"""Derivatives: their prices, their flows in the fund, and what is refused."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

from perenne.company.valued.best_estimate import fund_metrics
from perenne.errors import InputError
from perenne.fund.explanation.assets import asset_findings, derivative_table
from perenne.market.curve import Curve
from perenne.portfolio.assets.derivatives import DerivativePrices, derivative_lines
from tests.fund.funds import (
    DATE,
    NO_TAX,
    best_estimate,
    bond,
    central_accounts,
    derivative,
    holding,
    policy,
    read_hedges,
    shock,
    valued,
)
from tests.fund.test_fund_invariants import assert_exact

PLAIN = {"products": {"plain": {"lapse": [0.05]}}, "tax": NO_TAX}
STILL = {"hull_white": {"volatility": 0.0}}
# For a notional of 100 struck at 4%, under Hull-White (0.04, 0.008), on flat curves of 2, 3 and 4%.
# By quadrature; the first and last also by QuantLib's closed forms.
HULL_WHITE = {
    "short cap": ({"kind": "cap", "years": 10}, (0.6776, 1.8583, 4.3617)),
    "swap-rate cap": ({"kind": "cap", "years": 10, "term": 10}, (0.4387, 1.4686, 3.9840)),
    "swaption": ({"kind": "payer_swaption", "years": 5, "term": 10}, (0.3866, 1.4415, 3.7473)),
}


def fund_with(*hedges, assets=None, assumptions=PLAIN, **keys):
    assets = assets or [bond(110, 110, 110, 0.03, 10)]
    return valued([policy()], assets, assumptions, hedges=hedges, **{"years": 12} | keys)


def prices_of(*rows, rate=0.03):
    return DerivativePrices(derivative_lines(read_hedges(rows), DATE), Curve.flat(rate))


def moved(prices, rate=0.03, move=1.0, volatility=1.0):
    lines = prices.moved(Curve.flat(rate), np.array([move]), volatility, volatility)
    return lines["market_value"].item()


def codes(fund):
    return {finding.code: finding for finding in asset_findings(fund.model, 0.1)}


@pytest.mark.parametrize("column", range(3))
def test_the_scenarios_value_options_on_rates_as_hull_white_does(column):
    rows = [
        derivative(notional=100, strike=0.04, value=values[column], **terms)
        for terms, values in HULL_WHITE.values()
    ]
    fund = fund_with(*rows, curve=0.02 + 0.01 * column, count=8000, years=10)
    expected = [values[column] for _, values in HULL_WHITE.values()]
    assert derivative_table(fund.model)["model_value"].to_list() == pytest.approx(
        expected, abs=0.04
    )
    assert "option_price_far_from_model" not in codes(fund)


@pytest.mark.parametrize(("terms", "values"), HULL_WHITE.values(), ids=HULL_WHITE)
def test_one_implied_volatility_follows_hull_white_through_a_shock(terms, values):
    prices = prices_of(derivative(notional=100, strike=0.04, value=values[1], **terms))
    assert moved(prices) == pytest.approx(values[1], abs=1e-9)
    assert [moved(prices, 0.02), moved(prices, 0.04)] == pytest.approx(values[::2], abs=0.07)


def quantlib_price(kind, rate, volatility):
    today, days = ql.Date(31, 12, 2025), ql.Thirty360(ql.Thirty360.European)
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days, ql.Compounded, ql.Annual))
    free, year = (ql.NullCalendar(), ql.Unadjusted), ql.Period(1, ql.Years)
    index = ql.IborIndex("yearly", year, 0, ql.EURCurrency(), *free, False, days, curve)
    start = 5 if kind.endswith("swaption") else 0
    dates = ql.Schedule([today + ql.Period(start + n, ql.Years) for n in range(11)], *free)
    quote = ql.QuoteHandle(ql.SimpleQuote(volatility))
    if kind in ("cap", "floor"):
        contract = (ql.Cap if kind == "cap" else ql.Floor)(ql.IborLeg([100], dates, index), [0.035])
        surface = ql.ConstantOptionletVolatility(today, *free, quote, days, ql.Normal)
        surface = ql.OptionletVolatilityStructureHandle(surface)
        contract.setPricingEngine(ql.BachelierCapFloorEngine(curve, surface))
        return contract.NPV()
    side = ql.Swap.Payer if kind.startswith("payer") else ql.Swap.Receiver
    contract = ql.VanillaSwap(side, 100, dates, 0.035, days, dates, index, 0.0, days)
    contract.setPricingEngine(ql.DiscountingSwapEngine(curve))
    if start:
        contract = ql.Swaption(contract, ql.EuropeanExercise(dates[0]))
        contract.setPricingEngine(ql.BachelierSwaptionEngine(curve, quote, days))
    return contract.NPV()


@pytest.mark.parametrize(
    "kind", ["cap", "floor", "payer_swaption", "receiver_swaption", "payer_swap", "receiver_swap"]
)
def test_prices_on_rates_are_quantlibs_before_and_after_a_shock(kind):
    terms = {"years": 5, "term": 10} if kind.endswith("swaption") else {"years": 10}
    prices = prices_of(
        derivative(kind, 100, 0.035, value=quantlib_price(kind, 0.03, 0.007), **terms)
    )
    if not kind.endswith("swap"):
        assert prices.lines["volatility"].item() == pytest.approx(0.007, rel=1e-6)
    for rate, factor in ((0.045, 1.0), (0.01, 1.0), (0.03, 1.25)):
        expected = quantlib_price(kind, rate, 0.007 * factor)
        assert moved(prices, rate, volatility=factor) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("kind", "side"), [("put", ql.Option.Put), ("call", ql.Option.Call)])
def test_equity_options_are_quantlibs_before_and_after_a_fall(kind, side):
    def black(index):
        forward = index * np.exp(-0.06) * 1.03**3
        return ql.blackFormula(side, 80, forward, 0.2 * np.sqrt(3), 1.03**-3)

    prices = prices_of(derivative(f"equity_{kind}", 100, 0.8, 3, black(100)))
    assert prices.lines["volatility"].item() == pytest.approx(0.2)
    assert moved(prices, move=0.61) == pytest.approx(black(61))


def test_an_index_and_its_put_lose_less_together():
    # Black's formula at 20%: the put goes from 3.892 to 18.947.
    fund = fund_with(derivative("equity_put", 100, 0.8, 3, 3.892), assets=[holding("equity", 100)])
    after = fund.revalue(shock({"risk": "equity", "size": -0.39}))
    assert fund.base.assets - after.assets == pytest.approx(23.95, abs=0.01)


@pytest.mark.parametrize("expiry", ["2026-06-30", "2028-12-31", "2030-04-30"])
def test_the_scenarios_value_a_put_as_black_does_whenever_it_expires(expiry):
    row = derivative("equity_put", 100, 0.95, 1, 5.0, maturity_date=expiry)
    years = derivative_lines(read_hedges([row]), DATE)["years"].item()
    forward = 100 * np.exp(-0.02 * years) * 1.03**years
    expected = ql.blackFormula(ql.Option.Put, 95, forward, 0.18 * np.sqrt(years), 1.03**-years)
    fund = fund_with(row, market=STILL, count=4000, years=5)
    assert derivative_table(fund.model)["model_value"].item() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("years", [3, 12])
def test_a_hedge_bought_at_its_price_leaks_nothing_even_beyond_the_horizon(years):
    hedges = [
        derivative("cap", 200, 0.04, 10, 3.2, term=10),
        derivative("payer_swaption", 100, 0.04, 5, 1.2, term=10),
        derivative("equity_put", 50, 0.8, 4, 2.0),
    ]
    plain, hedged = (fund_with(*own, years=years, count=64) for own in ((), hedges))
    assert_exact(hedged)
    paths, deflator = hedged.model.base_case.hedges.paths, hedged.model.scenarios.deflator
    assert (paths[:, 0] * deflator[1:]).sum(axis=0).mean() == pytest.approx(6.4)
    metrics = fund_metrics(hedged)
    assert abs(metrics["leak"]) < 3 * metrics["leak_se"] + 1e-4
    assert "option_time_value" not in fund_metrics(plain)


def test_an_option_out_of_the_money_is_all_time_value():
    fund = fund_with(derivative("cap", 100, 0.04, 10, 1.8583), count=256)
    metrics = fund_metrics(fund)
    assert metrics["option_time_value"] == pytest.approx(1.8583)
    assert metrics["leak_deterministic"] == pytest.approx(0, abs=1e-12)


def test_a_premium_is_amortised_and_flows_are_income():
    # Struck at 2% on a flat 3%, with no volatility, the cap pays 1 a year.
    value = sum(1.03**-year for year in range(1, 5))
    accounts = central_accounts(fund_with(derivative("cap", 100, 0.02, 4, value, 2), market=STILL))
    assert accounts["hedge_income"][:5] == pytest.approx([0.5, 0.5, 0.5, 0.5, 0], abs=1e-9)


def test_policyholders_share_in_the_gain_on_a_hedge():
    at_cost, with_gain = (
        fund_with(derivative("cap", 300, 0.04, 10, 5.5, book), count=256) for book in (5.5, 1.5)
    )
    assert 0.4 * 4 < best_estimate(with_gain.base) - best_estimate(at_cost.base) < 4


def test_a_bond_and_its_swap_keep_their_value_when_rates_move():
    fund = fund_with(derivative("payer_swap", 110, 0.03, 10, 0.0))
    for size in (-0.015, 0.02):
        after = fund.revalue(shock({"risk": "interest", "size": size}))
        assert after.assets == pytest.approx(110)


def test_a_holding_and_its_currency_forward_leave_the_fund_as_it_was():
    assets = [bond(70, 70, 70, 0.03, 10), holding("equity", 40, 30, currency="USD")]
    fund = fund_with(derivative("currency_forward", 40, None, 2, 0, currency="USD"), assets=assets)
    after = fund.revalue(
        shock({"risk": "assets", "selector": "currency", "key": "USD", "size": -0.25})
    )
    assert after.exposure_values.tolist() == pytest.approx([70, 30, 10])
    assert after.best_estimate == pytest.approx(fund.base.best_estimate)


def test_a_put_spares_the_liquidity_reserve_the_loss_that_it_covers():
    # R343-5 counts the unrealised results of derivatives on assets at cost.
    def reserve(*hedges):
        fund = fund_with(*hedges, assets=[holding("equity", 110, 140)])
        return central_accounts(fund)["liquidity_reserve"][0]

    assert reserve() > 5
    assert reserve(derivative("equity_put", 110, 1.5, 3, 50, 2)) == 0


@pytest.mark.parametrize(
    ("changes", "column", "words"),
    [
        ({"strike": 3}, "strike", "0.03"),
        ({"kind": "equity_put", "strike": 80}, "strike", "0.8"),
        ({"kind": "credit_default_swap"}, "kind", "payer_swap"),
        ({"kind": "payer_swaption"}, "term", "required"),
        ({"market_value": -1}, "market_value", "sign"),
        ({"currency": "USD"}, "currency", "counterparties"),
        ({"kind": "currency_forward"}, "currency", "foreign"),
        ({"maturity_date": "2025-12-31"}, "maturity_date", "expired"),
    ],
)
def test_a_faulty_derivative_is_refused_by_its_row_and_column(changes, column, words):
    rows = [derivative("floor", 100, 0.01, 5, 0.1), derivative("cap", 100, 0.04, 10, 1.9) | changes]
    with pytest.raises(InputError) as raised:
        derivative_lines(read_hedges(rows), datetime.date(2025, 12, 31))
    (fault,) = raised.value.faults
    assert (fault.row, fault.column) == (3, column)
    assert words in fault.cause


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"market_value": 9}, "option_price_far_from_model"),
        ({"kind": "payer_swap"}, "swap_price_far_from_model"),
        ({"rating": None}, "hedge_counterparty_unrated"),
        ({"rating": "BB"}, "hedge_counterparty_weak"),
        ({"maturity_date": "2026-06-30"}, "hedge_counts_pro_rata"),
        ({"kind": "equity_put", "strike": 0.8}, "hedge_exceeds_holdings"),
    ],
)
def test_a_doubtful_derivative_is_named(changes, code):
    row = derivative("cap", 100, 0.04, 10, 1.86, holding_id="CAP-7")
    assert code not in codes(fund_with(row, count=256))
    assert "CAP-7" in codes(fund_with(row | changes, count=256))[code]
