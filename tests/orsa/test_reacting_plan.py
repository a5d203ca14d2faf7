"""New business, the capital policy and the report that shows them."""

import pytest

import perenne
from perenne.orsa.capital_policy import decisions
from perenne.orsa.settings import CapitalPolicy
from perenne_api.reports import render
from perenne_api.reports.parts.plan import INCOME_STATEMENT
from tests.company.parts.companies import SAVINGS, STILL, cash, in_year, orsa, par_bonds, rows
from tests.fund.funds import holding, policy
from tests.reports.views import Page, view_of
from tests.web import untranslated

SIZE = 1e8
CONTRACTS = [policy(euro_reserve=SIZE, policy_count=1000)]
ASSETS = [*par_bonds(0.9 * SIZE), holding("equity", 0.16 * SIZE), cash(0.02 * SIZE)]
SHORT = STILL | {"scenarios.years": 8}
TWO = {"products": {"plain": SAVINGS, "other": SAVINGS}}
SALES = rows([policy(euro_reserve=4e6), policy(product="other", euro_reserve=6e6)], "policy_id")


def accounts(result, year=2026, table="orsa_accounts"):
    return in_year(result, year, table)


def test_each_product_has_its_volume_and_is_written_through_the_year():
    plan = {"plan.volumes": {"2026": 2}, "plan.product_volumes": {"other": {"2026": 0.5}}}
    plan["plan.acquisition_cost"] = 0.01
    closed = accounts(orsa(CONTRACTS, ASSETS, TWO, SHORT))
    selling = accounts(orsa(CONTRACTS, ASSETS, TWO, SHORT | plan, new_business=SALES))
    assert selling["new_euro_reserves"] == pytest.approx(11e6)
    # On average they are in force for half of the year, less those who leave.
    assert selling["euro_fees"] - closed["euro_fees"] == pytest.approx(0.007 * 5.5e6, rel=0.04)
    assert selling["expenses"] - closed["expenses"] == pytest.approx(110_000 + 11_000, rel=0.02)
    assert selling["cash"] < 0.025 * selling["market_assets"]


@pytest.mark.parametrize("inputs", [{}, {"new_business": SALES}])
def test_a_constant_balance_sheet_keeps_provisions_level(inputs):
    result = orsa(
        CONTRACTS, ASSETS, TWO, SHORT | {"plan.constant_balance_sheet": True}, 2027, **inputs
    )
    for year in (2026, 2027):
        assert accounts(result, year)["reserves"] == pytest.approx(SIZE, rel=1e-4)
        assert accounts(result, year)["new_euro_reserves"] > 0.02 * SIZE


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        (1.2, [("dividend_cut", 0, 1.0)]),
        (1.45, [("dividend_cut", 0, 0.25)]),
        (1.5, []),
        (2.3, [("special_dividend", 0, 30)]),
    ],
)
def test_the_dividend_follows_the_ratio_and_stops_below_its_floor(ratio, expected):
    figures = {"solvency_ratio": ratio, "own_funds": 100 * ratio, "scr": 100, "mcr": 40}
    found = decisions(
        CapitalPolicy(floor=1.3, target=1.5, ceiling=2.0), figures | {"book_equity": 90}
    )
    assert [(name, rule, pytest.approx(size)) for name, rule, size in found] == expected


RECOVERY = [
    {"below": 9, "subordinated_debt": 1e6, "equities_sold": 0.5, "new_business_cut": 0.25},
    {"below": 8, "restore_to": 8},
    {"below": 0.1, "restore_to": 9},
]


@pytest.fixture(scope="module")
def managed():
    changes = SHORT | {"capital_policy": {"floor": 10, "recovery": RECOVERY}, "years": [2027]}
    return orsa(CONTRACTS, ASSETS, TWO, changes, 2027, new_business=SALES)


def test_recovery_actions_are_taken_at_their_triggers_and_pass_through_the_accounts(managed):
    without, acting = accounts(managed), accounts(managed, table="managed_accounts")
    opening = managed.metrics
    assert (acting["dividend"], acting["debts"]) == pytest.approx((0, 1e6))
    assert without["dividend"] > 0
    assert acting["planned_dividend"] == pytest.approx(opening["own_funds"] - 8 * opening["scr"])
    assert acting["debt_interest"] == pytest.approx(1e6 * (1.03**2 - 1))
    assert acting["new_euro_reserves"] == pytest.approx(0.75 * without["new_euro_reserves"])
    assert acting["equities"] == pytest.approx(0.5 * without["equities"], rel=0.03)
    taken = managed.tables["managed_actions"]
    assert taken.filter(action="subordinated_debt")["year"].to_list() == [2026]
    assert 3 not in taken["rule"]
    assert managed.tables["managed_path"].filter(year=2026)["solvency_ratio"].item() > 8
    assert all(check.passed for check in managed.checks if "bridge" in check.name)


def test_the_income_statement_of_a_fund_with_no_units_leaves_nothing_to_them(managed):
    wide = managed.tables["managed_accounts"].pivot("item", index="year", values="value")
    left = wide.select(INCOME_STATEMENT["Charges on units, net of floors"].alias("left"))["left"]
    assert left.to_list() == pytest.approx([0, 0], abs=1e-4)


def test_the_report_sets_both_side_by_side_with_the_accounts_in_both_languages(managed):
    view = view_of("orsa", managed)
    text = Page(render(view)).text
    for words in ("With and without the capital policy", "Capital injection", "Income statement"):
        assert words in text
    assert "Provisions less the best estimate" in text
    assert untranslated.lacking(untranslated.drawn(view)) == []


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"capital_policy": {"floor": 1.5, "target": 1.2}}, "floor <= target"),
        ({"capital_policy": {"recovery": [{"below": 1}]}}, "needs something to do"),
        ({"plan.product_volumes": {"gold": {"2026": 1}}}, "product_volumes.*gold"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused_by_name(changes, named):
    with pytest.raises(perenne.InputError, match=named):
        orsa(CONTRACTS, ASSETS, TWO, SHORT | changes, new_business=SALES)
