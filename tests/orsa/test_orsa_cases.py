"""The ORSA's cases: portfolios, strategies and granularities, against published shares."""

import datetime

import polars as pl
import pytest

from perenne.orsa.climate.cases import CaseName, case_of
from perenne.orsa.results import tables
from perenne.orsa.stages import next_stage
from perenne_api.reports import render
from tests.orsa.small_orsa import FIGURES, HEADER, figure, route_of
from tests.reports.views import Page, view_of


@pytest.fixture(scope="module")
def grid(example):
    table = HEADER + "baseline,equity_return,,2026,0.05\nd,elasticity,C19.1,2026,-0.5\n"
    return example.run(
        inputs__pathways=example.write("coke.csv", table),
        inputs__shocks="builtin:acpr-derived-2023",
        horizon=2026,
        portfolios=["brown"],
        strategies=["constant", "divest"],
        granularities=[22, 1],
    )


def test_one_sector_equals_the_single_equity_model(example, grid):
    assets = case_of(CaseName("brown"), example.study()[0].settings, example.study()[1]).inputs[
        "assets"
    ]
    blank = assets.table.drop("sector", "row", "credit_step").write_csv()
    # Coke is 15.75% of the brown portfolio, and halves.
    table = HEADER + f"baseline,equity_return,,2026,{1.05 * (1 - 0.1575 / 2) - 1}\n"
    single = example.run(
        inputs__assets=example.write("blank.csv", blank),
        inputs__pathways=example.write("index.csv", table),
        horizon=2026,
    )
    for name in FIGURES:
        assert figure(grid, name, granularity=1, pathway="d") == pytest.approx(
            figure(single, name), rel=1e-9
        )
    assert any("no sector" in warning for warning in single.warnings)


def test_gains_and_biases_are_measured_against_their_own_reference(grid):
    rows = grid.tables["orsa_comparisons"].filter(metric="pvfp", pathway="d", year=2026)
    constant, coarse, divested = figure(grid, "pvfp", pathway="d", year=2026)
    assert rows.filter(comparison="strategy_gain")["relative"].item() == pytest.approx(
        divested / constant - 1
    )
    assert rows.filter(comparison="granularity_bias")["relative"].item() == pytest.approx(
        coarse / constant - 1
    )
    assert divested != constant != coarse
    assert any("templates are not for reporting" in warning for warning in grid.warnings)
    assert "Bias against 22 sectors in 2026" in Page(render(view_of("orsa", grid))).text


def test_deviations_of_the_published_results_are_the_published_ones(shared):
    published = pl.read_csv(shared / "data/climate-orsa/results_stress_test.csv").select(
        "portfolio",
        "strategy",
        granularity="n_sectors",
        pathway="scenario",
        year="valuation_year",
        metric=pl.lit("pvfp"),
        value="pvfp_meur",
    )
    found = tables.comparisons(published, "baseline").filter(
        comparison="deviation", strategy="constant", granularity=22
    )
    for portfolio, deviations in {
        "green": [-3.84, -9.67, 0.02, -2.55],
        "equal": [-10.70, -18.30, -11.94, -12.57],
        "brown": [-26.74, -38.72, -38.93, -32.19],
    }.items():
        relative = found.filter(portfolio=portfolio).sort("year")["relative"]
        assert (100 * relative).to_list() == pytest.approx(deviations, abs=0.02)


def test_a_users_own_portfolio_takes_its_sectors_shocks(example):
    # Dobresco (2025): half water and half coke lose 27.835%.
    found = example.run(
        inputs__allocation=example.write("halves.csv", "sector,weight\nE36,0.5\nC19.1,0.5\n"),
        inputs__shocks="builtin:acpr-derived-2023",
        pathways=["baseline"],
        years=[2025],
        granularities=[2],
    )
    loss = found.tables["climate_add_ons"]["asset_loss"].item()
    assert loss == pytest.approx(0.27835 * 1.3 * 111.37e6)
    assert "Instantaneous shocks" in Page(render(view_of("orsa", found))).text


def test_the_users_own_calendar_is_a_strategy(example):
    calendar = "[investment.sector_weights]\n"
    calendar += "2026 = {OTHER = 0.6, B05 = 0.4}\n2030 = {OTHER = 1}\n"
    planned = example.write("planned.toml", example.text("assumptions.toml") + calendar)
    found = example.run(inputs__assumptions=planned, pathways=["baseline"], granularities=[2])
    assert figure(found, "brown_share", strategy="planned") == pytest.approx(
        [0.0185, 0.4, 0.3], abs=1e-4
    )


def test_a_published_shock_takes_the_same_assets_at_every_granularity(grid):
    # Dobresco (2025): 12.7925% of equities, which are worth 1.3 times 111.37 million.
    losses = grid.tables["climate_add_ons"].filter(shock="acpr_derived_delayed_transition")
    assert losses["asset_loss"].to_list() == pytest.approx(
        [0.127925 * 1.3 * 111.37e6] * 3, rel=1e-5
    )
    equities = grid.tables["climate_exposure"].filter(asset_class="equity")
    brown = equities.filter(climate_class="brown")["market_value"].sum()
    assert brown / equities["market_value"].sum() == pytest.approx(0.7966)


@pytest.mark.parametrize(
    ("portfolio", "granularity", "shares"),
    [("brown", 22, [73.69, 63.73, 43.81, 23.90]), ("equal", 2, [50.51, 43.68, 30.03, 16.38])],
)
def test_divestment_follows_the_published_shares(example, portfolio, granularity, shares):
    changes = {
        "valuation_date": datetime.date(2022, 12, 31),
        "inputs__curve": "builtin:illustrative",
    }
    route = route_of(
        example, 2, CaseName(portfolio, "divest", granularity), horizon=2050, **changes
    )
    standing, found = route.start, []
    for year, step in route.steps.items():
        standing = next_stage(standing, step)
        held = standing.company.main_fund.holdings.filter(asset_type="equity")[
            "sector", "market_value"
        ]
        brown = sum(standing.brown_shares[label] * value for label, value in held.rows())
        found += [100 * brown / held["market_value"].sum()] * (year in (2025, 2030, 2040, 2050))
    assert found == pytest.approx(shares, abs=0.01)
    # Nested projections read the same calendar, which has not moved with the date.
    assert sorted(standing.company.main_fund.assumptions.investment.sector_weights) == [2022, 2062]
