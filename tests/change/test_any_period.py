"""Closings whose books are kept here, quarter by quarter, with no help from `age`."""

import datetime
from functools import cache

import polars as pl
import pytest

from perenne import change
from perenne.errors import InputError
from tests.change.closings import OPENING, Closing, codes, movements

col = pl.col
RATE, YIELD, LAPSE, EXPENSES, CREDITED, TAX = 0.03, 0.02, 0.05, 0.002, 0.02, 0.2583
BONDS, TERMS, POLICIES = 9e5, range(1, 11), 100
STUDY = b"""
kind = "valuation"
valuation_date = 2025-12-31
curve = { ufr = 0.03, credit_risk_adjustment = 0 }
[inputs]
policies = "policies.csv"
assets = "assets.csv"
assumptions = "assumptions.toml"
curve = "curve.csv"
"""
PRODUCT = {"fee": 0.007, "reserve_expense": EXPENSES, "lapse": [LAPSE]}
PRODUCT |= {"social_levies": False, "dynamic_lapses": False, "mortality_factor": 0.0}


def date_of(quarter):
    return pl.select(pl.lit(OPENING).dt.offset_by(f"{3 * quarter}mo").dt.month_end()).item()


@cache
def books(quarter):
    """Everything earns the flat rate. Bonds are held to maturity, and the profit is paid out."""
    if not quarter:
        return {
            "reserve": 1e7,
            "count": 1.0,
            "cash": 7e5,
            "equity": 1.4e6,
            "income": 0.0,
            "costs": 0.0,
            "paid": 0.0,
        }
    b, growth, passed = dict(books(quarter - 1)), (1 + RATE) ** 0.25, (quarter - 1) % 4
    held = BONDS * sum(term > (quarter - 1) // 4 for term in TERMS)
    dividends, costs = b["equity"] * growth * (1 - (1 - YIELD) ** 0.25), b["reserve"] * EXPENSES / 4
    leaving = LAPSE / 4 / (1 - LAPSE * passed / 4)
    b["income"] += (held * growth**passed + b["cash"]) * (growth - 1) + dividends
    b["cash"] = b["cash"] * growth + dividends - costs - leaving * b["reserve"]
    b["equity"] = b["equity"] * growth - dividends
    b |= {"costs": b["costs"] + costs} | {n: b[n] * (1 - leaving) for n in ("reserve", "count")}
    if quarter % 4 == 0:
        result = b["income"] - b["costs"] - CREDITED * b["reserve"]
        b["cash"] += RATE * held + BONDS - result
        b |= {"reserve": b["reserve"] * (1 + CREDITED), "income": 0.0, "costs": 0.0}
        b["paid"] += result * (1 - TAX)
    return b


def closing(quarter):
    b, price = books(quarter), (1 + RATE) ** (quarter % 4 / 4)
    policies = pl.DataFrame({"policy_id": [f"P{n}" for n in range(POLICIES)]}).with_columns(
        product=pl.lit("plain"),
        sex=pl.lit("F"),
        birth_date=datetime.date(1965, 3, 1),
        issue_date=datetime.date(2015, 5, 1),
        policy_count=b["count"],
        euro_reserve=b["reserve"] / POLICIES,
    )
    bond = {"asset_type": "fixed_bond", "category": "sovereign_eea", "nominal": BONDS}
    bond |= {"coupon_rate": RATE, "market_value": BONDS * price, "book_value": BONDS * price}
    assets = [
        bond | {"holding_id": f"B{term}", "maturity_date": date_of(4 * term)}
        for term in TERMS
        if 4 * term > quarter
    ]
    assets += [
        {
            "holding_id": "E",
            "asset_type": "equity",
            "market_value": b["equity"],
            "book_value": 1.2e6,
        },
        {
            "holding_id": "C",
            "asset_type": "cash",
            "market_value": b["cash"],
            "book_value": b["cash"],
        },
    ]
    given = {"products.plain": PRODUCT, "opening.ppe": 3e5, "opening.last_credited_rate": CREDITED}
    if quarter % 4:
        given["opening.year_to_date"] = {"financial_income": b["income"], "expenses": b["costs"]}
    files = Closing({"valuation.toml": STUDY, "assumptions.toml": b""}).assuming(given)
    files = files.with_table("curve", pl.DataFrame({"maturity": [1, 5, 10, 20], "swap_rate": RATE}))
    files = files.with_table("policies", policies).with_table("assets", pl.DataFrame(assets))
    return files.setting({"valuation_date": str(date_of(quarter)), "scenarios.years": 12})


@cache
def valued(quarter):
    return closing(quarter).valued()


@cache
def bridge(first, last, edit=lambda files: files):
    paid = books(last)["paid"] - books(first)["paid"]
    files = closing(last).with_actuals(date_of(first), date_of(last), dividends=paid)
    return change.analyse(valued(first), edit(files).valued())


def by_cause(result):
    rows = result.tables["causes"].filter(col("step") > 0, metric="own_funds")
    shares = rows.group_by("cause").agg(col("movement").sum() / result.metrics["opening_own_funds"])
    return dict(shares.rows())


@pytest.mark.parametrize(
    "quarters", [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (3, 4), (1, 5)], ids=str
)
def test_books_that_follow_the_assumptions_leave_little_unexplained(quarters):
    result, years = bridge(*quarters), (quarters[1] - quarters[0]) / 4
    shares = by_cause(result)
    assert abs(shares["unexplained"]) < 0.005
    for cause in ("model", "data", "new_business", "mortality", "lapse", "expenses", "markets"):
        assert abs(shares.get(cause, 0.0)) < 0.002
    assert ("part_of_a_year" in codes(result)) == bool(years % 1)
    assert not {"much_unexplained", "change_not_valued", "returns_estimated"} & codes(result)


def test_over_two_years_the_first_years_rate_is_not_known_and_a_finding_says_so():
    result = bridge(0, 8)
    shares = by_cause(result)
    assert shares["time"] == pytest.approx(2 * by_cause(bridge(0, 4))["time"], rel=0.05)
    assert shares["capital"] == pytest.approx(
        -books(8)["paid"] / result.metrics["opening_own_funds"], rel=0.1
    )
    assert {"several_years", "much_unexplained"} <= codes(result)
    assert abs(shares["unexplained"]) < 0.03


def test_a_fall_in_equities_within_a_quarter_is_the_markets():
    def fallen(files):
        return files.editing("assets", col("market_value") * (1 - 0.2 * (col("holding_id") == "E")))

    result = bridge(1, 2, fallen)
    cost = fallen(closing(2)).valued().metrics["own_funds"] - valued(2).metrics["own_funds"]
    assert movements(result)["markets: equity"] == pytest.approx(cost, rel=0.02)
    assert abs(by_cause(result)["unexplained"]) < 0.005


def test_the_year_to_date_gives_an_overrun_of_expenses():
    def dearer(files):
        spent = files.document["opening"]["year_to_date"]["expenses"]
        return files.assuming({"opening.year_to_date.expenses": spent + 6e4}).receiving(-6e4)

    result = bridge(1, 2, dearer)
    cost = dearer(closing(2)).valued().metrics["own_funds"] - valued(2).metrics["own_funds"]
    assert movements(result)["expenses"] == pytest.approx(cost, rel=0.05)
    assert "expenses_assumed" not in codes(result)


@pytest.mark.parametrize(("movement", "cause"), [("death", "mortality"), ("lapse", "lapse")])
def test_the_movements_say_why_a_contract_has_gone(movement, cause):
    def one_less(files):
        policies, on = files.table("policies"), datetime.date(2026, 6, 1)
        files = files.with_table("policies", policies[1:]).receiving(-policies["euro_reserve"][0])
        return files.giving("movements", [{"policy_id": "P0", "date": on, "movement": movement}])

    result = bridge(0, 4, one_less)
    moves = result.tables["causes"].filter(metric="best_estimate", cause=cause)["movement"]
    assert moves.sum() == pytest.approx(-books(4)["reserve"] / POLICIES, rel=0.1)
    deaths = result.tables["period_accounts"].filter(item="deaths")
    assert deaths["actual"].item() == (movement == "death")


def test_contracts_that_were_numbered_anew_are_not_new_business():
    result = bridge(0, 4, lambda files: files.editing("policies", policy_id="X" + col("policy_id")))
    assert "contracts_not_matched" in codes(result)
    assert by_cause(result) == pytest.approx(by_cause(bridge(0, 4)), abs=1e-9)


def test_actuals_of_another_period_are_left_out_and_said_to_be():
    result = bridge(0, 4, lambda files: files.with_actuals(date_of(2), date_of(4), dividends=1e6))
    assert {"actuals_of_another_period", "dividends_assumed"} <= codes(result)
    assert movements(result)["capital: dividends"] > -2e5


def test_a_new_product_with_its_contracts_is_new_business():
    def launched(files):
        policies = files.table("policies")
        sold = policies[:5].with_columns(
            policy_id="N" + col("policy_id"), product=pl.lit("new"), issue_date=pl.lit("2026-02-01")
        )
        files = files.with_table("policies", pl.concat([policies, sold]))
        return files.receiving(sold["euro_reserve"].sum()).assuming({"products.new": {"fee": 0.01}})

    result = bridge(0, 1, launched)
    assert movements(result, "best_estimate")["new_business"] == pytest.approx(0.05 * 1e7, rel=0.1)
    assert abs(by_cause(result)["unexplained"]) < 0.005


def test_the_later_valuation_cannot_come_first():
    with pytest.raises(InputError, match="give the earlier valuation first"):
        change.analyse(valued(1), valued(0))
