import numpy as np
import polars as pl
import pytest

from tests.calibration.running import estimate, months, refusal, run

approx = pytest.approx
DATES = months(96)
RANDOM = np.random.default_rng(1)
MARKET, CARBON = RANDOM.normal(0.005, 0.045, 96), RANDOM.normal(0, 0.03, 96)
FACTORS = pl.DataFrame({"date": DATES, "market": MARKET, "BMG": CARBON})
LOADINGS = np.linspace(-0.9, 0.9, 10)
VALUES = MARKET[:, None] + np.outer(CARBON, LOADINGS) + RANDOM.normal(0, 0.01, (96, 10))
NAMES = list("ABCDEFGHIJ")
RETURNS = pl.DataFrame({"date": DATES, **dict(zip(NAMES, VALUES.T, strict=True))})
COMPANIES = pl.DataFrame(
    {
        "company": NAMES,
        "sector": ["green"] * 3 + ["plain"] * 4 + ["brown"] * 3,
        "capitalisation": [1, 3, 50, 4, 60, 70, 5, 2, 20, 80],
        "emissions": np.arange(1.0, 11) * 7,
        "revenue": 7.0,
    }
)
# Green are A, B (small) and C (big); brown are H (small), I and J (big).
BY_HAND = VALUES @ np.array([-0.25, -0.75, -1, 0, 0, 0, 0, 1, 0.2, 0.8]) / 2
INPUTS = {"returns": RETURNS, "factors": FACTORS, "companies": COMPANIES}
BUILT = {"factor": "built"}


def shocks(changes=None, **carbon):
    return run("shocks", INPUTS | (changes or {}), draws=20_000, carbon=carbon)


def factor(result):
    return result.tables["factor_returns"]["brown_minus_green"].to_numpy()


def test_the_factor_is_the_double_sort_weighted_by_size():
    result = shocks(**BUILT)
    assert factor(result) == approx(BY_HAND)
    assert result.metrics["carbon_factor_correlation"] == approx(np.corrcoef(BY_HAND, CARBON)[0, 1])
    assert any("looks ahead" in warning for warning in result.warnings)
    assert factor(shocks(rescale=True, **BUILT)).std() == approx(MARKET.std())


def test_a_score_that_rises_with_virtue_must_be_reversed():
    scored = {"companies": COMPANIES.with_columns(score=-pl.col("emissions"))}
    assert factor(shocks(scored, ranking="reversed_score", **BUILT)) == approx(BY_HAND)
    assert any("reversed_score" in w for w in shocks(scored, ranking="score", **BUILT).warnings)


def test_carimas_score_ranks_companies():
    """Taken alone, each of the three scores would rank them otherwise."""
    wanted, rigid = np.linspace(0.2, 0.38, 10), np.tile([1.0, 0.0], 5)
    perception = np.linspace(0.6, 0, 10)
    chain = (wanted * 3 / (2 + rigid) - 0.3 * perception) / 0.7
    scored = COMPANIES.with_columns(
        value_chain=chain, public_perception=perception, non_adaptability=rigid
    )
    assert factor(shocks({"companies": scored}, ranking="carima", **BUILT)) == approx(BY_HAND)


def test_a_yearly_sort_uses_only_earlier_figures():
    turned = COMPANIES.with_columns(pl.col("emissions").reverse(), year=2014)
    result = shocks({"companies": pl.concat([COMPANIES.with_columns(year=2010), turned])}, **BUILT)
    assert factor(result) == approx(np.append(BY_HAND[12:60], -BY_HAND[60:]))
    assert (
        result.tables["history_log"].filter(event="before any company figure")["count"].item() == 12
    )


def test_an_empty_portfolio_is_named():
    companies = COMPANIES.with_columns(capitalisation=pl.col("emissions"))
    cause = refusal("shocks", INPUTS | {"companies": companies}, carbon=BUILT)
    assert "small brown portfolio empty" in cause
    assert "big green portfolio empty" in cause


def test_sector_betas_are_recovered_and_only_exposed_sectors_have_an_uplift():
    result = shocks()
    for method in ("least_squares", "kalman"):
        betas = result.tables["sector_betas"].filter(method=method)
        assert betas["sector"].to_list() == ["brown", "green", "plain"]
        assert betas["carbon_beta"].to_list() == approx([0.7, -0.7, 0], abs=0.05)
        assert betas["market_beta"].to_list() == approx([1, 1, 1], abs=0.04)
        assert (betas["uplift_low"] > 0.03).to_list() == [True, True, False]
    rows = result.datasets["calibrated_shocks"].table
    assert (
        rows.filter(key="brown")["size"].item()
        == -estimate(result, subject="brown", retained=True)["shock"]
    )
    assert all(check.passed for check in result.checks)


def test_the_interval_of_a_sector_shock_matches_its_spread_over_histories():
    found = []
    for seed in range(30):
        market, carbon, own = np.random.default_rng(seed).normal(
            0.003, [[0.04], [0.03], [0.02]], (3, 96)
        )
        returns = pl.DataFrame(
            {"date": DATES, "market": market, "BMG": carbon, "one": market + 0.8 * carbon + own}
        )
        found.append(
            estimate(
                run("shocks", {"returns": returns}, draws=10_000), method="least_squares_detrended"
            )
        )
    stated = np.mean([row["high"] - row["low"] for row in found]) / (2 * 1.96)
    assert stated == approx(np.std([row["shock"] for row in found]), rel=0.3)


def test_per_cent_against_decimals_is_caught():
    in_per_cent = FACTORS.with_columns(pl.col("market", "BMG") * 100)
    assert 'set units.factors = "percent"' in refusal("shocks", INPUTS | {"factors": in_per_cent})
    stated = run(
        "shocks", INPUTS | {"factors": in_per_cent}, units={"factors": "percent"}, draws=5000
    )
    assert stated.metrics["market_beta"] == approx(1, abs=0.02)
    assert "per cent and decimals" in refusal("shocks", INPUTS, units={"returns": "percent"})
    shrunk = RETURNS.with_columns(pl.col(NAMES) / 25)
    assert "not in the same unit" in refusal("shocks", INPUTS | {"returns": shrunk})
    halved = shocks({"returns": RETURNS.with_columns(pl.col(NAMES) / 2)})
    assert [check.name for check in halved.checks if not check.passed] == ["market_beta_near_one"]


def test_empty_windows_and_missing_inputs_are_named():
    early = ["1990-01-01", "1999-12-31"]
    assert "carbon.period: the window is empty" in refusal(
        "shocks", INPUTS, carbon={"period": early}
    )
    assert "the window w is empty" in refusal("shocks", INPUTS, carbon={"windows": {"w": early}})
    assert "inputs.returns: this input is required" in refusal("shocks", {"factors": FACTORS})
    assert "inputs.carbon_factor" in refusal(
        "shocks", {"returns": RETURNS, "factors": FACTORS.drop("BMG")}
    )


def test_daily_returns_compound_into_whole_months():
    days = np.arange("2010-01-15", "2018-01-10", dtype="datetime64[D]")
    days = days[np.is_busday(days)]
    daily = pl.DataFrame(
        {"date": days, "BMG": np.random.default_rng(3).normal(0, 0.007, len(days))}
    )
    expected = daily.group_by(pl.col("date").dt.month_end(), maintain_order=True).agg(
        (1 + pl.col("BMG")).product() - 1
    )
    assert factor(shocks({"carbon_factor": daily})) == approx(expected[:, 1].to_numpy()[1:-1])


@pytest.fixture(scope="module")
def real(shared):
    folder = shared / "data/public/markets"
    files = {"returns": "msci_sector_returns.csv", "factors": "Developed_3_Factors.csv"}
    files |= {"carbon_factor": "bmg_carima.csv", "companies": "msci_etf_sector_mapping.csv"}
    return folder, {role: folder / name for role, name in files.items()}


def test_the_msci_sectors_on_the_developed_market_and_carima(real):
    result = run("shocks", real[1], draws=10_000)
    betas = result.tables["sector_betas"].filter(method="least_squares")
    assert betas.height == 11
    assert (betas["market_beta"].min(), betas["market_beta"].max()) == approx(
        (0.48, 1.23), abs=0.005
    )
    highest = betas.sort("carbon_beta", descending=True).head(2)
    assert highest["sector"].to_list() == ["Energy", "Materials"]
    assert highest["carbon_beta"].to_list() == approx([1.05, 0.88], abs=0.005)
    assert result.metrics["factor_periods"] == 108
    assert all(check.passed for check in result.checks)
    assert (
        "XWD.TO"
        in result.tables["history_log"].filter(event="no sector among the companies")["series"]
    )


@pytest.mark.parametrize("name", ["bmg_xop_smog.csv", "paris_aligned_bmg.csv"])
def test_the_other_real_carbon_factors_find_oil_and_coal_brown(real, name):
    folder, inputs = real
    inputs = {"returns": folder / "49_Industry_Portfolios.CSV", "factors": inputs["factors"]}
    result = run("shocks", inputs | {"carbon_factor": folder / name}, draws=5000)
    betas = result.tables["company_betas"].sort("carbon_beta", descending=True)
    assert betas.height == 49
    assert {"Oil", "Coal"} <= set(betas["company"].head(5))


def test_real_indices_give_equity_shocks(real):
    folder = real[0]
    carbon = run("shocks", {"indices": folder / "eua_yearly_futures.csv"}, draws=5000)
    assert carbon.metrics["equity_shock_observations"] == 14
    assert 0.4 < carbon.tables["index_parameters"]["volatility"].item() < 0.6
    settings = {
        "units": {"indices": "decimal"},
        "equity": {"green": {"Green_Returns": "Brown_Returns"}},
    }
    pair = run("shocks", {"indices": folder / "paris_aligned_bmg.csv"}, draws=5000, **settings)
    table = pl.read_csv(folder / "paris_aligned_bmg.csv").head(168)
    years = (1 + table["Green_Returns"].to_numpy()).reshape(14, 12).prod(axis=1) - 1
    assert pair.metrics["equity_shock"] == approx(
        2.575829 * years.std(ddof=1) - years.mean(), abs=1e-6
    )
    industries = run(
        "shocks",
        {"indices": folder / "49_Industry_Portfolios.CSV"},
        draws=5000,
        equity={"indices": ["Oil", "Util"]},
    )
    assert industries.metrics["equity_shock_observations"] == 94


def test_sorting_once_uses_the_later_figures_too():
    dated = {"companies": COMPANIES.with_columns(year=2030)}
    assert factor(shocks(dated, sorting="once", **BUILT)) == approx(BY_HAND)


def test_without_noise_a_sector_of_market_beta_one_has_the_markets_shock():
    """Its returns are the market's plus a noise that neither factor explains."""
    design = np.c_[np.ones(96), MARKET, CARBON]
    noise = np.random.default_rng(2).normal(0, 0.05, 96)
    noise -= design @ np.linalg.lstsq(design, noise)[0]
    inputs = {"returns": pl.DataFrame({"date": DATES, "A": MARKET + noise}), "factors": FACTORS}
    logs = np.log1p(MARKET)
    worst = np.exp(12 * logs.mean() - 2.575829 * logs.std(ddof=1) * 12**0.5)
    carbon = {"residual_noise": False, "stress": 1}
    result = run("shocks", inputs, carbon=carbon, discount_factor=0.9)
    plain = estimate(result, method="least_squares_plain")["shock"]
    assert plain == approx(1 - 0.9 * worst, abs=0.005)
    assert result.tables["sector_betas"]["uplift"].to_list() == [0, 0]


def test_weekly_betas_come_from_daily_returns():
    days = np.arange("2020-01-06", "2021-01-02", dtype="datetime64[D]")
    days = days[np.is_busday(days)]
    market, carbon = np.random.default_rng(3).normal(0, 0.01, (2, len(days)))
    returns = pl.DataFrame(
        {"date": days, "market": market, "BMG": carbon, "A": market + carbon / 2}
    )
    result = run("shocks", {"returns": returns}, draws=5000, carbon={"frequency": "weekly"})
    weeks = np.prod(1 + market.reshape(52, 5), axis=1) - 1
    assert result.tables["factor_returns"]["market"].to_list() == approx(weeks[1:])
    assert result.tables["company_betas"]["carbon_beta"].item() == approx(0.5, abs=0.01)


def test_a_ranking_is_refused_where_the_factor_is_read():
    assert 'needs carbon.factor = "built"' in refusal("shocks", INPUTS, carbon={"sorting": "once"})
