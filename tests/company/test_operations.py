"""`stress`, `age` and `value` combine in any order."""

import datetime
from dataclasses import replace

import pytest
from msgspec.structs import replace as changed

from perenne.company.age import Year, age
from perenne.company.stress import Adjustments, stress
from perenne.company.value import value
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.solvency.rules.regime import regime_for
from tests.company.insurer import FIGURES, rows_of, same

CRISIS = ("swap_rates,-0.005", "equity,-0.25", "mass_lapse,0.2", "mortality,-0.1,,,true")


def after(state, *rows, **options):
    return stress(*state, rows_of(*rows), **options)


def a_year_on(state):
    company, market = state
    basic = market.curves.basic
    closing = replace(market, regime=regime_for(datetime.date(2026, 12, 31), None, {}))
    year = Year(RealWorldYear(basic, basic, 0.05, 0.03, 0.02, 0.02), closing, 0.0)
    return age(company, market, year)


def figures(state):
    capital = value(*state).capital
    assert {"books_balance", "deterministic_leak"} <= {c.name for c in capital.checks if c.passed}
    return {name: capital.metrics[name] for name in FIGURES}


@pytest.fixture(scope="module")
def opening(mixed):
    return mixed.assembled({"inputs.curve": "builtin:illustrative"})


@pytest.mark.parametrize(
    "row",
    [
        "interest,0.01",
        "discount,0.002",
        "equity,-0.3",
        "spread_widening,0.01",
        "mortality,0.15",
        "mortality,0.15,,,true",
        "mortality,-0.2,,,true",
        "catastrophe,0.0015,,,true",
        "lapse,0.5",
        "lapse,0.5,,,true",
        "expense,0.1",
        "expense_inflation,0.01",
    ],
)
def test_a_stress_costs_what_the_same_shock_costs_within_the_projection(opening, row):
    within = value(*opening).valued.revalue(rows_of(row))
    found = value(*after(opening, row, keeps_plan=True)).valued.base
    assert found.net_assets == pytest.approx(within.net_assets, rel=1e-8)


@pytest.mark.parametrize("row", ["lapse,0.5,,,true", "lapse,-0.5,,,true,0.01"])
def test_so_does_an_adverse_lapse_shock_where_no_lapse_is_dynamic(mixed, row):
    company, market = mixed.assembled()
    given = company.main_fund.assumptions
    still = changed(given, dynamic_lapses=changed(given.dynamic_lapses, least=0.0, most=0.0))
    state = company.with_fund("general", replace(company.main_fund, assumptions=still)), market
    within = value(*state).valued.revalue(rows_of(row))
    found = value(*after(state, row)).valued.base
    assert found.net_assets == pytest.approx(within.net_assets, rel=1e-8)


@pytest.mark.parametrize(
    ("first", "second", "together"),
    [
        ("assets,-0.2,category,type2", "assets,-0.25,category,type2", "assets,-0.4,category,type2"),
        ("expense,0.5", "expense,0.1", "expense,0.65"),
        ("mortality,0.5", "mortality,-0.2", "mortality,0.2"),
        ("mass_lapse,0.25", "mass_lapse,0.4", "mass_lapse,0.55"),
        ("discount,0.001", "discount,0.002", "discount,0.003"),
        ("ufr,-0.005", "ufr,0.002", "ufr,-0.003"),
    ],
)
def test_a_second_event_falls_on_what_the_first_has_left(opening, first, second, together):
    twice = after(after(opening, first, keeps_plan=True), second, keeps_plan=True)
    assert figures(twice) == same(figures(after(opening, together, keeps_plan=True)), rel=1e-6)


def test_two_rises_in_spreads_move_the_adjustment_as_their_sum_does(savings):
    changes = {"regime": 2027, "volatility_adjustment": True}
    changes["curve.credit_spread_sensitivity_ratio"] = 0.5
    state = savings.assembled(changes | {"curve.risk_corrected_spread": 0.004})
    moving = Adjustments(volatility_adjustment=True)
    once = after(state, "spread_widening,0.02", moving=moving)
    half = after(state, "spread_widening,0.01", moving=moving)
    twice = after(half, "spread_widening,0.01", moving=moving)
    assert twice[1].stressed_adjustment == pytest.approx(once[1].stressed_adjustment, abs=1.01e-4)


def test_a_stressed_company_ages_and_an_aged_one_is_stressed(opening):
    aged = a_year_on(opening)
    calm = figures(aged)["own_funds"]
    assert figures(a_year_on(after(opening, *CRISIS)))["own_funds"] < calm
    assert figures(after(aged, *CRISIS))["own_funds"] < calm
    assert figures(after(aged, "equity,0", "mortality,0", "mass_lapse,0")) == same(figures(aged))
