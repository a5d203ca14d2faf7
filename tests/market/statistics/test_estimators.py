import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.correlation_tools import corr_nearest

from perenne.market.statistics import estimators
from perenne.market.statistics.correlation import cholesky, repair, square_root

RETURNS = np.random.default_rng(3).normal(0, 0.05, (40, 4))


@pytest.mark.parametrize(
    ("estimate", "bounds"), [(0.71, (0.6434, 0.7659)), (0.14, (0.0177, 0.2582))]
)
def test_fisher_intervals_for_the_256_months_of_francony(estimate, bounds):
    interval = estimators.correlation_interval(estimate, 256)
    assert (interval.low, interval.high) == pytest.approx(bounds, abs=1e-4)


def test_the_volatility_interval_for_five_thousand_paths():
    interval = estimators.volatility_interval(0.1981, 5000)
    assert (interval.low, interval.high) == pytest.approx((0.1943, 0.2021), abs=1e-4)


def test_moments_match_numpy():
    assert estimators.covariance(RETURNS, 12) == pytest.approx(12 * np.cov(RETURNS.T))
    assert estimators.correlation(RETURNS).estimate == pytest.approx(np.corrcoef(RETURNS.T))
    latest = estimators.rolling_volatility(RETURNS, 8, 12)[-1]
    assert latest == pytest.approx(np.sqrt(12 * np.diag(np.cov(RETURNS[-8:].T))))


def test_a_window_includes_both_its_ends():
    dates = np.arange("2020-01-01", "2020-01-06", dtype="datetime64[D]")
    inside = estimators.in_window(dates, datetime.date(2020, 1, 2), datetime.date(2020, 1, 4))
    assert inside.tolist() == [False, True, True, True, False]


def test_the_tail_quantile_of_five_thousand_lies_between_ranks_15_and_34():
    interval = estimators.quantile(np.arange(5000.0, 0, -1), 0.005)
    assert (interval.low, interval.high) == (15, 34)


def test_eight_points_cannot_bound_a_tail_quantile():
    assert estimators.quantile(np.arange(8.0), 0.005).low == -np.inf
    assert estimators.quantile(np.arange(8.0), 0.995).high == np.inf


def test_quantile_intervals_cover_the_truth_about_nineteen_times_in_twenty():
    interval = estimators.quantile(np.random.default_rng(1).random((2000, 600)), 0.05)
    assert ((interval.low < 0.05) & (interval.high > 0.05)).mean() == pytest.approx(0.95, abs=0.025)


def test_shrinking_brings_a_short_history_closer_to_the_truth():
    truth = 0.45 + 0.55 * np.eye(14)
    sample = np.random.default_rng(2).multivariate_normal(np.zeros(14), truth, 16)
    shrunk, _ = estimators.shrunk_correlation(sample)
    assert np.linalg.norm(shrunk - truth) < 0.8 * np.linalg.norm(np.corrcoef(sample.T) - truth)


def test_the_nearest_matrix_is_that_of_highams_example():
    # Higham (2002), section 4
    repaired = repair(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert repaired.matrix[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)
    assert repaired.distance == pytest.approx(0.5278, abs=1e-4)


@pytest.mark.filterwarnings("ignore:(?s).*Maximum iteration")
@given(st.integers(0, 1000))
def test_repairs_match_statsmodels_and_can_be_factored(seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (5, 5)), 1)
    matrix = upper + upper.T + np.eye(5)
    repaired = repair(matrix).matrix
    assert repaired == pytest.approx(corr_nearest(matrix, n_fact=40), abs=1e-6)
    for root in (cholesky(repaired), square_root(repaired)):
        assert root @ root.T == pytest.approx(repaired, abs=1e-7)
