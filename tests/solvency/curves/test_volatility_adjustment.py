import datetime

import numpy as np
import polars as pl
import pytest

from perenne.market.curve import Curve
from perenne.solvency.curves import CURVE, CurveSettings, own_adjustment, regime_curves
from perenne.solvency.curves.quotes import Quotes
from perenne.solvency.curves.volatility_adjustment import (
    risk_correction,
    sensitivity_ratio,
    sizing_of,
    volatility_adjustment,
)
from perenne.solvency.rules.regime import regime_for
from perenne.solvency.valued_fund import Balance

CLOSE = datetime.date(2025, 12, 31)
OLD, NEW = regime_for(CLOSE, "2026"), regime_for(CLOSE, "2027")


@pytest.mark.parametrize(
    ("spread", "government", "expected"),
    [
        (0.015, True, 0.004),
        (0.05, True, 0.0065),
        (0.025, False, 0.005 + 0.004 + 0.0015),
        (0.05, False, 0.0125),
        (-0.002, True, 0),
    ],
)
def test_the_risk_correction_takes_slices_of_the_spread(spread, government, expected):
    assert risk_correction(spread, 0.01, NEW, government=government) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("assets", "provisions", "ratio"), [(6, 8, 0.75), (9, 8, 1), (-1, 8, 0), (5, 0, 1), (5, -2, 1)]
)
def test_the_sensitivity_ratio_stays_between_zero_and_one(assets, provisions, ratio):
    assert sensitivity_ratio(assets, provisions) == ratio


@pytest.mark.parametrize(
    ("regime", "spread", "options", "basis_points"),
    [
        (OLD, 0.004, {}, 26),
        (OLD, -0.002, {}, -13),
        (OLD, 0.002, {"country_spread": 0.008}, 13),
        (OLD, 0.004, {"country_spread": 0.01}, 39),
        (NEW, 0.004, {}, 34),
        (NEW, 0.004, {"ratio": 0.5}, 17),
        (NEW, 0.004, {"own_spread": 0.002}, 17),
        (NEW, 0.004, {"own_spread": 0.009}, 36),
        # 85% x (40 + half of (150 - 1.3 x 40)) = 75.65
        (NEW, 0.004, {"country_spread": 0.015, "country_debt_share": 0.5}, 76),
    ],
)
def test_the_adjustment_is_in_whole_basis_points(regime, spread, options, basis_points):
    assert volatility_adjustment(spread, regime, **options) == pytest.approx(basis_points / 1e4)


class ZeroCouponFund:
    """Owes 100 in ten years. Holds a five-year bond, and a unit-linked one that must not count."""

    def __init__(self, curves, nominal, asset_type="zero_coupon_bond", currency="EUR"):
        self.exposures = pl.DataFrame({"unit_linked": [False, True]}).with_columns(
            asset_class=pl.lit("bond"),
            asset_type=pl.lit(asset_type),
            currency=pl.lit(currency),
            duration=2.0,
        )
        self.curves, self.nominal = curves, nominal
        self.base = self.revalue(pl.DataFrame(schema={"risk": str, "size": float}))

    def exposure_values(self, shock):
        return self.revalue(shock).exposure_values

    def revalue(self, shock):
        interest, discount = (
            shock.filter(risk=risk)["size"].to_numpy() if risk in shock["risk"] else 0
            for risk in ("interest", "discount")
        )
        bonds = Curve(self.curves.basic.spot + interest).discount([5, 15]) * [self.nominal, 500]
        owed = 100 * Curve(self.curves.discount.spot + interest + discount).discount(10)
        return Balance(bonds.sum(), {"euro_savings": float(owed)}, {}, bonds, np.zeros(1))


def curves_of(regime=NEW, adjusted=True, dataset="eur-2025-12-31", **settings):
    return regime_curves(
        CURVE.builtins[dataset](),
        valuation_date=regime.valuation_date,
        regime=regime,
        volatility_adjustment=adjusted,
        settings=CurveSettings(risk_corrected_spread=0.004, **settings),
    )


def test_short_bonds_against_long_provisions_cut_the_adjustment():
    curves = curves_of()
    five, ten = 1 + curves.basic.spot[[4, 9]]
    ratio = (five**-5 - (five + 0.0034) ** -5) / (ten**-10 - (ten * 1.0034) ** -10)
    own = own_adjustment(curves, ZeroCouponFund(curves, 100))
    assert own.result.metrics["credit_spread_sensitivity_ratio"] == pytest.approx(ratio)
    assert own.volatility_adjustment == round(0.0034 * ratio, 4) < curves.volatility_adjustment
    assert own.discount.spot[9] == pytest.approx(ten * (1 + own.volatility_adjustment) - 1)
    assert own.result.warnings == curves.result.warnings
    assert own.result.checks == curves.result.checks


def test_a_floating_bond_counts_for_its_spread_duration():
    curves = curves_of()
    five, ten = 1 + curves.basic.spot[[4, 9]]
    ratio = five**-5 * 2.0 * 0.0034 / (ten**-10 - (ten * 1.0034) ** -10)
    own = own_adjustment(curves, ZeroCouponFund(curves, 100, "floating_bond"))
    assert own.result.metrics["credit_spread_sensitivity_ratio"] == pytest.approx(ratio)


def test_bonds_in_dollars_earn_no_adjustment_on_provisions_in_euros():
    curves = curves_of()
    own = own_adjustment(curves, ZeroCouponFund(curves, 300, currency="USD"))
    assert own.volatility_adjustment == 0


def test_a_ratio_of_one_is_reported_and_leaves_the_curve_alone():
    curves = curves_of()
    own = own_adjustment(curves, ZeroCouponFund(curves, 300))
    assert own.result.metrics["credit_spread_sensitivity_ratio"] == 1
    assert own.discount is curves.discount


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"regime": OLD}, 0.0014),
        ({"adjusted": False}, 0),
        ({"credit_spread_sensitivity_ratio": 0.5}, 0.0017),
        (
            {
                "regime": regime_for(datetime.date(2027, 6, 30)),
                "dataset": "illustrative",
                "volatility_adjustment": 0.0021,
            },
            0.0021,
        ),
    ],
)
def test_nothing_is_measured_where_the_size_is_settled(options, size):
    curves = curves_of(**options)
    assert curves.volatility_adjustment == size
    assert own_adjustment(curves, None) is curves


@pytest.mark.parametrize("adjusted", [True, False])
def test_an_adjustment_that_is_sized_but_not_applied_is_pointed_out(adjusted):
    warnings = curves_of(adjusted=adjusted).result.warnings
    assert any("none is applied" in warning for warning in warnings) != adjusted


@pytest.mark.parametrize(("country", "expected"), [(0.0085, []), (0.01, [52])])
def test_a_country_add_on_that_the_curves_own_adjustment_overrules_is_told(country, expected):
    # R351-6 III: 13 points are 65% of 20, and 65% of (20 + 100 - 2 x 20) is 52
    settings = CurveSettings(country_risk_corrected_spread=country)
    sizing = sizing_of("curve", Quotes("2026", adjustment=0.0013), OLD, settings)
    assert sizing.size(1.0) == 0.0013
    assert [finding.figures["size"] for finding in sizing.warnings] == pytest.approx(expected)
