import datetime

import pytest

import perenne
from tests.company.parts.companies import (
    REINSURER,
    STILL,
    after,
    cash,
    codes,
    in_year,
    orsa,
    par_bonds,
    run,
)
from tests.fund.funds import policy

RATE, EXPENSES = 0.033, 30
QUARTERS = {0.25: "2026-03-31", 0.5: "2026-06-30", 0.75: "2026-09-30"}
PRODUCT = {"fee": 0.007, "reserve_expense": 0.003, "mortality_factor": 0, "dynamic_lapses": False}
OPENING = {"last_credited_rate": 0.025, "ppe": 300}


def closing(elapsed, study=run, reserve=10_000, older=0.0, sharing=None, **to_date):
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
    assumptions["profit_sharing"] = sharing or {}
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


def first_account(result):
    return result.tables["replays"].filter(replay="central").row(0, named=True)


@pytest.mark.parametrize("elapsed", QUARTERS)
def test_a_longer_first_account_makes_the_fund_no_poorer(elapsed):
    # Half of a PPE of 300 is usable, and nobody leaves a reserve of 10,000.
    assert first_account(closing(elapsed))["wealth"] == pytest.approx(0.015)


def test_a_longer_first_account_does_not_raise_the_cap_on_the_ppe():
    year = first_account(closing(0.75, sharing={"ppe_cap": 0.01}))
    assert year["ppe"] == pytest.approx(100)


def test_the_accounts_of_the_year_to_date_replace_the_estimate():
    income = 11_000 * ((1 + RATE) ** 0.75 - 1)
    given = closing(0.75, financial_income=income, fees=52.5, expenses=22.5)
    assert "year_to_date_estimated" not in codes(given)
    assert given.metrics["own_funds"] == pytest.approx(
        closing(0.75).metrics["own_funds"], rel=0.002
    )
    assert given.metrics["book_equity"] == pytest.approx(700)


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


SEPTEMBER = STILL | {"valuation_date": datetime.date(2026, 9, 30)}
UNTAXED = {"tax": {"corporate": 0}}
TO_DATE = {"financial_income": 240, "fees": 0, "expenses": 0}


@pytest.mark.parametrize("deposit", [True, False])
def test_a_reinsurer_of_everything_is_owed_the_income_of_the_provisions_to_date(deposit):
    treaty = {"kind": "quota_share", "share": 1, "deposit": deposit, **REINSURER, "credit_step": 0}
    assumptions = UNTAXED | {"treaties": {"all": treaty}, "opening": {"year_to_date": TO_DATE}}
    own = 800 + 240 * 800 / 10_800
    assets = [cash(11_040 if deposit else own)]
    metrics = run([policy(euro_reserve=10_000)], assets, assumptions, SEPTEMBER).metrics
    assert metrics["excess_of_assets"] + metrics["risk_margin"] == pytest.approx(own, abs=1)


def test_income_to_date_is_not_among_a_ring_fenced_funds_restricted_own_funds():
    contracts = [policy(euro_reserve=100), policy(euro_reserve=10_000, euro_fund="per")]
    per = {"ring_fenced": True, "opening": {"year_to_date": TO_DATE}}
    assets = [cash(500), cash(10_540, euro_fund="per")]
    parts = run(contracts, assets, {"euro_funds": {"per": per}}, SEPTEMBER).tables["ring_fencing"]
    assert parts.filter(part="per")["restricted_own_funds"].item() == pytest.approx(300)


def test_those_who_leave_at_once_take_the_interest_that_they_already_have():
    assumptions = {"opening": {"year_to_date": TO_DATE | {"accrued_rate": 0.02}}}
    arguments = [policy(euro_reserve=10_150)], [cash(11_040)], assumptions, SEPTEMBER
    left = after([{"risk": "mass_lapse", "size": 0.4}], *arguments)
    balances = run(*arguments).tables["shock_balances"].filter(shock="lapse_mass")
    shocked = balances["guaranteed"].item() + balances["fdb"].item()
    assert left["best_estimate"] + 4060 == pytest.approx(shocked)
