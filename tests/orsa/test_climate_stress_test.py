"""The runnable comparison with Dobresco (2025): its study runs, and its verdicts are sound."""

import runpy
from pathlib import Path

import polars as pl
import pytest

from perenne.orsa.results.tables import comparisons

col = pl.col
RANK = col("portfolio").replace_strict({"green": 0, "equal": 1, "brown": 2})


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "climate_stress_test.py"))


def test_a_brown_portfolio_loses_more_than_a_green_one(script, tmp_path, monkeypatch):
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path))
    small = {"scenarios.count": 16, "scenarios.years": 10, "years": [2023], "horizon": 2023}
    cases = {"portfolios": ["green", "brown"], "strategies": ["constant"], "granularities": [22]}
    tables = script["calculate"](small | cases).tables
    green, brown = tables["orsa_comparisons"].filter(metric="assets", year=2023)["relative"]
    assert brown < green
    # The source's shocks on those portfolios, whose equities are worth 1.3 times 111.37 million
    losses = tables["climate_add_ons"].filter(shock=script["PUBLISHED_SHOCK"])["asset_loss"]
    assert (losses / 1.3 / 111.37e6).to_list() == pytest.approx([0.024594, 0.127925], abs=1e-6)


def test_every_finding_holds_on_the_figures_of_its_source(script, shared):
    published = pl.read_csv(shared / "data/climate-orsa/results_stress_test.csv").select(
        "portfolio",
        col("strategy").replace("divestment", "divest"),
        granularity="n_sectors",
        pathway="scenario",
        year="valuation_year",
        assets=col("assets_mv_meur") * 1e6,
        best_estimate=col("be_adjusted_meur") * 1e6,
        pvfp=col("pvfp_meur") * 1e6,
        equity_unrealised=col("equity_unrealised_pct") / 100,
    )
    figures = published.sort(RANK, "year").unpivot(
        index=published.columns[:5], variable_name="metric"
    )
    found = list(script["path_findings"](figures, comparisons(figures, "baseline")))
    assert [finding for finding in found if not finding.holds] == []
    assert len(found) == 13

    reversed_ = figures.with_columns(
        col("portfolio").replace(["green", "brown"], ["brown", "green"])
    )
    reversed_ = reversed_.sort(RANK, "year")
    assert not next(script["path_findings"](reversed_, comparisons(reversed_, "baseline"))).holds


def test_the_findings_on_the_shock_hold_on_the_published_add_ons(script, shared):
    published = pl.read_csv(shared / "data/climate-orsa/results_instantaneous.csv")
    add_ons = published.filter(col("portfolio").is_in(["equal", "brown"])).select(
        "strategy",
        granularity="n_sectors",
        shock=pl.lit(script["PUBLISHED_SHOCK"]),
        add_on=-col("delta_nav_meur"),
        net_assets=73.9,
        asset_loss=col("portfolio").replace_strict({"equal": 0.057571, "brown": 0.127925}),
    )
    assert [finding.holds for finding in script["shock_findings"](add_ons)] == [True] * 4
