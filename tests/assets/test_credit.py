"""The one-factor model of spreads and defaults, and the fund's ladders by class."""

from dataclasses import replace

import numpy as np
import pytest

from perenne.company.valued.best_estimate import fund_metrics
from perenne.datasets import Source
from perenne.formats.settings import decode
from perenne.fund.explanation.assets import asset_findings
from perenne.market.curve import Curve
from perenne.market.scenarios.credit import affine_terms, factor_paths, model_spread
from perenne.market.scenarios.generator import generate
from perenne.market.scenarios.scenario_settings import CreditSettings, ScenarioSettings
from perenne.market.scenarios.stored_scenarios import KIND, scenario_dataset, scenarios_from
from perenne.market.scenarios.validation import martingale_checks
from tests.fund.funds import best_estimate, bond, policy, valued
from tests.fund.generated import generated
from tests.fund.test_fund_invariants import assert_exact

CURVE = Curve.flat(0.03)
MODEL = {"volatility": 0.07, "loadings": {"bbb": 1.0}}
SETTINGS = decode(MODEL, CreditSettings, "test")
BONDS = [
    bond(60, 60, 60, 0.045, 12, category="corporate", rating="BBB"),
    bond(30, 30, 30, 0.05, 6, "floating_bond", category="corporate", rating="BB"),
    bond(20, 20, 20, 0.02, 8, "linked_bond", category="corporate", rating="A"),
]


def drawn(count=2000, **keys):
    keys = {"count": count, "years": 10, "credit": MODEL} | keys
    return generate(CURVE, decode(keys, ScenarioSettings, "test"), 12)


def credit_check(scenarios):
    return next(c for c in martingale_checks(scenarios) if c.name == "martingale_credit")


def test_the_recursion_gives_the_worked_terms_and_shifts():
    # Mean reversion 0.3, level 1%, volatility 0.07 and a market spread of 1.1%, worked by hand.
    a, b = (terms[0, [1, 5, 10]] for terms in affine_terms(SETTINGS, np.ones(1), 10))
    assert a == pytest.approx([0.00258908, 0.02762079, 0.07193046], abs=1e-8)
    assert b == pytest.approx([0.73925348, 2.19153627, 2.65263624], abs=1e-8)
    shifts = [n * (0.011 - model_spread(SETTINGS, "bbb", n)) for n in (1, 5, 10)]
    assert shifts == pytest.approx([0.00101839, 0.00546385, 0.01154318], abs=1e-8)


def test_a_risky_flow_keeps_its_price_on_average_and_moves_with_its_spread():
    credit = drawn(8000).credit
    bbb = credit.classes.index("bbb")
    kept = credit.survival[:, bbb].cumprod(axis=0)
    values = [
        kept[1] * credit.discounts(9)[1, bbb],
        kept[5] * credit.discounts(5)[5, bbb],
        kept[10],
    ]
    assert np.exp(-0.11) * np.mean(values, axis=1) == pytest.approx([0.895834] * 3, abs=5e-4)
    first, second = credit.loadings[5, bbb, 4]
    prices = np.exp(-0.055 + first - second * np.array([0.01, 0.03]))
    assert prices == pytest.approx([0.945903, 0.905339], abs=1e-6)
    assert np.log(credit.discounts(5)[1, bbb]).std() / 5 == pytest.approx(0.0027, abs=1e-4)


@pytest.mark.parametrize("volatility", [0.07, 0.2])
def test_the_factor_has_the_mean_and_variance_of_its_process(volatility):
    settings = CreditSettings(volatility=volatility, initial=0.02)
    after = factor_paths(settings, np.random.default_rng(1).standard_normal((2, 1, 40_000)))[1]
    decay = np.exp(-0.3)
    variance = volatility**2 / 0.3 * (1 - decay) * (0.02 * decay + 0.005 * (1 - decay))
    assert after.mean() == pytest.approx(0.01 + 0.01 * decay, rel=0.02)
    assert after.var() == pytest.approx(variance, rel=0.06)


def test_the_martingale_check_passes_and_notices_defaults_that_are_not_priced():
    scenarios = drawn(steps_per_year=12, count=400)
    assert credit_check(scenarios).passed
    credit = replace(scenarios.credit, survival=0.98 * scenarios.credit.survival)
    assert not credit_check(replace(scenarios, credit=credit)).passed


def test_credit_leaves_the_other_paths_as_they_were():
    assert np.array_equal(drawn(64).equity, drawn(64, credit={}).equity)


@pytest.mark.parametrize("seed", [4, 5, 6, 13, 14, 22])
def test_credit_with_no_volatility_gives_the_figures_of_no_credit(seed):
    arguments = generated(seed)
    # The highest gain is sought rung by rung, and classes of credit split the rungs.
    arguments["assumptions"]["investment"].pop("sale_order", None)
    none, nil, slight = (
        best_estimate(valued(**arguments | {"market": market}).base)
        for market in ({}, {"credit": {"volatility": 0}}, {"credit": {"volatility": 1e-7}})
    )
    assert nil == none
    assert slight == pytest.approx(none, rel=1e-6)


def risky_fund(market, **keys):
    assumptions = {"products": {"plain": {"lapse": [0.12]}}}
    keys = {"years": 15, "count": 2000, "market": market} | keys
    return valued([policy(guaranteed_rate=0.025)], BONDS, assumptions, **keys)


@pytest.mark.parametrize("steps", [1, 12])
def test_credit_leaks_nothing_and_makes_guarantees_dearer(steps):
    still = {"hull_white": {"volatility": 0.0}, "inflation": {"volatility": 0.0}}
    safe = risky_fund(still, steps=steps, count=8)
    risky = risky_fund(still | {"credit": {"volatility": 0.1}}, steps=steps, count=1000)
    assert_exact(risky)
    metrics = fund_metrics(risky)
    assert abs(metrics["leak"]) < 3 * metrics["leak_se"] < 0.005
    assert best_estimate(risky.base) > best_estimate(safe.base) + 0.5


def test_a_stored_set_keeps_its_credit():
    scenarios = drawn(32)
    again = scenarios_from(scenario_dataset(scenarios, "set"), CURVE, 12).credit
    assert again.classes == scenarios.credit.classes
    assert again.survival == pytest.approx(scenarios.credit.survival)
    assert again.loadings == pytest.approx(scenarios.credit.loadings)


def test_a_supplied_set_brings_its_own_spreads():
    scenarios = drawn(400)
    text = scenario_dataset(scenarios, "set").table.write_csv().encode()
    supplied = scenarios_from(KIND.read(Source("set.csv", text)), CURVE, 12)
    assert supplied.credit.model is None
    assert credit_check(supplied).passed
    assert supplied.credit.discounts(5) == pytest.approx(scenarios.credit.discounts(5), rel=0.06)


def test_spreads_too_thin_for_the_model_are_pointed_out():
    def found(loading):
        loadings = dict.fromkeys(("a", "bbb", "high_yield"), 0.1) | {"bbb": loading}
        fund = risky_fund({"credit": {"volatility": 0.07, "loadings": loadings}}, count=8)
        findings = asset_findings(fund.model, 0.1)
        return [f.values["classes"] for f in findings if f.code == "credit_shift_negative"]

    assert found(1.0) == []
    assert [list(classes) for classes in found(3.0)] == [["bbb"]]
