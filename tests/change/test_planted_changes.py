"""The closing that was expected, with one thing changed in its files."""

from functools import cache

import numpy as np
import polars as pl
import pytest

from perenne import change
from perenne.change.actual.opening_book import expected_laws
from perenne.change.expected.filing import as_tables, filed
from perenne.change.expected.roll_forward import expected_years
from perenne.company.age import age
from perenne.company.stress import stress
from perenne.company.value import value
from perenne.examples.insurers.next_closing import as_users_files
from tests.change.closings import (
    CLOSING,
    Closing,
    aged,
    as_expected,
    codes,
    first_closing,
    movements,
    opening,
)
from tests.company.insurer import rows_of

col = pl.col
TAX = 0.2583
TIME, DIVIDENDS = "time", "capital: dividends"
SIZES = col("policy_count", "euro_reserve", "unit_linked_reserve", "premium")
IS_BOND = col("asset_type") == "fixed_bond"


@cache
def usual(insurer="standard"):
    return change.analyse(opening(insurer), as_expected(insurer).valued())


def total(closing, role, amount):
    return closing.table(role).select(amount.sum()).item()


def savers(closing):
    annuities = [n for n, p in closing.document["products"].items() if p.get("kind") == "annuity"]
    return ~col("product").is_in(annuities)


def having_left(closing, share, amounts=SIZES):
    """This share of each saver's contract is paid its euro reserve."""
    share = savers(closing) * share
    paid = total(closing, "policies", share * col("euro_reserve"))
    return closing.editing("policies", amounts * (1 - share)).receiving(-paid)


def new_business(closing):
    rows = closing.table("policies")
    sold = rows.filter(savers(closing)).head(3)
    sold = sold.with_columns(policy_id="N" + col("policy_id"), seniority=pl.lit(0, pl.Int64))
    return closing.with_table("policies", pl.concat([rows, sold])).receiving(
        sold["euro_reserve"].sum()
    )


def more_deaths(closing):
    laws = expected_laws(as_tables(opening().files), 1).filter(~col("annuitant"))
    rate = col("policy_id").replace_strict(laws["policy_id"], laws["death_rate"], default=0.0)
    deaths = 1.3 * (laws["death_rate"] * laws["policy_count"]).sum()
    return having_left(closing, 0.3 * rate / (1 - rate)).with_actuals(deaths=deaths)


def annuitants_die(closing):
    """Their reserves are a profit, which is taxed."""
    cannot_leave = [n for n, p in closing.document["products"].items() if not p.get("exit_rate")]
    dead = 0.1 * (~savers(closing) & col("product").is_in(cannot_leave))
    released = total(closing, "policies", dead * col("euro_reserve"))
    amounts = col("policy_count", "euro_reserve", "^annuity$")
    return closing.editing("policies", amounts * (1 - dead)).receiving(-TAX * released)


def expense_overrun(closing):
    expected = usual().tables["period_accounts"].filter(item="expenses")["expected"].item()
    return closing.with_actuals(expenses=expected + 5e4).receiving(-5e4 * (1 - TAX))


def after_event(closing, rows):
    files = as_tables(closing.valued().files)
    stressed = filed(*stress(*files.assembled, rows), files)
    written = as_users_files(
        stressed.with_keys({("inputs", "curve"): files["inputs", "curve"]}),
        closing.files["assumptions.toml"],
    )
    del written["swap_rates.csv"]
    return Closing(closing.files | written, closing.settings)


def higher_rates(closing):
    higher = closing.editing("swap_rates", col("swap_rate") + 0.005)
    old, new = (each.valued().files.market.basis.basic.spot for each in (closing, higher))
    rows = rows_of(*(f"interest,{x:.15f},maturity,{n}" for n, x in enumerate(new - old, 1)))
    return after_event(closing, rows).with_table("swap_rates", higher.table("swap_rates"))


def repriced(where, factor):
    return lambda closing: closing.editing(
        "assets", col("market_value") * pl.when(where).then(factor).otherwise(1.0)
    )


def bonds_bought(closing):
    more = 0.01 * IS_BOND
    return closing.editing(
        "assets",
        col("market_value", "nominal") * (1 + more),
        col("book_value") + more * col("market_value"),
    ).receiving(-total(closing, "assets", more * col("market_value")))


def larger_ppe(closing):
    """The allocation is a charge, which saves tax."""
    given = closing.document["opening"]
    vintages = [given["ppe_vintages"][0] + 1e5, *given["ppe_vintages"][1:]]
    keys = {"opening.ppe": given["ppe"] + 1e5, "opening.ppe_vintages": vintages}
    return closing.assuming(keys).receiving(TAX * 1e5)


NOTES = {
    "kind": "subordinated",
    "tier": 2,
    "book_value": 3e5,
    "rate": 0.05,
    "maturity_date": "2036-12-31",
}
PLANTS = {
    "model: scenarios.seed": lambda c: c.setting({"scenarios.seed": 2}),
    "new_business": new_business,
    "mortality": more_deaths,
    "lapse: surrenders": lambda c: having_left(c, 0.01),
    "lapse: partial_surrenders": lambda c: having_left(
        c, 0.01, col("euro_reserve", "unit_linked_reserve")
    ),
    "expenses": expense_overrun,
    "assumptions: assumptions.products.multi_fund.lapse": lambda c: c.assuming(
        {"products.multi_fund.lapse": [0.12]}
    ),
    "markets: interest_rates": higher_rates,
    "markets: spreads": repriced(IS_BOND & (col("category") == "corporate"), 0.97),
    "markets: spreads, by a downgrade": lambda c: c.editing(
        "assets", col("rating").replace({"A": "BB", "BBB": "BB"})
    ),
    "markets: equity": repriced(col("asset_type") == "equity", 0.8),
    "markets: property": repriced(col("asset_type") == "property", 0.9),
    "markets: volatilities": lambda c: c.setting({"scenarios.equity.volatility": 0.25}),
    "other_items": lambda c: c.assuming({"solvency.capital_add_on": 1e5}),
    "management: asset_allocation": bonds_bought,
    "management: profit_sharing": larger_ppe,
    "management: assumptions.profit_sharing.policy": lambda c: c.assuming(
        {"profit_sharing.policy": "competitor"}
    ),
    "capital: capital_and_debts": lambda c: c.assuming({"debts.notes": NOTES}).receiving(3e5),
}


def assert_alone(result, *steps):
    assert set(movements(result)) == {TIME, DIVIDENDS, "unexplained", *steps}
    for metric in ("own_funds", "scr", "best_estimate"):
        assert movements(result, metric)["unexplained"] == pytest.approx(
            0, abs=1e-5 * result.metrics[f"opening_{metric}"]
        )


@pytest.mark.parametrize("insurer", ["standard", "company"])
def test_a_company_aged_as_expected_leaves_nothing_unexplained(insurer):
    result = usual(insurer)
    assert_alone(result)
    assert abs(result.metrics["unexplained_own_funds"]) < 1e-3 * result.metrics["opening_own_funds"]
    assert {"deaths_assumed", "expenses_assumed", "dividends_assumed"} <= codes(result)
    assert not [finding for finding in result.findings if finding.severity != "note"]
    # The closing's files are those of the aged company, which is here valued without any file.
    files = as_tables(opening(insurer).files)
    direct = value(*age(*files.assembled, *expected_years(files, CLOSING))).capital.metrics
    assert result.metrics["closing_own_funds"] == pytest.approx(direct["own_funds"], rel=1e-3)
    assert result.metrics["closing_best_estimate"] == pytest.approx(
        direct["best_estimate"], rel=1e-4
    )


@pytest.mark.parametrize("plant", PLANTS)
def test_a_planted_change_appears_under_its_own_cause_alone(plant):
    result, step = (
        change.analyse(opening(), PLANTS[plant](as_expected()).valued()),
        plant.split(",")[0],
    )
    assert_alone(result, step)
    if not step.startswith("model"):
        assert movements(result)[TIME] == pytest.approx(movements(usual())[TIME])


def test_annuitants_who_die_release_their_reserves_under_mortality():
    result = change.analyse(opening("mixed"), annuitants_die(as_expected("mixed")).valued())
    assert_alone(result, "mortality")
    assert movements(result)["mortality"] > 0


def test_two_years_as_expected_leave_nothing_unexplained():
    later = as_expected(date=CLOSING.replace(year=2027))
    assert_alone(change.analyse(opening(), later.valued()))


def test_the_volatility_adjustment_moves_apart_from_the_curve():
    adjusted = {"volatility_adjustment": True, "curve.volatility_adjustment": 0.0014}
    closing = as_expected().setting(adjusted | {"curve.volatility_adjustment": 0.003})
    result = change.analyse(first_closing().setting(adjusted).valued(), closing.valued())
    assert_alone(result, "markets: volatility_adjustment")
    assert movements(result, "best_estimate")["markets: volatility_adjustment"] < 0


def test_a_foreseen_dividend_costs_own_funds_when_it_is_foreseen_and_not_when_it_is_paid():
    key, paid = "solvency.own_funds.foreseeable_dividends", -movements(usual())[DIVIDENDS]
    closing = as_expected().assuming({key: paid}).receiving(paid - 2e5)
    result = change.analyse(first_closing().assuming({key: 2e5}).valued(), closing.valued())
    assert movements(result)[DIVIDENDS] == pytest.approx(-paid, rel=0.03)
    assert abs(result.metrics["unexplained_own_funds"]) < 1e-3 * result.metrics["opening_own_funds"]


def test_subordinated_debt_that_falls_due_is_a_capital_flow():
    first = first_closing().assuming({"debts.notes": NOTES | {"maturity_date": str(CLOSING)}})
    first = first.receiving(3e5)
    result = change.analyse(first.valued(), aged(first, CLOSING).valued())
    assert_alone(result, "capital: capital_and_debts")
    assert movements(result)["capital: capital_and_debts"] == pytest.approx(-3e5)


def test_several_changes_in_a_whole_company_each_find_their_cause():
    closing = after_event(
        as_expected("company"), rows_of("equity,-0.2")
    )  # funds, units and puts too
    closing = closing.assuming({"treaties.lapse_cover.share": 0.8})
    result = change.analyse(opening("company"), closing.valued())
    assert_alone(result, "markets: equity", "management: assumptions.treaties.lapse_cover")


def test_a_contract_corrected_since_the_opening_is_a_change_of_data():
    first = first_closing()
    mistaken = first.editing(
        "policies", guaranteed_rate=pl.when(savers(first)).then(0.035).otherwise("guaranteed_rate")
    )
    result = change.analyse(mistaken.valued(), as_expected().valued())
    assert_alone(result, "data: policy_details")
    gain = opening().metrics["own_funds"] - result.metrics["opening_own_funds"]
    assert movements(result)["data: policy_details"] == pytest.approx(gain)


def test_dividends_and_capital_move_own_funds_euro_for_euro():
    expected = -movements(usual())[DIVIDENDS]
    closing = as_expected().with_actuals(dividends=expected + 1e5, capital_raised=3e5)
    result = change.analyse(opening(), closing.receiving(2e5).valued())
    assert_alone(result, "capital: capital_and_debts")
    # Within the small effect of the shareholders' cash on profit sharing.
    assert movements(result)[DIVIDENDS] == pytest.approx(-expected - 1e5, rel=0.02)
    assert movements(result)["capital: capital_and_debts"] == pytest.approx(3e5, rel=0.05)
    assert not {"dividends_assumed", "capital_assumed"} & codes(result)


@pytest.mark.parametrize(
    "slip",
    [
        lambda closing: closing.receiving(-4e5),
        lambda closing: having_left(
            closing, -4e5 / total(closing, "policies", savers(closing) * col("euro_reserve"))
        ).with_table("assets", closing.table("assets")),
    ],
    ids=["cash is missing", "reserves are overstated"],
)
def test_wealth_that_vanishes_is_unexplained_and_no_step_hides_it(slip):
    result = change.analyse(opening(), slip(as_expected()).valued())
    assert result.metrics["unexplained_own_funds"] == pytest.approx(-4e5, rel=0.1)
    assert "much_unexplained" in codes(result)


def test_the_steps_add_up_and_the_accounts_show_what_was_planted():
    result = change.analyse(opening(), expense_overrun(new_business(as_expected())).valued())
    for metric in ("own_funds", "scr", "solvency_ratio", "best_estimate"):
        moves = np.sum([*movements(result, metric).values()])
        assert moves == pytest.approx(result.metrics[f"change_in_{metric}"])
    gaps = dict(result.tables["period_accounts"]["item", "difference"].rows())
    sold = new_business(as_expected()).table("policies").tail(3)
    assert gaps["expenses"] == pytest.approx(5e4)
    assert gaps["euro_reserves"] == pytest.approx(sold["euro_reserve"].sum())
    assert gaps["book_equity"] == pytest.approx(-5e4 * (1 - TAX))
    assert gaps["net_result"] is None
    assert movements(result)["expenses"] == pytest.approx(-5e4 * (1 - TAX), rel=0.05)
