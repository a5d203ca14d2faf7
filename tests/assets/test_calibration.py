"""The credit factor fitted to a history, and the examples' rate model fitted to real quotes."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import perenne
from perenne.errors import InputError
from perenne.examples.markets import last_months
from perenne.examples.valuation import FITTED_HULL_WHITE
from perenne.market.curve import Curve
from perenne.market.scenarios.credit import affine_terms
from perenne.market.scenarios.scenario_settings import CreditSettings
from perenne.market.scenarios.stored_scenarios import scenarios_from
from tests.fund.funds import DATE
from tests.support import unavailable

STUDY = """\
kind = "scenarios"
valuation_date = {date}
terms = 12
[inputs]
{inputs}
[scenarios]
count = 64
years = 5
"""


def study(folder, date=DATE, **inputs):
    lines = "\n".join(f"{name} = '{value}'" for name, value in inputs.items())
    (folder / "scenarios.toml").write_text(STUDY.format(date=date, inputs=lines))
    return folder / "scenarios.toml"


def parameters(result):
    return dict(result.tables["scenario_parameters"].select("parameter", "value").rows())


def spread_history(months):
    """The five-year BBB spread of a factor with a speed of 0.5, a level of 1% and a volatility of
    0.06, drawn month by month."""
    random, factor = np.random.default_rng(3), [0.01]
    scale = 0.06**2 * -np.expm1(-0.5 / 12) / 2
    for _ in range(months - 1):
        centre = factor[-1] * np.exp(-0.5 / 12) / scale
        factor.append(scale * random.noncentral_chisquare(0.02 / 0.06**2, centre))
    settings = CreditSettings(volatility=0.06, mean_reversion=0.5)
    a, b = (terms[0, 5] for terms in affine_terms(settings, np.array([1.45]), 5))
    return pl.DataFrame({"date": last_months(DATE, months), "bbb": (a + b * np.array(factor)) / 5})


def fitted(folder, history, **changes):
    history.write_csv(folder / "spreads.csv")
    path = study(folder, curve="builtin:eur-2025-12-31", spread_history="spreads.csv")
    return perenne.run(path, changes)


def test_the_factor_is_recovered_from_a_long_history_and_enters_the_set(tmp_path):
    history = spread_history(1400).with_columns(pl.col("bbb") * 1e4)
    result = fitted(tmp_path, history, **{"units.spread_history": "basis_points"})
    found = [
        parameters(result)[f"credit.{key}"] for key in ("mean_reversion", "level", "volatility")
    ]
    assert found == pytest.approx([0.5, 0.01, 0.06], rel=0.25)
    assert any(check.name == "martingale_credit" and check.passed for check in result.checks)
    stored = result.datasets["scenario_set"]
    credit = scenarios_from(stored, Curve(np.array(stored.document["spot"])), 12).credit
    assert credit.model.volatility == found[2]


def test_a_short_history_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs over 5 years"):
        fitted(tmp_path, spread_history(36))


def test_the_examples_rate_model_is_the_fit_to_the_quotes_of_september_2025(tmp_path):
    files = Path(__file__).resolve().parents[3] / "shared/cases/real-files"
    if not files.exists():
        unavailable("the reference data are not here")
    path = study(
        tmp_path,
        "2025-09-30",
        curve=files / "EIOPA_RFR_20250930_Term_Structures.xlsx",
        swaptions=files / "SWPN_Calibration_Template_30092025_EUR.xlsx",
    )
    result = perenne.run(path)
    found = {name: parameters(result)[f"hull_white.{name}"] for name in FITTED_HULL_WHITE}
    assert found == pytest.approx(FITTED_HULL_WHITE, rel=0.02)
    assert result.metrics["swaption_rmse"] < 0.00036


def test_the_default_volatilities_draw_a_finding_and_the_examples_do_not(tmp_path):
    path = perenne.example(tmp_path / "example", policies=20, bonds=5) / "valuation.toml"
    small = {"scenarios.count": 8, "scenarios.years": 3}
    defaults = {"scenarios.hull_white": {"mean_reversion": 0.04, "volatility": 0.008}}
    for changes, expected in ((small, False), (small | defaults, True)):
        codes = [finding.code for finding in perenne.run(path, changes).findings]
        assert ("default_volatilities" in codes) == expected
