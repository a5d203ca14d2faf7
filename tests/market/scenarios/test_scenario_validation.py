from dataclasses import replace

import msgspec
import numpy as np
import pytest

from perenne.market.curve import Curve
from perenne.market.scenarios import generator
from perenne.market.scenarios.consistency import against_model, convergence
from perenne.market.scenarios.generator import generate
from perenne.market.scenarios.scenario_settings import CorrelationSettings, ScenarioSettings
from perenne.market.scenarios.validation import martingale_checks, verdicts
from perenne.market.sector_model import SectorModel

CURVE = Curve(0.005 + 0.025 * (1 - np.exp(-np.arange(150) / 9)))
SETTINGS = ScenarioSettings(years=30)


def sectors(correlation=0.5, years=30):
    volatilities = np.outer(np.linspace(1, 1.2, years), [0.16, 0.22, 0.27])
    matrix = correlation + (1 - correlation) * np.eye(3)
    covariance = volatilities[:, :, None] * matrix * volatilities[:, None, :]
    return SectorModel(("a", "b", "c"), np.array([0.5, 0.3, 0.2]), covariance)


def failures(scenarios, settings=SETTINGS, model=None):
    compared = verdicts(against_model(scenarios, settings, model))
    checks = [*martingale_checks(scenarios), *compared, convergence(scenarios)[1]]
    assert all(np.isfinite(list(check.figures.values())).all() for check in checks)
    return {check.name for check in checks if not check.passed}


@pytest.fixture(scope="module")
def sound():
    return generate(CURVE, SETTINGS, 20)


@pytest.mark.parametrize("model", ["hull_white", "g2", "libor"])
def test_a_sound_generator_passes_on_at_least_nineteen_seeds_of_twenty(model):
    runs = [ScenarioSettings(years=30, model=model, seed=seed) for seed in range(20)]
    failed = [failures(generate(CURVE, run, 20, sectors()), run, sectors()) for run in runs]
    assert sum(map(bool, failed)) <= 1, failed


@pytest.mark.parametrize("model", ["hull_white", "g2", "libor"])
def test_a_sound_monthly_generator_passes(model):
    settings = ScenarioSettings(years=12, steps_per_year=12, model=model)
    own = sectors(years=12)
    assert not failures(generate(CURVE, settings, 11, own), settings, own)


def test_an_equity_without_its_ito_term_fails(sound):
    broken = replace(sound, equity=sound.equity * np.exp(0.18**2 / 2 * sound.times)[:, None])
    assert {"martingale_equity", "convergence"} <= failures(broken)


def test_rates_without_their_convexity_drift_fail(sound):
    logs = np.log(sound.deflator)
    centred = np.exp(logs - logs.mean(axis=1, keepdims=True)) * CURVE.discount(sound.times)[:, None]
    assert {"martingale_deflator", "martingale_bonds"} <= failures(replace(sound, deflator=centred))


def test_shocks_without_the_root_of_the_time_step_fail(monkeypatch):
    settings, draw = ScenarioSettings(years=10, steps_per_year=12), generator.draw
    monkeypatch.setattr(generator, "draw", lambda *arguments: draw(*arguments) * np.sqrt(12))
    expected = {"martingale_equity", "repriced_swaptions", "repriced_calls", "volatilities"}
    assert expected <= failures(generate(CURVE, settings, 11), settings)


def test_rates_floored_at_zero_fail(sound):
    prices = np.minimum(sound.zero_coupon, 1.0)
    deflator = np.vstack([np.ones(sound.count), np.cumprod(prices[:-1, :, 0], axis=0)])
    broken = replace(sound, zero_coupon=prices, deflator=deflator)
    assert {"martingale_deflator", "martingale_bonds"} <= failures(broken)


def test_a_drift_of_ten_basis_points_a_year_is_found(sound):
    drift = np.exp(0.001 * sound.times)[:, None]
    assert "martingale_property" in failures(replace(sound, real_estate=sound.real_estate * drift))
    assert "martingale_inflation" in failures(replace(sound, inflation=sound.inflation * drift))


def test_wrong_correlations_fail_though_every_martingale_holds(sound):
    claimed = msgspec.structs.replace(SETTINGS, correlations=CorrelationSettings(rates_equity=0.2))
    assert "correlations" in failures(sound, claimed)
    drawn = generate(CURVE, SETTINGS, 11, sectors(0.1))
    assert failures(drawn, model=sectors(0.5)) == {"sector_correlations", "rebuilt_index"}


def test_a_path_that_is_not_a_number_fails(sound):
    equity = sound.equity.copy()
    equity[7, 3] = np.nan
    checks = {check.name: check for check in martingale_checks(replace(sound, equity=equity))}
    assert not checks["martingale_equity"].passed
    assert checks["martingale_equity"].figures["worst_year"] == 7
