from dataclasses import replace

import numpy as np
import pytest

from perenne.calibration.mortality.history import History
from perenne.calibration.mortality.lee_carter import deviance_residuals, fit_lee_carter
from tests.calibration.mortality.simulated import A, B, simulated
from tests.formats.writing import faults

NONE = np.zeros(3)


@pytest.mark.parametrize("fit", ["svd", "poisson"])
def test_exact_rates_give_their_parameters_back_despite_masked_cells(fit):
    history, _, _, k = simulated(1, d=NONE, noise=False)
    history.deaths[95:, :4] = history.exposures[95:, :4] = 0
    offset = np.random.default_rng(2).normal(0, 0.05, history.deaths.shape)
    model = fit_lee_carter(replace(history, deaths=history.deaths * np.exp(offset)), fit, offset)
    assert model.converged
    for found, known in (model.a, A), (model.b, B), (model.k, k):
        assert found == pytest.approx(known, abs=1e-7)


def test_singular_values_leave_the_least_possible_squares():
    # Eckart and Young (1936): the residual is the sum of all eigenvalues but the largest.
    history = simulated(1)[0]
    centred = history.log_rates - history.log_rates.mean(axis=1, keepdims=True)
    model = fit_lee_carter(history, "svd")
    least = np.linalg.eigvalsh(centred.T @ centred)[:-1].sum()
    assert ((history.log_rates - model.log_rates) ** 2).sum() == pytest.approx(least, rel=1e-10)
    assert (model.b.sum(), model.k.sum()) == pytest.approx((1, 0), abs=1e-10)


def test_the_poisson_fit_agrees_with_alternating_statsmodels_glms():
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    whole = simulated(3, people=6e3)[0]
    history = History(whole.ages[::10], whole.years, whole.deaths[::10], whole.exposures[::10])
    assert (history.deaths == 0).any()
    ages, years = history.deaths.shape
    by_age = np.kron(np.eye(ages), np.ones((years, 1)))
    by_year = np.tile(np.eye(years), (ages, 1))
    deaths, offset = history.deaths.ravel(), np.log(history.exposures).ravel()
    k = np.linspace(1, -1, years)
    for _ in range(25):
        design = np.hstack([by_age, by_age * (by_year @ k)[:, None]])
        a, b = GLM(deaths, design, Poisson(), offset).fit().params.reshape(2, ages)
        glm = GLM(deaths, by_year * (by_age @ b)[:, None], Poisson(), offset + by_age @ a).fit()
        k = glm.params
    model = fit_lee_carter(history, "poisson")
    assert model.log_rates == pytest.approx(a[:, None] + np.outer(b, k), abs=1e-6)
    residuals = deviance_residuals(history, model.log_rates).ravel()
    assert residuals == pytest.approx(glm.resid_deviance, abs=1e-4)


def test_an_age_without_deaths_is_named():
    history = simulated(1)[0]
    history.deaths[99:] = 0
    assert "99-100" in faults(fit_lee_carter, history, "poisson")[0].cause


@pytest.mark.parametrize("fit", ["svd", "poisson"])
def test_rates_that_never_change_have_no_trend(fit):
    history = simulated(1)[0]
    model = fit_lee_carter(replace(history, deaths=history.exposures * np.exp(A)[:, None]), fit)
    assert model.k == pytest.approx(0, abs=1e-9)
    assert model.a == pytest.approx(A)
