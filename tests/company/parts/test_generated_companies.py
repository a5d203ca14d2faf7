"""Truths that need no expected figure, over companies that have every part."""

from functools import cache

import pytest

from tests.company.parts.companies import after, cash, generated_company, in_year, orsa, run

seeds = pytest.mark.parametrize("seed", range(700, 706))
few_seeds = pytest.mark.parametrize("seed", range(710, 713))
FIGURES = ("best_estimate", "risk_margin", "own_funds", "scr", "mcr")


@cache
def usual(seed):
    return run(**generated_company(seed)).metrics


def same(figures):
    return pytest.approx({name: figures[name] for name in FIGURES}, rel=1e-7, abs=1e-6)


def main(figures):
    return {name: figures[name] for name in FIGURES}


@seeds
def test_no_fund_leaks_and_every_account_balances(seed):
    result = run(**generated_company(seed))
    leaks = result.tables["fund_figures"].filter(metric="leak_deterministic")["value"]
    assert max(leaks.abs().max(), abs(result.metrics["leak_deterministic"])) < 1e-9
    # The last one judges the management rules, under which a shock can raise later bonuses.
    inexact = ("stochastic_leak", "martingale", "net_bscr_within_gross")
    assert not [c.name for c in result.checks if not c.passed and not c.name.startswith(inexact)]
    assert result.metrics["fdb"] > -1e-9


@few_seeds
def test_an_event_of_no_size_changes_nothing(seed):
    company = generated_company(seed)
    event = [{"risk": risk, "size": 0.0} for risk in ("interest", "equity", "mortality")]
    assert main(after(event, **company)) == same(usual(seed))


@few_seeds
def test_an_orsa_opens_on_the_valuation_and_its_accounts_balance(seed):
    company = generated_company(seed)
    result = orsa(**company, horizon=2028)
    assert main(in_year(result, 2025)) == same(usual(seed))
    assert not [
        c.name
        for c in result.checks
        if not c.passed and "leak" not in c.name and "martingale" not in c.name
    ]


@few_seeds
def test_a_euro_more_for_the_shareholders_is_a_euro_more_of_own_funds(seed):
    def metrics(amount):
        company = generated_company(seed)
        company["assets"].append(cash(amount, euro_fund="shareholders"))
        return run(**company).metrics

    poor, rich = metrics(100), metrics(150)
    assert rich["best_estimate"] == poor["best_estimate"]
    assert rich["excess_of_assets"] - poor["excess_of_assets"] == pytest.approx(50)


@few_seeds
def test_ring_fencing_never_raises_own_funds_and_changes_no_provision(seed):
    def metrics(fenced):
        company = generated_company(seed)
        company["assumptions"]["euro_funds"]["per"]["ring_fenced"] = fenced
        return run(**company).metrics

    merged, fenced = metrics(False), metrics(True)
    assert fenced["technical_provisions"] == pytest.approx(merged["technical_provisions"])
    assert fenced["basic_own_funds"] <= merged["basic_own_funds"] + 1e-9


@few_seeds
def test_the_risk_margin_of_a_company_ignores_the_volatility_adjustment(seed):
    company = generated_company(seed)
    basic = usual(seed)
    company["changes"] |= {"volatility_adjustment": True, "curve.volatility_adjustment": 0.0046}
    assert run(**company).metrics["risk_margin"] == pytest.approx(basic["risk_margin"], rel=1e-9)
