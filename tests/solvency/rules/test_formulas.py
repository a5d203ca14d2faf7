import datetime

import pytest

from perenne.errors import InputError
from perenne.market.curve import Curve
from perenne.solvency.rules import formulas
from perenne.solvency.rules.formulas import LifeObligations, Volumes
from perenne.solvency.rules.regime import regime_for

TODAY = regime_for(datetime.date(2026, 12, 31))
REVIEWED = regime_for(datetime.date(2027, 12, 31))


@pytest.mark.parametrize(
    ("bscr", "volumes", "expected"),
    [
        (
            100,
            Volumes(
                life_premiums=100 - 20,
                previous_life_premiums=100 - 20,
                non_life_premiums=200,
                previous_non_life_premiums=200,
                life_provisions=1000 - 200,
                non_life_provisions=1000,
                unit_linked_expenses=40,
            ),
            40,
        ),
        (1000, Volumes(life_premiums=200, previous_life_premiums=100), 11.2),
        (0, Volumes(unit_linked_expenses=40), 10),
    ],
)
def test_operational_risk(bscr, volumes, expected):
    # RiskDataScience
    assert formulas.operational_risk(bscr, volumes, TODAY) == pytest.approx(expected)


def test_operational_risk_on_provisions_floors_each_business():
    volumes = Volumes(life_provisions=2000, non_life_provisions=-500)
    assert formulas.operational_risk(1000, volumes, TODAY) == pytest.approx(9)


@pytest.mark.parametrize(
    ("regime", "capital", "rate", "expected"),
    [(TODAY, [110], 0.1, 6), (REVIEWED, [100, 100], 0, 9.31), (TODAY, [1000, 500], 0, 90)],
)
def test_risk_margin(regime, capital, rate, expected):
    # RiskDataScience, twice; jonmaestro10/Actuarial
    assert formulas.risk_margin(capital, [rate] * 30, regime) == pytest.approx(expected)


def test_the_formulas_refuse_a_short_curve_and_an_unknown_category():
    regime = regime_for(datetime.date(2025, 12, 31))
    with pytest.raises(InputError, match="has 1 rates for 2 years"):
        formulas.risk_margin([100, 50], [0.02], regime)
    with pytest.raises(InputError, match="is not a category of equity"):
        formulas.equity_fall("type3", 0.0, regime)


def test_the_weight_of_future_capital_stops_falling_in_year_17():
    weights = formulas.capital_costs([1] * 19, Curve.flat(0), REVIEWED) / 0.0475
    assert weights[16:] == pytest.approx([0.96**16, 0.5, 0.5])


@pytest.mark.parametrize(
    ("linear", "least", "expected"), [(10, 1, 25), (30, 1, 30), (90, 1, 45), (90, 60, 60)]
)
def test_the_mcr_stays_in_its_corridor_and_above_its_floor(linear, least, expected):
    # The first case is RiskDataScience's.
    assert formulas.minimum_capital(linear, 100, TODAY, least).amount == expected


def test_each_term_of_the_linear_mcr_is_floored_but_not_their_sum():
    obligations = LifeObligations(discretionary=1000, unit_linked=-500)
    assert formulas.linear_mcr(obligations, TODAY) == pytest.approx(-52)


@pytest.mark.parametrize(
    ("index", "regime", "expected"),
    [
        (108, TODAY, 0),
        (118, TODAY, 0.05),
        (150, TODAY, 0.1),
        (150, REVIEWED, 0.13),
        (50, REVIEWED, -0.13),
    ],
)
def test_symmetric_adjustment(index, regime, expected):
    assert formulas.symmetric_adjustment(index, 100, regime) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("category", "expected"),
    [
        ("type1", 0.49),
        ("type2", 0.59),
        ("infrastructure", 0.377),
        ("infrastructure_corporate", 0.452),
        ("strategic_type2", 0.22),
        ("long_term_type1", 0.22),
    ],
)
def test_equity_falls_with_an_adjustment_of_ten_points(category, expected):
    # Regulation 2015/35, Art. 169
    assert formulas.equity_fall(category, 0.1, TODAY) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("net", "fdb", "expected"), [(60, 99, 40), (60, 15, 15), (120, 99, 0), (60, -1, 0)]
)
def test_provisions_absorb_no_more_than_discretionary_benefits(net, fdb, expected):
    assert formulas.loss_absorbed_by_provisions(100, net, fdb) == expected


@pytest.mark.parametrize(
    ("liability", "demonstrated", "expected"), [(40, 0, 25), (10, 0, 10), (10, 5, 15), (-10, 5, 5)]
)
def test_tax_absorbs_the_liability_then_the_demonstrated_asset(liability, demonstrated, expected):
    assert formulas.loss_absorbed_by_deferred_tax(100, 0.25, liability, demonstrated) == expected
