import pytest

import perenne
from perenne.company.age.renewals import renewable
from perenne.company.company import Company
from perenne.fund.debts import Debt
from perenne.solvency.assumptions import SolvencyAssumptions
from tests.company.parts.companies import (
    STILL,
    after,
    cash,
    codes,
    in_year,
    orsa,
    par_bonds,
    run,
)
from tests.fund.funds import DATE, insurer, policy

CONTRACTS = [policy(euro_reserve=10_000)]
NOTES = {"kind": "subordinated", "book_value": 300, "rate": 0.05, "maturity_date": "2035-12-31"}
REPO = {"kind": "repo", "book_value": 700, "maturity_date": "2026-12-31"}
UNTAXED = {"tax": {"corporate": 0}}


def annuity(rate, years):
    return (1 - (1 + rate) ** -years) / rate


def test_a_debt_is_worth_its_flows_at_todays_curve_and_its_spread_at_issue():
    debts = {"notes": NOTES | {"spread": 0.01}}
    value = run(CONTRACTS, par_bonds(11_100), {"debts": debts}, STILL).tables["debts"]["value"][0]
    rate = 1.03 * 1.01 - 1
    assert value == pytest.approx(15 * annuity(rate, 10) + 300 * (1 + rate) ** -10)


def test_a_debt_moves_with_rates():
    def loss(debts):
        assets = [*par_bonds(10_800), cash(300, euro_fund="shareholders")]
        arguments = CONTRACTS, assets, UNTAXED | {"debts": debts}, STILL
        moved = after([{"risk": "interest", "size": 0.01}], *arguments)
        return run(*arguments).metrics["own_funds"] - moved["own_funds"]

    shocked = 9 * annuity(0.04, 10) + 300 * 1.04**-10
    assert loss({"notes": NOTES | {"rate": 0.03}}) - loss({}) == pytest.approx(shocked - 300)


def test_subordinated_debt_is_own_funds_only_with_a_tier():
    def metrics(**terms):
        assets = [*par_bonds(10_800), cash(300, euro_fund="shareholders")]
        return run(CONTRACTS, assets, {"debts": {"notes": NOTES | terms}}, STILL).metrics

    plain, tier_2 = metrics(), metrics(tier=2)
    assert plain["book_equity"] == tier_2["book_equity"] == pytest.approx(800)
    assert tier_2["basic_own_funds"] - plain["basic_own_funds"] == pytest.approx(300)


def test_a_repo_whose_proceeds_lie_in_cash_changes_nobodys_wealth():
    def metrics(extra, debts):
        return run(CONTRACTS, [cash(10_800 + extra)], {"debts": debts}, STILL).metrics

    plain, funded = metrics(0, {}), metrics(700, {"repo": REPO})
    for name in ("book_equity", "best_estimate", "own_funds"):
        assert funded[name] == pytest.approx(plain[name], rel=1e-6)


def test_a_debt_bears_interest_and_is_repaid_and_not_paid_out_as_a_dividend():
    assumptions = {"opening": {"equity": 800}, "profit_sharing": {"equity_cap": 0.08}}
    assumptions["debts"] = {"notes": NOTES | {"tier": 2}, "repo": REPO}
    result = orsa(CONTRACTS, par_bonds(11_800), assumptions, STILL)
    year = in_year(result, 2026, "orsa_accounts")
    assert (year["debt_interest"], year["debts"]) == pytest.approx((15, 300))
    assert year["dividend"] < 150
    assert in_year(result, 2026)["book_equity"] == pytest.approx(800, rel=0.05)


BY_AMOUNT = {"liabilities": {"financial_debts": 700}, "own_funds": {"subordinated_tier2": 300}}


@pytest.mark.parametrize("stated", [800, 1800])
def test_debts_given_by_amount_are_not_equity_even_if_the_file_says_so(stated):
    assumptions = {"solvency": BY_AMOUNT, "opening": {"equity": stated}}
    result = run(CONTRACTS, par_bonds(11_800), assumptions, STILL)
    assert result.metrics["book_equity"] == pytest.approx(800)
    assert "debts_known_by_amount" in codes(result)
    assert ("equity_includes_debts" in codes(result)) == (stated == 1800)


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ({"maturity_date": "2025-12-31"}, "debts.notes.maturity_date"),
        ({"euro_fund": "per"}, "debts.notes.euro_fund"),
        ({"kind": "repo", "tier": 2}, "only subordinated debt has a tier"),
    ],
)
def test_a_debt_that_cannot_be_is_refused_by_name(terms, named):
    with pytest.raises(perenne.InputError, match=named):
        run(CONTRACTS, par_bonds(11_100), {"debts": {"notes": NOTES | terms}})


def test_a_debt_inside_a_ring_fence_cannot_be_the_companys_own_funds():
    assumptions = {"euro_funds": {"per": {"ring_fenced": True}}}
    assumptions["debts"] = {"notes": NOTES | {"tier": 2, "euro_fund": "per"}}
    with pytest.raises(perenne.InputError, match=r"debts\.notes\.euro_fund.*Art\. 80"):
        run(CONTRACTS, [cash(10_800), cash(300, euro_fund="per")], assumptions)


def test_own_funds_are_issued_again_for_ten_years_at_least():
    # Regulation 2015/35, Art. 73(1)(c)
    short = NOTES | {"maturity_date": DATE.replace(year=2027)}
    debts = {"tiered": Debt(**short | {"tier": 2}), "plain": Debt(**short)}
    fund = insurer(CONTRACTS, [cash(11_000)], {"products": {"plain": {}}})
    company = Company({"general": fund}, SolvencyAssumptions())
    for name, debt in debts.items():
        company = company.with_debt("general", name, debt)
    assert renewable(company) == {"tiered": 10, "plain": 2}
