import math

import polars as pl
import pytest

import perenne
from perenne.solvency.ring_fencing import Part
from tests.company.parts.companies import (
    STILL,
    after,
    cash,
    codes,
    in_fund,
    in_year,
    of_fund,
    orsa,
    par_bonds,
    run,
    savings_fund,
)
from tests.fund.funds import holding, policy

OPENING = {"ppe": 400, "capitalisation_reserve": 100}
PER = {"euro_funds": {"per": {}}}
FENCED = {"euro_funds": {"per": {"ring_fenced": True}}}


def figures(metrics):
    return {name: x for name, x in metrics.items() if name not in ("contracts", "cohorts")}


def halves():
    """The same holdings in both, so that each issuer is as large as in the whole."""
    contracts, assets = savings_fund(5e3)
    assets = [row | {"issuer": f"issuer {number}"} for number, row in enumerate(assets)]
    half = {name: amount / 2 for name, amount in OPENING.items()}
    assumptions = {"opening": half, "euro_funds": {"per": {"opening": half}}}
    return contracts + in_fund("per", contracts), assets + in_fund("per", assets), assumptions


def test_a_fund_cut_in_two_halves_changes_no_figure():
    whole = run(*savings_fund(), {"opening": OPENING}).metrics
    assert figures(run(*halves()).metrics) == pytest.approx(figures(whole), rel=1e-8, abs=1e-8)


def test_two_halves_age_and_take_a_stress_as_the_whole_does():
    whole, event = (*savings_fund(), {"opening": OPENING}), [{"risk": "interest", "size": 0.01}]
    for study in (lambda *a: in_year(orsa(*a, horizon=2027), 2027), lambda *a: after(event, *a)):
        assert figures(study(*halves())) == pytest.approx(
            figures(study(*whole)), rel=1e-7, abs=1e-7
        )


def test_one_funds_gains_never_reach_anothers_policyholders():
    def with_gain(gain):
        contracts, assets = savings_fund()
        own = in_fund("per", [*assets, holding("equity", 500 + gain, 500)])
        return run(contracts + in_fund("per", contracts), assets + own, PER)

    poor, rich = with_gain(0), with_gain(1000)
    assert of_fund(rich, "general") == of_fund(poor, "general")
    assert of_fund(rich, "per")["best_estimate"] > of_fund(poor, "per")["best_estimate"] + 500


@pytest.mark.parametrize(
    "columns",
    [{"euro_fund": "shareholders"}, {"category": "strategic_type2"}, {"not_for_sale": True}],
)
def test_policyholders_get_nothing_of_a_gain_that_is_not_theirs_or_not_for_sale(columns):
    def best_estimate(value):
        contracts, assets = savings_fund()
        subsidiary = holding("equity", value, 200, income_yield=0.0, **columns)
        # Inside the fund, R343-5 rightly sets its gain against other holdings' losses.
        rules = {} if "euro_fund" in columns else {"investment": {"liquidity_reserve": "none"}}
        return run(contracts, [*assets, subsidiary], rules).metrics["best_estimate"]

    assert best_estimate(400) == pytest.approx(best_estimate(200), rel=1e-12)


def test_shareholders_bear_the_whole_shock_to_their_participation():
    contracts, assets = savings_fund()
    subsidiary = holding("equity", 400, 200, category="strategic_type1", euro_fund="shareholders")
    result = run(contracts, [*assets, subsidiary], {"solvency": {"symmetric_adjustment": 0}})
    charges = result.tables["fund_charges"].filter(euro_fund="shareholders", shock="equity_type1")
    assert charges["gross", "net"].row(0) == pytest.approx((0.22 * 400, 0.22 * 400))


def test_tax_is_on_the_sum_of_the_funds_results():
    contracts, assets = savings_fund()
    costly = [policy(euro_reserve=1000, guaranteed_rate=0.05, euro_fund="per")]
    arguments = (contracts + costly, [*assets, cash(1000, euro_fund="per")], PER, STILL)
    result = orsa(*arguments)
    year, own = in_year(result, 2026, "orsa_accounts"), result.tables["orsa_fund_accounts"]
    profits = dict(own.filter(item="taxable_profit")["euro_fund", "value"].rows())
    assert profits["per"] < 0 < profits["general"] + profits["per"]
    notional = year["capitalisation_transfer"]
    assert year["tax"] == pytest.approx(0.2583 * (sum(profits.values()) - notional))


def test_ring_fencing_loses_diversification_and_restricts_own_funds():
    # Market and life charges of 100 and 50 in the rest, 10 and 30 in the fund, correlated at 0.25.
    rest, fund = (math.sqrt(m * m + x * x + 0.5 * m * x) for m, x in ((100, 50), (10, 30)))
    deduction = Part(fund, fund, fund, restricted_own_funds=50).deduction
    assert (rest, fund, deduction) == pytest.approx((122.47, 33.91, 16.09), abs=0.005)
    assert (300 - deduction) / (rest + fund) == pytest.approx(1.815, abs=0.0005)


def test_a_ring_fenced_funds_notional_scr_is_that_of_a_company_of_its_own():
    untaxed = {"tax": {"corporate": 0}}
    general = savings_fund()
    pensions = [policy(age=50, euro_reserve=2000)], [*par_bonds(2500), holding("equity", 500)]
    both = [one + in_fund("per", other) for one, other in zip(general, pensions, strict=True)]
    merged, fenced = (run(*both, untaxed | funds) for funds in (PER, FENCED))
    parts = {row["part"]: row for row in fenced.tables["ring_fencing"].to_dicts()}
    alone = run(*pensions, untaxed).metrics

    assert parts["per"]["bscr"] == pytest.approx(alone["bscr"], rel=0.02)
    assert fenced.metrics["scr"] == pytest.approx(sum(p["notional_scr"] for p in parts.values()))
    assert fenced.metrics["scr"] > merged.metrics["scr"]
    deduction = parts["per"]["restricted_own_funds"] - parts["per"]["notional_scr"]
    assert 0 < deduction < 1000
    assert fenced.metrics["own_funds"] == pytest.approx(merged.metrics["own_funds"] - deduction)


def test_each_fund_credits_its_ppe_within_its_own_limit():
    def ppe_left(years):
        contracts, assets = savings_fund()
        sharing = {"policy": "original", "original": {"upper_multiple": 0}, "ppe_cap": 1}
        own = {
            "opening": {"ppe": 400, "ppe_vintages": [400]},
            "profit_sharing": sharing
            | {"ppe_years": years, "financial_share": 0, "technical_share": 0},
        }
        both = contracts + in_fund("per", contracts), assets + in_fund("per", assets)
        accounts = run(*both, {"euro_funds": {"per": own}}, STILL).tables["fund_accounts"]
        return accounts.filter(euro_fund="per", item="ppe", year=10)["mean"].item()

    assert ppe_left(8) == pytest.approx(0, abs=1e-9)
    assert ppe_left(15) > 100


def test_results_by_fund_add_up_to_the_companys():
    result = run(*halves())
    by_policy = result.tables["policy_values"].group_by("euro_fund").agg(pl.sum("best_estimate"))
    for name, total in by_policy["euro_fund", "best_estimate"].rows():
        assert total == pytest.approx(of_fund(result, name)["best_estimate"])
    assert by_policy["best_estimate"].sum() == pytest.approx(result.metrics["best_estimate"])
    assert "shareholders_income_not_shared" not in codes(result)


@pytest.mark.parametrize(
    ("contracts", "assets", "assumptions", "named"),
    [
        ([policy(euro_fund="pre")], [], PER, r"row \d+, column euro_fund.*pre.*choose from"),
        ([], [cash(5, euro_fund="pre")], {}, r"assets.*column euro_fund.*pre"),
        ([policy(euro_fund="per")], [], PER, "per.*has contracts, and no holding"),
        ([policy(euro_fund="shareholders")], [], {}, "shareholders.*is not in assumptions"),
        ([], [], PER, "euro_funds.per.*no contract and no holding"),
    ],
)
def test_funds_that_do_not_fit_are_refused_by_name(contracts, assets, assumptions, named):
    general = savings_fund()
    with pytest.raises(perenne.InputError, match=named):
        run(general[0] + contracts, general[1] + assets, assumptions)


def test_two_funds_may_hold_the_same_security():
    contracts, assets, assumptions = halves()
    count = len(assets) // 2
    named = [row | {"holding_id": f"ISIN{number % count}"} for number, row in enumerate(assets)]
    shared = run(contracts, named, assumptions).metrics
    assert shared == pytest.approx(run(contracts, assets, assumptions).metrics)


def test_the_number_of_threads_changes_no_figure():
    assert run(*halves(), {"engine.threads": 3}).metrics == run(*halves()).metrics
