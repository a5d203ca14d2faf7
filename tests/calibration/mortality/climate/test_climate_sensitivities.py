from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from perenne.calibration.bootstrap import interval
from perenne.calibration.mortality.climate.attribution import Attribution
from perenne.calibration.mortality.climate.sensitivities import (
    estimate,
    gather_evidence,
    p_value,
    peak_weights,
    resampled,
)
from perenne.calibration.mortality.model import fit_climate
from perenne.calibration.mortality.settings import ClimateSettings, MortalitySettings
from tests.calibration.mortality.simulated import AGES, D, simulated
from tests.formats.writing import faults


def evidence_of(seed, **parameters):
    history, _, index, _ = simulated(seed, **parameters)
    return gather_evidence(history, index, None, ClimateSettings())


def attributed(index):
    overall = 1e-6 * (3 + index[1:] + np.random.default_rng(1).normal(0, 0.1, len(index) - 1))
    return Attribution("gbd.csv", overall, np.outer(np.exp(0.05 * (AGES // 5 * 5)), overall))


@pytest.mark.parametrize("variant", ["M1", "M2", "M3-V1", "M3-V2"])
def test_each_variant_recovers_a_history_without_noise(variant):
    history, drivers, index, k = simulated(1, noise=False, k_noise=0)
    exact = replace(attributed(index), overall=1e-6 * (3 + index[1:]))
    settings = MortalitySettings(climate=ClimateSettings(variant=variant))
    model = fit_climate(history, drivers, exact, settings)
    assert model.climate.response.v == pytest.approx(-0.6, abs=1e-9)
    assert model.d[[10, 40, 80]] == pytest.approx(D, abs=2e-5)
    assert model.lee_carter.k == pytest.approx(k, abs=0.01)


def test_noisy_histories_give_the_truth_at_their_median():
    responses = [estimate(evidence_of(seed), None) for seed in range(200)]
    assert np.median([response.d for response in responses], axis=0) == pytest.approx(D, abs=6e-4)
    assert np.median([response.v for response in responses]) == pytest.approx(-0.6, abs=0.04)


def test_bootstrap_intervals_hold_the_truth_as_often_as_they_say():
    random, held = np.random.default_rng(1), []
    for seed in range(200):
        evidence = evidence_of(seed)
        draws = [resampled(evidence, None, random).d for _ in range(50)]
        low, high = interval(draws)
        held.append((low <= D) & (high >= D))
    assert np.mean(held) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("walk", [False, True])
def test_no_effect_is_found_where_there_is_none(walk):
    random = np.random.default_rng(1)
    found = [p_value(evidence_of(seed, d=0 * D, walk=walk), random, 99) for seed in range(100)]
    # Of 100 tests at 5%, more than 10 reject one time in a hundred.
    assert sum(p <= 0.05 for p in found) <= 10
    assert np.mean(found) == pytest.approx(0.5, abs=0.1)


def test_a_real_effect_is_found():
    random = np.random.default_rng(1)
    assert max(p_value(evidence_of(seed), random, 99) for seed in range(10)) <= 0.05


def test_a_peak_weighs_ten_times_its_rise_but_never_at_an_end():
    assert peak_weights(np.array([[4.0, 2, 6, 3, 9]])).tolist() == [[1, 0.5, 30, 0.5, 3]]


def test_the_linear_extension_joins_the_classes_midpoints():
    history, drivers, _, _ = simulated(1)
    settings = MortalitySettings(climate=ClimateSettings(extension="linear"))
    model = fit_climate(history, drivers, None, settings)
    young, middle, old = model.climate.response.d
    expected = [young, young, young + (middle - young) * 13 / 32.5, old]
    assert model.d[[0, 12, 25, 100]] == pytest.approx(expected)


def test_the_literal_steps_match_a_numerical_search_and_make_heat_save_lives():
    history, drivers, index, _ = simulated(1)
    settings = MortalitySettings(climate=ClimateSettings(calibration="literal"))
    term = fit_climate(history, drivers, attributed(index), settings).climate
    evidence, constant = term.evidence, term.index.regression.coefficients[0] * 1e6
    heat = term.values @ term.index.weights * 1e6
    levels = evidence.log_rates.mean(axis=1, keepdims=True)

    def sensitivity(row):
        gaps = np.log(evidence.attributed[row]) - levels[row]
        weights = peak_weights(evidence.attributed)[row]
        return minimize_scalar(
            lambda d: ((weights * (gaps - d * (constant + heat[1:]))) ** 2).sum()
        ).x

    d = np.array([sensitivity(row) for row in range(3)])

    def squares(harvest):
        effect = constant + harvest[0] * heat[1:] + harvest[1] * heat[:-1]
        return ((evidence.log_rates - levels - np.outer(d, effect)) ** 2).sum()

    assert (d < 0).all()
    assert term.response.d == pytest.approx(d * heat[1:].std(ddof=1), rel=1e-6)
    assert [term.response.u, term.response.v] == pytest.approx(
        minimize(squares, [1, 0]).x, abs=1e-4
    )


def test_the_literal_calibration_needs_attributed_deaths():
    history, drivers, _, _ = simulated(1)
    settings = MortalitySettings(climate=ClimateSettings(calibration="literal"))
    (fault,) = faults(fit_climate, history, drivers, None, settings)
    assert fault.column == "inputs.attributed_deaths"
