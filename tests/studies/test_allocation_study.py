import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.stats import linregress

from perenne.calibration.allocation.frontier import Problem
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.insurer import allocations
from tests.calibration.running import months, refusal, run

approx = pytest.approx


def problem(means, covariance, lower=0.0, upper=1.0, penalty=0.0):
    return Problem(
        means, covariance, *(np.zeros(len(means)) + each for each in (lower, upper, penalty))
    )


def drawn(seed, size=7):
    random = np.random.default_rng(seed)
    returns = random.normal(0, 0.12, (60, 1)) + random.normal(
        0, random.uniform(0.05, 0.25, size), (60, size)
    )
    return random.uniform(0.03, 0.09, size), np.cov(returns, rowvar=False), random


def test_three_sectors_at_a_return_of_five_and_a_half_per_cent():
    volatilities = np.array([0.1602, 0.1656, 0.2017])
    found = problem(
        np.array([0.03, 0.05, 0.07]), np.outer(volatilities, volatilities) * (np.eye(3) + 1) / 2
    )
    assert found.least_cost(0.055) == approx([0.1447, 0.4607, 0.3947], abs=1e-4)
    assert found.risk(found.least_cost(0.055)) == approx(0.14960, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_without_bounds_the_solver_gives_the_closed_forms(seed):
    means, covariance, _ = drawn(seed)
    free = problem(means, covariance, -50, 50)
    ones, tilted = np.linalg.solve(covariance, np.c_[np.ones(7), means]).T
    a, b, c = ones.sum(), tilted.sum(), means @ tilted
    assert free.least_cost() == approx(ones / a, abs=1e-6)
    for m in (0.02, 0.06, 0.15):
        assert free.least_cost(m) == approx(
            ((c - m * b) * ones + (m * a - b) * tilted) / (a * c - b**2), abs=1e-6
        )
        assert free.risk(free.least_cost(m)) ** 2 == approx(
            (a * m**2 - 2 * b * m + c) / (a * c - b**2)
        )
    tangent = tilted - 0.01 * ones
    assert free.best_ratio(0.01, free.frontier(3)) == approx(tangent / tangent.sum(), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("weight", [0, 0.5])
def test_within_bounds_the_solver_agrees_with_scipy(seed, weight):
    means, covariance, random = drawn(seed)
    lower, upper = random.choice([-0.3, 0, 0.08], 7), random.choice([0.2, 0.5], 7)
    bounded = problem(means, covariance, lower, upper, weight * random.uniform(0.1, 0.4, 7))

    def scipy(cost, target=None):
        rules = [lambda w: w.sum() - 1] + [lambda w: 10 * (w @ means - target)] * (
            target is not None
        )
        constraints = [{"type": "eq", "fun": rule} for rule in rules]
        return minimize(
            cost, np.full(7, 1 / 7), bounds=np.c_[lower, upper], constraints=constraints, tol=1e-13
        ).x

    def cost(w):
        return np.sqrt(w @ covariance @ w) + w @ bounded.penalty

    frontier = bounded.frontier(9)
    assert frontier[0] == approx(scipy(cost), abs=2e-4)
    assert frontier[4] == approx(scipy(cost, frontier[4] @ means), abs=2e-4)
    assert frontier[-1] @ means == approx(scipy(lambda w: -w @ means) @ means, abs=1e-7)
    best = bounded.best_ratio(0.01, frontier)
    assert (
        bounded.ratio(best, 0.01)
        >= max(bounded.ratio(w, 0.01) for w in bounded.frontier(40)) - 1e-6
    )
    if not weight:
        assert best == approx(scipy(lambda w: (0.01 - w @ means) / cost(w)), abs=2e-4)


@pytest.fixture(scope="module")
def stoxx(shared):
    """Francony's thirteen sectors, with 0.46 for the correlations that he does not print."""
    folder = shared / "data/climate-equity"
    table = pl.read_csv(folder / "sectors.csv")
    sectors = table.select(
        "climate_class",
        sector="nace",
        weight="index_weight_pct",
        volatility=pl.col("historical_vol_pct") / 100,
        carbon_correlation=pl.col("carbon_return_corr_pct") / 100,
    )
    pairs = pl.read_csv(folder / "sector_correlations_partial.csv")
    inputs = {
        "sectors": sectors,
        "sector_correlations": pairs.select(
            sector="nace_a", other="nace_b", correlation="historical_corr"
        ),
    }
    settings = {
        "other_correlations": 0.46,
        "systemic_volatility": 0.14,
        "horizons": [1],
        "points": 12,
    }
    return lambda more=None, **changes: run(
        "allocation", inputs | (more or {}), **settings | changes
    )


def held(result):
    return {
        name: w for name, w in allocations.weights_in(result.datasets["allocation"]).items() if w
    }


EIOPA = {"shocks": "builtin:eiopa-2022"}


def test_the_minimum_variance_of_the_published_model(stoxx):
    assert held(stoxx()) == approx({"D35": 0.573, "C10-C12": 0.344, "C20": 0.083}, abs=0.001)


@pytest.mark.parametrize(
    ("scale", "floors"),
    [("green", [6.00, 4.67, 4.67, 4.00, 2.00]), ("all", [5.84, 5.81, 5.81, 5.80, 5.76])],
)
def test_floors_that_follow_the_shocks(stoxx, scale, floors):
    table = stoxx(EIOPA, limits={"scaled_floors": scale}).tables["allocation_sectors"]
    assert (100 * table.filter(climate_class="green")["minimum"]).to_list() == approx(
        floors, abs=0.01
    )


def test_the_penalty_removes_every_brown_sector(stoxx):
    result = stoxx(EIOPA, limits={"scaled_floors": "all"})
    assert result.metrics["brown_share"] == 0
    index = result.tables["portfolios"].filter(portfolio="index")
    assert index["shock_loss"].item() == approx(0.1483, abs=1e-4)


def test_the_best_ratio_holds_two_quiet_sectors_and_falls_as_limits_tighten(stoxx):
    settings = {"returns": {"rate": 0.029}, "choice": {"portfolio": "best_ratio"}, "horizons": [30]}
    plain = stoxx(**settings)
    assert held(plain).keys() == {"C10-C12", "D35"}
    ratios = [plain.metrics["ratio"]]
    for cap, floor in ((0.3, 0.05), (0.2, 0.1), (0.15, 0.15)):
        result = stoxx(limits={"brown_cap": cap, "green_floor": floor}, **settings)
        assert held(result)["D35"] == approx(cap)
        assert held(result)["C29-C30"] == approx(floor)
        ratios.append(result.metrics["ratio"])
    assert ratios == sorted(ratios, reverse=True)


def test_short_sales_reach_their_bound_and_give_no_dataset(stoxx):
    result = stoxx(EIOPA, short_sales=True, limits={"penalty": 2})
    weights = dict(result.tables["portfolio_weights"].filter("chosen")["sector", "weight"].rows())
    assert (weights["B05-B09"], min(weights.values())) == (-1, -1)
    assert result.datasets == {}
    assert all(check.passed for check in result.checks)


def test_premia_rates_and_the_trend_set_the_moments(stoxx):
    returns = {"rate": 0.02, "rates": {"2": 0.03}, "premium": 0.04, "premia": {"D35": 0.01}}
    table = stoxx(horizons=[1, 2], returns=returns, trend={}).tables["allocation_sectors"]
    variances = 0.1602**2 * np.array([1, (1 + 1.08**2) / 2])
    power = table.filter(sector="D35")
    assert power["volatility"].to_list() == approx(variances**0.5)
    assert power["expected_return"].to_list() == approx(np.log([1.02, 1.03]) + 0.01 - variances / 2)


def test_a_target_return_is_met_or_named(stoxx):
    returns = {"premium": 0.03, "premia": {"L68": 0.1}}
    result = stoxx(returns=returns, choice={"portfolio": "target_return", "target_return": 0.04})
    assert result.metrics["expected_return"] == approx(0.04, abs=1e-7)
    with pytest.raises(InputError, match=r"allow at most 6\.74"):
        stoxx(returns=returns, choice={"portfolio": "target_return", "target_return": 0.08})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"limits": {"green_floor": 0.25}},
            r"cannot all hold: the floors add up to 125.00% \(C13-C18 25",
        ),
        (
            {"limits": {"brown_cap": 0.1, "minimum": {"D35": 0.2}}},
            "D35 must be at least 20.00% and at most 10",
        ),
        ({"limits": {"minimum": {"D53": 0.2}}}, "is not a sector"),
        ({"limits": {"penalty": 1}}, "needs inputs.shocks"),
        ({"limits": {"shock": "a"}}, "needs inputs.shocks"),
        ({"choice": {"portfolio": "best_ratio"}}, "has no meaning here"),
    ],
)
def test_limits_that_cannot_hold_are_named(stoxx, settings, words):
    with pytest.raises(InputError, match=words):
        stoxx(**settings)


def test_floors_that_use_up_everything_leave_one_portfolio(stoxx):
    assert list(
        held(stoxx(limits={"green_floor": 0.2}, returns={"premium": 0.06})).values()
    ) == approx([0.2] * 5)


def test_a_history_gives_each_window_its_moments():
    logs = np.random.default_rng(1).normal(0.005, [0.03, 0.05, 0.04], (120, 3))
    history = pl.DataFrame({"date": months(120), **dict(zip("xyz", np.expm1(logs).T, strict=True))})
    windows = {"late": ["2015-01-01", "2019-12-31"], "crisis": ["2012-01-01", "2013-06-30"]}
    settings = {"units": {"history": "decimal"}, "bootstrap": 0, "horizons": [1], "points": 3}
    result = run(
        "allocation",
        {"history": history},
        windows=windows,
        returns={"premium": "historical"},
        **settings,
    )
    for window, own in (("full", logs), ("late", logs[60:])):
        inverse = np.linalg.solve(np.cov(own, rowvar=False), np.ones(3))
        found = result.tables["portfolio_weights"].filter(
            calibration_window=window, portfolio="minimum_risk"
        )
        assert found["weight"].to_list() == approx(inverse / inverse.sum(), abs=1e-6)
        means = result.tables["allocation_sectors"].filter(calibration_window=window)[
            "expected_return"
        ]
        assert means.to_list() == approx(12 * own.mean(axis=0))
    assert any("crisis holds 18 months" in warning for warning in result.warnings)
    inputs = {"history": history}
    assert "the caps add up to only 90" in refusal(
        "allocation", inputs, brown=list("xyz"), limits={"brown_cap": 0.3}, **settings
    )
    assert "windows.w: the window is empty" in refusal(
        "allocation", inputs, windows={"w": ["1990-01-01", "1991-01-01"]}, **settings
    )
    assert "would escape the penalty" in refusal("allocation", inputs | EIOPA, **settings)


def test_the_49_industries(shared):
    limits = {"brown_cap": 0.05, "green_floor": 0.03}
    result = run(
        "allocation",
        {"history": shared / "data/public/markets/49_Industry_Portfolios.CSV"},
        horizons=[10],
        bootstrap=0,
        brown=["Coal", "Oil", "Util", "Steel"],
        green=["Softw", "ElcEq"],
        limits=limits,
        returns={"rate": 0.03, "premium": "historical"},
    )
    assert result.tables["allocation_sectors"]["months"].to_list() == [622] * 49
    assert (held(result)["Util"], held(result)["Softw"]) == approx((0.05, 0.03))
    frontiers = result.tables["portfolios"].filter(portfolio="frontier").partition_by("limited")
    assert [(each.height, each["risk"].is_sorted()) for each in frontiers] == [(50, True)] * 2
    assert frontiers[0]["risk"][0] < frontiers[1]["risk"][0]
    assert all(check.passed for check in result.checks)


def test_an_allocation_file_adds_up_to_one():
    def read(text):
        return allocations.read_allocation(Source("weights.csv", text.encode()))

    assert allocations.weights_in(read("secteur;poids\nA;50,1%\nB;50%\n")) == approx(
        {"A": 501 / 1001, "B": 500 / 1001}
    )
    for rows, words in (
        ("A,0.5\nB,0.4", "add up to 0.9"),
        ("A,0.5\nA,0.5", "repeated"),
        ("A,60\nB,40", "60"),
    ):
        with pytest.raises(InputError, match=words):
            read(f"sector,weight\n{rows}\n")


def pair(count):
    logs = np.random.default_rng(2).normal(0.005, [0.03, 0.05], (count, 2))
    columns = dict(zip("xy", np.expm1(logs).T, strict=True))
    return logs, {"history": pl.DataFrame({"date": months(count, "1980-01"), **columns})}


PAIR = {"units": {"history": "decimal"}, "horizons": [1], "points": 2}


def test_the_least_risks_interval_is_that_of_a_regression():
    """The weight of x is the slope of y on y - x, so it has that slope's standard error."""
    logs, inputs = pair(480)
    weights = run("allocation", inputs, **PAIR).tables["portfolio_weights"]
    own = weights.row(by_predicate=pl.col("chosen") & (pl.col("sector") == "x"), named=True)
    line = linregress(logs[:, 1] - logs[:, 0], logs[:, 1])
    assert own["weight"] == approx(line.slope, abs=1e-6)
    expected = line.slope + np.array([-1.96, 1.96]) * line.stderr
    assert (own["low"], own["high"]) == approx(expected, abs=0.6 * line.stderr)
    assert weights.filter(~pl.col("chosen"))["low"].is_null().all()


def test_resamples_that_miss_the_target_are_counted():
    logs, inputs = pair(120)
    highest = 12 * float(logs.mean(axis=0).max())
    choice = {"portfolio": "target_return", "target_return": highest - 1e-3}
    returns = {"premium": "historical"}
    result = run("allocation", inputs, bootstrap=20, returns=returns, choice=choice, **PAIR)
    assert any("of 20 resamples of the history: no interval" in each for each in result.warnings)
    assert result.tables["portfolio_weights"]["low"].is_null().all()


def test_the_period_bounds_the_full_window_and_the_ratio_may_ignore_the_rate():
    logs, inputs = pair(120)
    returns = {"rate": 0.03, "premium": 0.02, "ratio": "return"}
    period = ["1985-01-01", "1989-12-31"]
    result = run("allocation", inputs, period=period, returns=returns, bootstrap=0, **PAIR)
    volatilities = result.tables["allocation_sectors"]["volatility"].to_list()
    assert volatilities == approx(logs[60:].std(axis=0, ddof=1) * 12**0.5)
    metrics = result.metrics
    assert metrics["ratio"] == approx(metrics["expected_return"] / metrics["risk"])


def test_the_shock_is_chosen_by_name_and_the_floors_span_their_range():
    shocks = "shock,risk,selector,key,size\n" + "".join(
        f"{name},equity,sector,{key},{size}\n"
        for name, key, size in (("a", "x", -0.1), ("a", "y", -0.3), ("b", "x", -0.5), ("b", "y", 0))
    )
    limits = {"shock": "b", "scaled_floors": "green", "floor_range": [0.1, 0.3]}
    inputs = pair(120)[1] | {"shocks": shocks}
    result = run("allocation", inputs, green=["x", "y"], limits=limits, bootstrap=0, **PAIR)
    rows = result.tables["allocation_sectors"]["shock_loss", "minimum"].rows()
    assert rows == [(0.5, 0.1), (0.0, 0.3)]


def under_rows(*rows):
    sectors = "sector,weight,volatility\nC19,1,0.2\nD35,1,0.2"
    shocks = "\n".join(["risk,selector,key,size,effect,scope", *rows])
    inputs = {"sectors": sectors, "shocks": shocks}
    return run("allocation", inputs, other_correlations=0.5, horizons=[1], points=2)


@pytest.mark.parametrize(
    ("rows", "losses"),
    [
        (["equity,,,-0.3,,", "equity,sector,C19,-0.1,,", "equity,sector,D,-0.2,,"], [0.37, 0.44]),
        (
            ["assets,sector,C19,-0.3,,", "equity,sector,C19,-0.1,,", "equity,sector,D,0.1,,"],
            [0.37, 0],
        ),
        (["equity,,,-0.3,replace,", "equity,sector,C19,-0.5,replace,"], [0.5, 0.3]),
    ],
)
def test_a_sectors_loss_counts_every_row_that_meets_it(rows, losses):
    # An event's rows compound, as in 1 - 0.7 x 0.9; a row that replaces a size stands alone.
    assert under_rows(*rows).tables["allocation_sectors"]["shock_loss"].to_list() == approx(losses)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["equity,sector,C19,-0.5,,other", "equity,sector,C19,-0.1,,responsible"], "single loss"),
        (["equity,sector,C19,-0.5,replace,", "equity,sector,D35.1,-0.6,replace,"], "has no shock"),
    ],
)
def test_a_shock_that_gives_a_sector_no_one_loss_is_refused(rows, words):
    with pytest.raises(InputError, match=words):
        under_rows(*rows)
