import datetime

import pytest

import perenne
from tests.company.parts.companies import STILL, cash, codes, in_year, orsa, par_bonds, run
from tests.fund.funds import policy

RATE, EXPENSES = 0.033, 30
QUARTERS = {0.25: "2026-03-31", 0.5: "2026-06-30", 0.75: "2026-09-30"}
PRODUCT = {"fee": 0.007, "reserve_expense": 0.003, "mortality_factor": 0, "dynamic_lapses": False}
OPENING = {"last_credited_rate": 0.025, "ppe": 300}


def closing(elapsed, study=run, reserve=10_000, older=0.0, **to_date):
    """In a world where nothing happens but interest and expenses. The share `older` of the
    contracts have passed their anniversary."""
    growth = (1 + RATE) ** elapsed
    bonds = [
        row | {name: row[name] * growth for name in ("market_value", "book_value")}
        for row in par_bonds(11_000, RATE)[1:]
    ]
    assets = [*bonds, cash(1100 * growth - EXPENSES * elapsed)]
    opening = OPENING | ({"year_to_date": to_date} if to_date else {})
    assumptions = {"opening": opening, "products": {"plain": PRODUCT | {"lapse": [0, 0.06]}}}
    date = datetime.date.fromisoformat(QUARTERS.get(elapsed, "2025-12-31"))
    changes = STILL | {"valuation_date": date, "scenarios.years": 50}
    contracts = [
        policy(age=55 + years, seniority=years, euro_reserve=reserve * share, policy_count=share)
        for years, share in enumerate([1 - older, older])
    ]
    return study(contracts, assets, assumptions, changes, rate=RATE)


def test_own_funds_pass_smoothly_through_the_four_quarters():
    year = closing(0, orsa)
    first = in_year(year, 2025)["own_funds"]
    last = in_year(year, 2026)["own_funds"] + in_year(year, 2026, "orsa_accounts")["dividend"]
    for elapsed in QUARTERS:
        result = closing(elapsed, older=elapsed)
        on_the_line = first + elapsed * (last - first)
        assert result.metrics["own_funds"] == pytest.approx(on_the_line, rel=0.01)
        assert abs(result.metrics["leak_deterministic"]) < 1e-9
        assert "year_to_date_estimated" in codes(result)


def test_the_accounts_of_the_year_to_date_replace_the_estimate():
    income = 11_000 * ((1 + RATE) ** 0.75 - 1)
    given = closing(0.75, financial_income=income, fees=52.5, expenses=22.5)
    assert "year_to_date_estimated" not in codes(given)
    assert given.metrics["own_funds"] == pytest.approx(
        closing(0.75).metrics["own_funds"], rel=0.002
    )
    assert given.metrics["book_equity"] == pytest.approx(700 + income - 22.5)


def test_interest_that_reserves_already_hold_is_not_credited_twice():
    accrued = closing(0.75, reserve=10_000 * (1 + 0.02 * 0.75), accrued_rate=0.02).metrics
    assert accrued["best_estimate"] == pytest.approx(closing(0.75).metrics["best_estimate"])


def test_year_to_date_figures_at_a_year_end_are_refused():
    with pytest.raises(perenne.InputError, match=r"opening\.year_to_date.*is a year-end"):
        closing(0, financial_income=100)


def test_the_transitional_deduction_falls_by_sixteenths_and_bears_tax():
    def metrics(solvency):
        changes = STILL | {"valuation_date": datetime.date(2026, 12, 31)}
        contracts = [policy(euro_reserve=10_000)]
        return run(contracts, [cash(11_000)], {"solvency": solvency}, changes).metrics

    plain, eased = metrics({}), metrics({"transitional": {"gap": 1600}})
    assert eased["transitional_deduction"] == pytest.approx(600)
    assert plain["technical_provisions"] - eased["technical_provisions"] == pytest.approx(600)
    assert eased["own_funds"] - plain["own_funds"] == pytest.approx(445.02)
    assert eased["bscr"] == plain["bscr"]
