"""The intervals hold the truth as often as they say, on laws whose quantiles are known."""

from statistics import NormalDist

import numpy as np
import pytest
from scipy import stats

from perenne.market.statistics import exact_intervals
from perenne.orsa.settings import Limits
from perenne.orsa.stochastic import tail
from perenne.orsa.stochastic.deviations import DRIVERS
from perenne.orsa.stochastic.results import over_time
from perenne.orsa.stochastic.results.economic_capital import FEWEST_PATHS

Z = NormalDist().inv_cdf(0.995)
GROUPS = 16


@pytest.mark.parametrize(("hits", "draws"), [(0, 20), (3, 200), (77, 200), (5, 5)])
def test_a_probability_has_clopper_and_pearsons_interval(hits, draws):
    expected = stats.binomtest(hits, draws).proportion_ci(0.95, "exact")
    assert exact_intervals.probability(hits, draws)[1:] == pytest.approx(tuple(expected))


@pytest.mark.parametrize("draws", [1, 20, 200, 736, 5000])
@pytest.mark.parametrize("level", [0.005, 0.25, 0.5, 0.995])
def test_a_quantile_lies_beyond_each_rank_at_most_one_time_in_forty(draws, level):
    # The number of draws below the true quantile is binomial.
    low, high = exact_intervals.enclosing_ranks(draws, level)
    law = stats.binom(draws, level)
    assert law.cdf(low - 1) <= 0.025 < law.cdf(low)
    assert law.sf(high - 1) <= 0.025 < law.sf(high - 2)


def test_the_fewest_paths_are_the_first_that_bound_the_loss():
    highs = [exact_intervals.quantile(np.arange(1.0 * n), 0.995).high for n in (735, 736)]
    assert (highs, FEWEST_PATHS) == ([np.inf, 735], 736)


def nested(random, paths=2000, noise=0.4):
    """Standard normal losses. Each group of inner scenarios errs by an amount that all paths
    share, and by a slope on the loss. Refining has four times the scenarios."""
    losses = random.standard_normal(paths)

    def by_group(deviation):
        shared, slope = deviation * np.sqrt(GROUPS) * random.standard_normal((2, GROUPS, 1))
        return losses + shared + 0.1 * slope * losses

    screened = by_group(noise).mean(axis=0) + 0.05 * random.standard_normal(paths)
    finer = by_group(noise / 2)
    found = tail.refined_tail(screened, lambda some: {p: finer[:, p].mean() for p in some})
    left_out = {p: (finer[:, p].sum() - finer[:, p]) / (GROUPS - 1) for p in found.refined}
    return found, left_out, finer.mean(axis=0)


def test_the_loss_is_covered_only_once_the_shared_error_counts():
    random, covered, without = np.random.default_rng(1), [], []
    for _ in range(400):
        found, left_out, _ = nested(random)
        estimate, _ = found.quantile(left_out)
        naive = exact_intervals.quantile(found.screened, 0.995)
        covered.append(estimate.low <= Z <= estimate.high)
        without.append(naive.low <= Z <= naive.high)
    assert 0.93 <= np.mean(covered) <= 0.99
    assert np.mean(without) < 0.6


def test_refining_the_tail_gives_what_refining_every_path_would():
    random = np.random.default_rng(2)
    for _ in range(50):
        found, _, every = nested(random)
        assert found.is_enclosed
        assert len(found.refined) < 0.04 * len(every)
        own, whole = (
            exact_intervals.quantile(each, 0.995)
            for each in (found.with_losses(found.refined), every)
        )
        assert own == pytest.approx(whole)


def test_a_screening_that_says_nothing_of_the_tail_is_not_trusted():
    screened, true = np.random.default_rng(3).standard_normal((2, 2000))
    found = tail.refined_tail(screened, lambda some: {path: true[path] for path in some})
    assert not found.is_enclosed


def test_a_breach_is_counted_once_in_the_year_it_first_happens():
    ratios = np.array([[1.5, 1.2, 1.4], [1.1, 0.9, 1.0], [1.6, 1.7, 1.8], [1.4, 1.4, 1.4]])
    mcr = np.array([[2, 2, 2], [2, 2, 2], [2, 2, 0.5], [2, 2, 2]])
    figures = {"solvency_ratio": ratios, "mcr_ratio": mcr}
    table = over_time.breach_probabilities(
        figures, [2026, 2027, 2028], Limits(solvency_ratio=1.3), dict.fromkeys(figures, 0.0)
    )

    def paths(limit, measure):
        return (4 * table.filter(risk_limit=limit, measure=measure)["probability"]).to_list()

    assert paths("solvency_ratio", "in_year") == [1, 2, 1]
    assert paths("solvency_ratio", "first_time") == [1, 1, 0]
    assert paths("any", "by_then") == [1, 2, 3]
    assert paths("scr", "by_then") == [0, 1, 1]


def test_the_probability_of_breach_is_covered_although_all_paths_share_an_error():
    random, truth, covered = np.random.default_rng(4), NormalDist(1.5, 0.3).cdf(1.0), []
    for _ in range(300):
        ratios = random.normal(1.5, 0.3, (1000, 1)) + random.normal(0, 0.04)
        figures = {"solvency_ratio": ratios, "mcr_ratio": ratios + 9}
        errors = dict.fromkeys(figures, 1.96 * 0.04)
        table = over_time.breach_probabilities(figures, [2026], Limits(), errors)
        covered.append(table["low"][-1] <= truth <= table["high"][-1])
    assert 0.93 <= np.mean(covered) <= 0.99


def test_the_worst_paths_show_the_risk_that_made_them():
    random = np.random.default_rng(5)
    figures = {name: random.standard_normal((2000, 1)) for name in DRIVERS}
    figures |= {"solvency_ratio": 2 + 0.3 * figures["property"], "lapses": np.zeros((2000, 1))}
    table = over_time.worst_path_drivers(figures)
    # The mean of a standard normal's lowest 5% is -2.063.
    assert table.row(0)[:2] == ("property", 100)
    assert table["standard_deviations"][0] == pytest.approx(-2.063, abs=0.1)
    assert table["standard_deviations"][1:].abs().max() < 0.35
    assert "lapses" not in table["driver"]
