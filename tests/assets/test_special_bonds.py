"""Callable and convertible bonds, and securitisations."""

import datetime

import numpy as np
import polars as pl
import pytest

from perenne.company.valued.best_estimate import fund_metrics
from perenne.errors import InputError
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_settings import HullWhiteSettings
from perenne.portfolio.assets.callables import Callables
from perenne.solvency.risks.spread import spread_stress
from perenne.solvency.rules.regime import regime_for
from tests.fund.funds import bond, central_accounts, insurer, policy, shock, valued
from tests.fund.test_fund_invariants import assert_exact

PLAIN = {"products": {"plain": {}}}
RATED = {"category": "corporate", "rating": "BBB"}
REGIME = regime_for(datetime.date(2025, 12, 31))


def callable_bond(value=99.078, **columns):
    return bond(value, 100, 100, 0.05, 30, **{"call_date": "2030-12-31"} | RATED | columns)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (0.035, (106.000, 127.588, 106.773)),
        (0.045, (99.078, 108.144, 102.195)),
        (0.055, (90.020, 92.733, 97.865)),
    ],
)
def test_a_callable_bond_is_worth_less_than_to_its_maturity_or_its_call(rate, expected):
    # 30 years at 5%, callable at par in year 5, under Hull-White (0.04, 0.008), by quadrature.
    terms = {"years": 30.0, "call_years": 5.0, "call_price": 1.0, "nominal": 100.0}
    model = Callables(pl.DataFrame([terms | {"coupon_rate": 0.05}]), HullWhiteSettings())
    assert np.ravel(model.parts(Curve.flat(rate), np.zeros(1))) == pytest.approx(expected, abs=2e-3)


def test_its_duration_and_its_shocked_price_allow_for_the_call_being_given_up():
    fund = valued([policy()], [callable_bond()], PLAIN)
    assert fund.exposures["duration"].item() == pytest.approx(9.1, abs=0.1)
    for size, expected in ((0.01, 90.020), (-0.01, 106.000)):
        after = fund.revalue(shock({"risk": "interest", "size": size}))
        assert after.assets == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("value", [75, 99.078, 107])
@pytest.mark.parametrize("years", [3, 20])
def test_the_issuers_call_leaks_nothing(value, years):
    fund = valued([policy(euro_reserve=90)], [callable_bond(value)], PLAIN, years=years, count=1000)
    assert_exact(fund)
    metrics = fund_metrics(fund)
    assert fund.base.assets == pytest.approx(value)
    assert abs(metrics["leak"]) < 3 * metrics["leak_se"] + 1e-4


def test_a_bond_that_is_called_earns_the_lower_rates_afterwards():
    def income(**columns):
        line = bond(107, 100, 100, 0.045, 20, **columns)
        assumptions = PLAIN | {"investment": {"method": "buy_only"}}
        accounts = central_accounts(valued([policy(age=30)], [line], assumptions, years=10))
        return (accounts["bond_income"] + accounts["hedge_income"]) / accounts["book_assets"]

    called = income(call_date="2030-12-31")
    assert called[3] > 0.04 > 0.033 > called[7]


@pytest.mark.parametrize(("closing", "is_called"), [(0.02, True), (0.06, False)])
def test_a_real_year_redeems_the_bond_only_if_the_issuer_gains(closing, is_called):
    line = callable_bond(101, call_date="2026-09-30", holding_id="CALL")
    year = RealWorldYear(Curve.flat(0.03), Curve.flat(closing), 0.03, 0.03, 0.02, 0.02)
    aged, _ = roll_forward(insurer([policy(euro_reserve=90)], [line], PLAIN), year)
    assert ("CALL" not in aged.holdings["holding_id"]) == is_called


def test_a_real_year_keeps_a_callable_bond_near_its_call_price_when_rates_fall():
    year = RealWorldYear(Curve.flat(0.03), Curve.flat(0.01), 0.03, 0.03, 0.02, 0.02)
    aged, _ = roll_forward(insurer([policy(euro_reserve=90)], [callable_bond()], PLAIN), year)
    line = aged.holdings.filter(holding_id="H0").row(0, named=True)
    assert line["call_years"] == 4
    # Four coupons of 5 and par, at 2.5%, are worth 109.4; to its maturity it would be 151.
    assert line["market_value"] / line["nominal"] == pytest.approx(1.09, abs=0.05)


def test_a_call_after_maturity_is_refused():
    with pytest.raises(InputError, match=r"row 2, column call_date.*after maturity_date"):
        insurer([policy()], [callable_bond(call_date="2060-01-01")], PLAIN)


@pytest.mark.parametrize(("share", "equity"), [(0.4, 48), (None, 20)])
def test_a_convertible_is_a_bond_and_an_equity(share, equity):
    line = bond(120, 100, 100, 0.01, 5, "convertible_bond", equity_share=share, **RATED)
    fund = valued([policy()], [line], PLAIN)
    parts = dict(fund.exposures.select("asset_class", "market_value").rows())
    assert parts == pytest.approx({"bond": 120 - equity, "equity": equity})
    assert fund.books.assets == pytest.approx(100)


@pytest.mark.parametrize(
    ("category", "step", "duration", "expected"),
    [
        ("securitisation", 0, 5, 0.625),  # Art. 178(2): 12.5% a year
        ("securitisation", 3, 0.5, 0.197),  # Art. 178(4): at least one year
        ("securitisation", 4, 2, 1.0),
        ("resecuritisation", 1, 2, 0.8),  # Art. 178(3): 40% a year
        ("securitisation_sts_senior", None, 1, 1.0),  # Art. 178(5): unrated
        ("securitisation_sts_senior", 0, 5, 0.05),
        ("securitisation_sts_junior", 6, 2, 0.534),
        ("corporate", 0, 5, 0.045),
    ],
)
def test_securitisations_have_their_own_stresses(category, step, duration, expected):
    assert spread_stress(category, step, duration, REGIME) == pytest.approx(expected)
