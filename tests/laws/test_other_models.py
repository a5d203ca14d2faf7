"""Perenne against figures of SimBEL and lifelib, read from ../shared/cases/peers.

A gap is the largest difference over the largest figure of the other model. Where a known
difference of method exceeds a case's tolerance, it is calculated and taken out first.
"""

import json
import tomllib
from functools import cache

import numpy as np
import polars as pl
import pytest

import perenne
from tests.laws import simbel

SIMBEL = (
    "01_decrements 02_guarantee 04_gross_fee 06_inflation 07_premiums 13_legal_minimum 15_clause "
    "17_equity_crash 19_dynamic 21_stochastic_mixed"
)
LIFELIB = (
    "annuity_advance annuity_reversion cash_value euro_legal_minimum euro_legal_minimum_premiums "
    "euro_worked_example units_and_euros"
)


class Case:
    def __init__(self, folder):
        self.folder = folder
        self.result = perenne.run(folder / "valuation.toml", {"output.by_scenario": True})
        self.expected = json.loads((folder / "expected.json").read_text("utf-8"))["figures"]
        assumptions = tomllib.loads((folder / "assumptions.toml").read_text("utf-8"))
        self.product = next(iter(assumptions["products"].values()))

    def figure(self, item):
        if item == "best_estimate":
            return np.array([self.result.metrics[item]])
        flows = self.result.tables["cash_flows"].drop("segment").group_by("year").sum().sort("year")
        flows = flows.with_columns(exits=pl.col("deaths") + pl.col("surrenders"))
        if item in flows.columns:
            return flows[item].to_numpy()
        return (
            self.result.tables["yearly_accounts"].filter(item=item).sort("year")["mean"].to_numpy()
        )

    def gap(self, item, ours):
        peer = np.atleast_1d(self.expected[item]["peer"])
        return np.abs(np.atleast_1d(ours)[: len(peer)] - peer).max() / np.abs(peer).max()


@pytest.fixture(scope="module")
def case(shared):
    return cache(lambda name: Case(shared / "cases/peers" / name))


def without_the_leavers_fee(case, item):
    """Units that leave bear half a month's fee here, and none in lifelib."""
    units = case.result.tables["cash_flows"].filter(segment="unit_linked").sort("year")[item]
    half_fee = case.product["unit_linked_fee"] / 24
    return case.figure(item) + units.to_numpy() * half_fee / (1 - half_fee)


def lost_interest(case):
    """Policyholders' part of the interest lost on expenses paid mid-year. lifelib loses none."""
    return 0.85 * case.figure("expenses") * (1.033**0.5 - 1)


def with_the_lost_interest(case, item):
    rate = lost_interest(case) / case.figure("credited_base")
    if item == "reserves":
        return case.figure(item) + np.cumsum((1 - 0.172) * lost_interest(case))
    return case.figure(item) + (rate if item == "credited_rate" else lost_interest(case))


def credited_under(case, rules):
    accounts = case.result.tables["scenario_accounts"].sort("scenario", "year")
    guarantee, gains = pl.read_csv(case.folder / "policies.csv")["guaranteed_rate"][0], 0.0
    if (case.folder / "scenarios.csv").exists():
        paths = pl.read_csv(case.folder / "scenarios.csv").sort("scenario", "time")
        index = paths["equity"].to_numpy().reshape(-1, 21)
        held, realised = (
            accounts[n].to_numpy().reshape(-1, 20) for n in ("equities", "trading_gains")
        )
        opening = np.column_stack([np.full(len(held), 4e6), held[:, :-1]])
        gains = (opening * (index[:, 1:] / index[:, :-1] - 1) - realised).sum(axis=1)
    share = case.product["profit_share"] or 0.85
    return simbel.best_estimate(
        accounts, rules, share=share, guarantee=guarantee, assets=24e6, equity_gains=gains
    )


def under_simbels_rules(case, item):
    return credited_under(case, simbel.RULES)


RECONCILED = {
    ("lifelib_cash_value", "surrenders"): without_the_leavers_fee,
    ("lifelib_units_and_euros", "deaths"): without_the_leavers_fee,
    ("lifelib_units_and_euros", "surrenders"): without_the_leavers_fee,
    ("lifelib_euro_legal_minimum_premiums", "credited_rate"): with_the_lost_interest,
    ("lifelib_euro_legal_minimum_premiums", "reserves"): with_the_lost_interest,
    ("lifelib_euro_worked_example", "legal_minimum"): with_the_lost_interest,
    ("simbel_13_legal_minimum", "best_estimate"): under_simbels_rules,
    ("simbel_15_clause", "best_estimate"): under_simbels_rules,
}


def assert_agrees(case):
    for item, expected in case.expected.items():
        ours = RECONCILED.get((case.folder.name, item), Case.figure)(case, item)
        assert case.gap(item, ours) <= expected["tolerance"], item


@pytest.mark.parametrize("name", SIMBEL.split())
def test_the_figures_of_simbel_are_met(case, name):
    assert_agrees(case(f"simbel_{name}"))


@pytest.mark.parametrize("name", LIFELIB.split())
def test_the_figures_of_lifelib_are_met(case, name):
    assert_agrees(case(f"lifelib_{name}"))


@pytest.mark.parametrize(
    ("name", "rest"),
    [("13_legal_minimum", 2e-4), ("15_clause", 2e-4), ("21_stochastic_mixed", 2.5e-3)],
)
def test_five_rules_lead_from_our_best_estimate_to_simbels(case, name, rest):
    found = case(f"simbel_{name}")
    ours = found.result.metrics["best_estimate"]
    assert credited_under(found, ()) == pytest.approx(ours, rel=1e-9)
    assert found.gap("best_estimate", credited_under(found, simbel.RULES)) < rest
