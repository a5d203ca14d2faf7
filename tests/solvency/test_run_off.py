import numpy as np
import polars as pl
import pytest

from perenne.market.curve import Curve
from perenne.solvency.risks.charges import Outcome
from perenne.solvency.risks.tree import PARTS, basic_scr
from perenne.solvency.rules.formulas import Volumes
from perenne.solvency.run_off import BENEFITS, project_capital, run_off_patterns
from perenne.solvency.valued_fund import ALL_SEGMENTS, SEGMENTS, Balance
from tests.solvency.small_fund import M, position, setting

REGIME = setting()[1]


def balance(**provisions):
    return Balance(0.0, dict.fromkeys(SEGMENTS, 0.0) | provisions, {}, np.empty(0), np.empty(0))


def run_off(method, gross, net=None, fdb=0.0):
    """Savings that pay 100 after a year, and annuities that pay 25 for four, at a rate of zero."""
    idle = dict.fromkeys([*BENEFITS, "expenses", "commissions", "premiums", "opening_reserve"], 0.0)
    rows = [idle | {"segment": "euro_savings", "year": 1, "deaths": 100.0, "net_outgo": 100.0}] + [
        idle | {"segment": "annuities", "year": year, "annuities": 25.0, "net_outgo": 25.0}
        for year in (1, 2, 3, 4)
    ]
    outcomes = dict.fromkeys(PARTS["life"], Outcome(None, balance(), None)) | {
        "mortality": Outcome(None, balance(euro_savings=1.0), None),
        "longevity": Outcome(None, balance(annuities=1.0), None),
    }
    life = basic_scr(dict.fromkeys(PARTS["life"], 0.0) | gross, REGIME, net).by_name()["life"]
    curve = Curve.flat(0.0)
    patterns = run_off_patterns(pl.DataFrame(rows), curve, balance(), outcomes, life, method)
    return project_capital(patterns, life, 0.0, fdb, Volumes(), curve, REGIME)


def test_each_risk_runs_off_with_the_business_that_bears_it():
    projected = run_off("drivers", {"mortality": 4.0, "longevity": 8.0})
    assert projected.years["scr"] == pytest.approx([8, 6, 4, 2])  # sqrt(16 + 64 - 16) at first
    assert projected.risk_margin == pytest.approx(0.06 * 20)
    # Euler gives mortality 4 x (4 - 2) / 8 = 1 of the first year's capital.
    expected = {"euro_savings": 0.06, "unit_linked": 0, "annuities": 0.06 * 19}
    assert projected.by_segment == pytest.approx(dict.fromkeys(ALL_SEGMENTS, 0.0) | expected)


def test_the_proportional_method_follows_the_whole_best_estimate():
    projected = run_off("proportional", {"mortality": 4.0, "longevity": 8.0})
    assert projected.years["scr"] == pytest.approx(8 * np.array([200, 75, 50, 25]) / 200)


def test_discretionary_benefits_limit_absorption_in_every_year():
    projected = run_off("drivers", {"longevity": 8.0}, {"longevity": 4.0}, fdb=6.0)
    assert projected.years["adj_tp"] == pytest.approx([-4, -2.25, -1.5, -0.75])


def test_the_margin_is_discounted_without_the_volatility_adjustment():
    result = position(adjusted=True)
    capital = result.tables["projected_capital"]["scr"].to_numpy()
    spots = setting()[0].basic.spot[: len(capital)]
    expected = 0.06 * (capital / (1 + spots) ** np.arange(1, len(capital) + 1)).sum()
    assert result.metrics["risk_margin"] == pytest.approx(expected)


def test_the_reference_undertaking_keeps_reinsurers_but_neither_markets_nor_banks():
    first = position().tables["projected_capital"].row(0, named=True)
    assert (first["default"], first["bscr"]) == (0, pytest.approx(position().metrics["scr_life"]))
    treaty = {"name": "Re", "kind": "reinsurance", "value": 20 * M, "credit_step": 2}
    ceded = position(counterparties=[treaty]).tables["projected_capital"]
    assert ceded["default"][0] == pytest.approx(3 * 10 * M * (0.0005 * 0.9995) ** 0.5)


@pytest.mark.parametrize("method", ["drivers", "proportional"])
def test_a_book_that_opens_tiny_and_grows_by_premiums_does_not_multiply_its_charges(method):
    idle = dict.fromkeys([*BENEFITS, "expenses", "commissions", "premiums"], 0.0) | {
        "segment": "euro_savings"
    }
    rows = [
        idle | {"year": 1, "opening_reserve": 0.01, "net_outgo": -99.99},
        idle | {"year": 2, "opening_reserve": 100.0, "deaths": 100.0, "net_outgo": 100.0},
    ]
    outcomes = dict.fromkeys(PARTS["life"], Outcome(None, balance(euro_savings=1.0), None))
    life = basic_scr(dict.fromkeys(PARTS["life"], 1.0), REGIME).by_name()["life"]
    curve = Curve.flat(0.0)
    patterns = run_off_patterns(pl.DataFrame(rows), curve, balance(), outcomes, life, method)
    assert max(pattern.sum(axis=0).max() for pattern in patterns.life.values()) == pytest.approx(1)
