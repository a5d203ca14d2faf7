import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.statespace.mlemodel import MLEModel

from perenne.calibration.shocks.kalman import fit_kalman, kalman_filter, score
from perenne.market.statistics.regression import least_squares

approx = pytest.approx


@pytest.fixture(scope="module")
def market():
    """Six companies: two with constant betas, one listed late, and one with a hole."""
    random = np.random.default_rng(4)
    regressors = np.column_stack([np.ones(132), random.normal(0, [0.045, 0.03], (132, 2))])
    steps = np.outer([0.001, 0.08, 0.15], [0, 0, 1, 1, 2, 1])
    betas = np.cumsum(random.normal(0, steps, (132, 3, 6)), axis=0) + np.c_[[0, 1, 0.3]]
    returns = np.einsum("ti,tis->ts", regressors, betas) + random.normal(0, 0.025, (132, 6))
    returns[:30, 3] = returns[50:60, 4] = np.nan
    return regressors, returns, betas


class Oracle(MLEModel):
    """The same model in statsmodels, whose initial state is that of the first value's date."""

    def __init__(self, regressors, returns):
        first = np.isfinite(returns).argmax()
        super().__init__(returns[first:], k_states=3)
        self.start = sm.OLS(returns, regressors, missing="drop").fit()
        self["design"] = regressors[first:].T[None].copy()
        self["transition"] = self["selection"] = np.eye(3)
        self.ssm.tolerance = 0

    def update(self, params, **options):
        self["obs_cov"], self["state_cov"] = np.array([[params[0] ** 2]]), np.diag(params[1:] ** 2)
        self.ssm.initialize_known(self.start.params, self.start.cov_params() + self["state_cov"])


def test_one_step_of_the_filter():
    state, variances = np.c_[[0.0, 1, 0]], np.c_[[0.0025, 1e-4, 1e-4, 1e-4]]
    step = kalman_filter(
        np.array([[1, 0.02, -0.01]]),
        np.array([[0.03]]),
        state,
        0.01 * np.eye(3)[:, :, None],
        variances,
    )
    assert 1 / step.precisions.item() == approx(0.01260505, abs=1e-8)
    assert step.states.ravel() == approx([0.00801266, 1.00016025, -0.00008013], abs=1e-8)
    assert step.log_likelihood.item() == approx(1.263924, abs=1e-6)


def test_least_squares_agrees_with_statsmodels(market):
    regressors, returns, _ = market
    ours = least_squares(regressors, returns)
    for column in range(6):
        theirs = sm.OLS(returns[:, column], regressors, missing="drop").fit()
        assert ours.coefficients[:, column] == approx(theirs.params)
        assert ours.standard_errors[:, column] == approx(theirs.bse)
        assert ours.r_squared[column] == approx(theirs.rsquared)


@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization failed")
def test_the_filter_agrees_with_statsmodels_which_finds_no_better_variances(market):
    regressors, returns, _ = market
    fit = fit_kalman(regressors, returns)
    assert fit.converged.all()
    for column in range(6):
        oracle, ours = Oracle(regressors, returns[:, column]), fit.filtered.log_likelihood[column]
        theirs = oracle.filter(np.sqrt(fit.variances[:, column]), return_ssm=True)
        assert ours == approx(theirs.llf, abs=1e-7)
        assert fit.filtered.states[-oracle.nobs :, :, column] == approx(
            theirs.filtered_state.T, abs=1e-8
        )
        best = oracle.fit(
            [0.03, 0.001, 0.05, 0.1], method="nm", maxiter=500, disp=False, return_params=True
        )
        assert ours == approx(oracle.loglike(best), abs=0.01)
        assert ours >= oracle.loglike(best) - 1e-6


def test_the_score_is_the_slope_of_the_likelihood(market):
    regressors, returns, _ = market
    start, variances = (
        least_squares(regressors, returns),
        np.tile(np.c_[[1e-3, 1e-6, 4e-3, 1e-2]], 6),
    )

    def filtered(values):
        return kalman_filter(regressors, returns, start.coefficients, start.covariance, values)

    for row, slopes in enumerate(score(regressors, returns, filtered(variances))):
        step = 1e-5 * variances * (np.arange(4) == row)[:, None]
        rise = filtered(variances + step).log_likelihood - filtered(variances - step).log_likelihood
        assert slopes == approx(rise / (2 * step[row]), rel=1e-4)


def test_moving_betas_are_tracked_better_than_by_a_constant(market):
    regressors, returns, betas = market
    moving = fit_kalman(regressors, returns).filtered.states - betas
    fixed = least_squares(regressors, returns).coefficients - betas
    assert (moving[60:, 1:, 2:] ** 2).mean() < 0.7 * (fixed[60:, 1:, 2:] ** 2).mean()


def test_a_company_is_fitted_alike_alone_and_among_others(market):
    regressors, returns, _ = market
    alone = fit_kalman(regressors, returns[:, 4:5]).filtered.states[..., 0]
    assert alone == approx(fit_kalman(regressors, returns).filtered.states[..., 4], abs=1e-4)
