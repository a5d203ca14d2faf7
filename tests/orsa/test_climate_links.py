"""What the calibrations find, as it reaches a valuation and the later dates of an ORSA."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import perenne
from perenne.climate.allocation import with_allocation
from perenne.company.assembly import assemble
from perenne.company.value import value
from perenne.market.scenarios.calibrated import Generator, VolatilityPath
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.market.sector_model import SectorModel
from perenne.orsa.stages import next_stage
from perenne_api.reports import render
from tests.calibration.running import run
from tests.calibration.scenarios.test_scenario_histories import PRICES
from tests.climate.test_derived_pathways import NIGEM
from tests.orsa.small_orsa import HEADER, figure, route_of
from tests.reports.views import Page, view_of
from tests.web import untranslated

approx, col = pytest.approx, pl.col
ENERGY = ["B05", "B06.1", "B06.2", "B07-B08-B09.9", "C19.1", "C19.2"]
QUIET = HEADER + "baseline,warming,,2100,2\n"


def aged(route, year=2026):
    stage = route.start
    for step in range(2026, year + 1):
        stage = next_stage(stage, route.steps[step])
    return stage


def assets_of(example):
    return pl.read_csv(example.folder / "assets.csv")


def test_one_hot_summer_takes_its_lives_and_leaves_the_tables_as_they_were(example):
    rows = "hot,mortality,,2026,0.03\nhot,mortality,,2027,0\nmild,mortality,,2026,-0.6\n"
    table = example.write("hot.csv", QUIET + rows + "mild,mortality,,2027,0\n")
    stages = [aged(route_of(example, n, inputs__pathways=table)) for n in range(3)]
    usual, hot, _ = funds = [stage.company.main_fund for stage in stages]
    left = [fund.lines["policy_count"].sum() for fund in funds]
    assert (left[0] - left[1]) / (left[2] - left[0]) == approx(0.03 / 0.6, rel=1e-3)
    same_lives = replace(usual, tables=hot.tables)
    company, market = stages[0].company, stages[0].market
    with_its_tables = company.with_fund(next(iter(company.funds)), same_lives)
    assert value(with_its_tables, market).summary.metrics == value(company, market).summary.metrics


def test_a_shock_and_an_allocation_by_gics_group_reach_nace_coded_holdings(example):
    shares = assets_of(example).filter(asset_type="equity")
    energy = shares.filter(col("sector").is_in(ENERGY))["market_value"].sum()
    rows = "shock,risk,selector,key,size\nfall,equity,sector,Energy,-0.6\n"
    costs = example.run("valuation", inputs__shocks=example.write("g.csv", rows)).tables
    assert energy > 0
    assert costs["shock_costs"]["asset_loss"].item() == approx(0.6 * energy)
    given = perenne.read(example.folder / "assets.csv")
    moved = with_allocation(given, {"Energy": 0.25, "Materials": 0.75}).table
    moved = moved.filter(asset_type="equity")
    assert set(moved["holding_id"]) < set(shares["holding_id"])
    total = shares["market_value"].sum()
    assert moved.filter(col("sector").is_in(ENERGY))["market_value"].sum() == approx(total / 4)


def test_an_export_of_differences_alone_runs_against_the_opening_market(example):
    text = "Model,Scenario,Region,Variable,Unit,2026,2050\n"
    text += "M,Late,France,Equity prices(transition),% difference,-10,-10\n"
    text += "M,Late,France,Long term interest rate ; %(transition),Abs. difference,0.5,0.5\n"
    found = example.run(inputs__ngfs=example.write("late.csv", text), horizon=2026)
    usual, late = figure(found, "ten_year_rate", year=2026)
    assert late - usual == approx(0.005)
    assert found.tables["dividend_shocks"]["shock"].to_numpy() == approx(-0.1)
    assert "export_has_no_baseline" in {finding.code for finding in found.findings}


@pytest.fixture(scope="module")
def calibrated(example):
    """Sectors named by GICS group, on NiGEM's layout with its baseline as the reference."""
    pathway = {"scenario": "Delayed transition", "reference": "Baseline", "model": "REMIND"}
    return run(
        "scenarios",
        {
            "curve": "builtin:illustrative",
            "sectors": "sector,series,weight\nEnergy,b,1\nMaterials,a,1\n",
            "history": PRICES,
            "ngfs": NIGEM.decode(),
        },
        valuation_date="2025-12-31",
        scenarios={"count": 16, "years": 10, "seed": 7, "hull_white": {"volatility": 0.004}},
        sectors={"method": 2},
        history={"carbon": "carbon"},
        pathway=pathway | {"carbon_variable": "Carbon pricing", "lowest_volatility": 0.01},
    )


def test_later_dates_draw_from_the_calibrated_generator_along_its_path(example, calibrated):
    table = example.write("two.csv", QUIET + "delayed_transition,warming,,2100,2\n")
    keys = {"inputs__curve": "builtin:illustrative", "volatility_adjustment": False}
    stored = {"scenarios": calibrated.datasets["scenario_set"]}
    usual, delayed = (
        aged(route_of(example, n, more=stored, inputs__pathways=table, **keys), 2027)
        for n in (0, 1)
    )
    opening = calibrated.tables["sector_volatilities"].filter(sector="Energy")["volatility"][0]
    path = calibrated.tables["volatility_paths"].filter(sector="Energy")["volatility"].to_numpy()
    reached = np.sqrt(np.mean(path[25:37] ** 2) / np.mean(path[1:13] ** 2))
    assert abs(reached - 1) > 0.01
    for stage, volatility in (usual, opening), (delayed, opening * reached):
        generator = stage.market.generator
        assert generator.settings.hull_white.volatility == 0.004
        energy = generator.sectors.names.index("Energy")
        assert generator.sectors.volatilities[:, energy] == approx(volatility)
    paths = value(delayed.company, delayed.market).valued.scenarios.sectors
    assert np.array_equal(paths["C19.2"], paths["Energy"])


def test_the_kept_generator_draws_the_stored_set_again(example, calibrated):
    study, inputs = example.study(
        "valuation", inputs__curve="builtin:illustrative", volatility_adjustment=False
    )
    stored = calibrated.datasets["scenario_set"]
    _, market = assemble(study.settings, inputs | {"scenarios": stored})
    again = replace(market, supplied=None, generator=Generator.of(stored)).scenario_set(10)
    assert again.sectors["Energy"] == approx(market.scenario_set(10).sectors["Energy"])


def test_a_set_that_was_drawn_with_its_path_takes_the_rest_of_it():
    yearly = np.array([[0.1], [0.2], [0.3]])
    sectors = SectorModel(("S",), np.ones(1), yearly[:, :, None] ** 2)
    generator = Generator(
        ScenarioSettings(years=3), sectors, VolatilityPath("P", yearly, True, False)
    )
    later = generator.along("p", 1)
    assert later.sectors.volatilities[:, 0] == approx([0.2, 0.3, 0.3])
    assert later.settings.equity.volatility == approx([0.36, 0.27, 0.18])
    assert generator.along("other", 1) is generator


def test_buildings_keep_the_gap_of_their_energy_class(example):
    assets = assets_of(example)
    is_built = col("asset_type") == "property"
    halves = [
        assets.filter(is_built).with_columns(
            col("market_value", "book_value") / 2,
            col("holding_id") + name,
            energy_class=pl.lit(name),
        )
        for name in "AG"
    ]
    split = pl.concat([assets.filter(~is_built), *halves], how="diagonal_relaxed")
    table = QUIET + "d,property_gap,G,2026,-0.2\nd,property_gap,G,2027,-0.3\n"
    files = {"inputs__assets": example.write("classes.csv", split.write_csv())}
    route = route_of(example, 1, inputs__pathways=example.write("g.csv", table), **files)
    for year, gap in (2026, 0.8), (2027, 0.7):
        held = aged(route, year).company.holdings
        good, bad = (held.filter(energy_class=name)["market_value"].sum() for name in "AG")
        assert bad / good == approx(gap)
    lost = (
        0.2 * halves[1]["market_value"].sum() * (1 + route.steps[2026].year.events.property_return)
    )
    assert aged(route).losses["property", ""] == approx(lost)


@pytest.fixture(scope="module")
def crash(example):
    table = HEADER + "baseline,equity_return,,2050,0\n"
    table += "".join(f"crash,elasticity,C19.2,{year},-0.5\n" for year in (2026, 2050))
    table += "".join(f"crash,property_gap,,{year},-0.001\n" for year in (2026, 2050))
    rows = "shock,risk,size,effect\nsame,property,-0.25,replace\nharsh,equity,-0.6,replace\n"
    return example.run(
        inputs__pathways=example.write("crash.csv", table),
        inputs__shocks=example.write("sizes.csv", rows),
        horizon=2026,
        materiality_threshold=0.0005,
    )


def test_the_recalibrated_scr_stands_beside_the_regulatory_one_at_each_date(crash):
    table, path = crash.tables["orsa_recalibrated_scr"], crash.tables["solvency_path"]
    same, harsh = (table.filter(shock=name) for name in ("same", "harsh"))
    assert same["pathway", "year"].rows() == path["pathway", "year"].rows()
    assert same["scr"].to_list() == approx(path["scr"].to_list())
    assert harsh["regulatory_scr"].to_list() == approx(path["scr"].to_list())
    assert (harsh["scr"] > path["scr"]).all()
    assert harsh["scr"][0] == approx(crash.tables["shock_impacts"].filter(shock="harsh")["scr"][0])


def test_the_materiality_table_is_filled_from_the_runs_exposures_and_losses(example, crash):
    assets, table = assets_of(example), crash.tables["climate_materiality"]
    rows = {row["exposure"]: row for row in table.to_dicts()}
    refining = assets.filter(asset_type="equity", sector="C19.2")["market_value"].sum()
    assert rows["brown_equities"]["loss"] == approx(refining / 2)
    assert rows["property"]["amount"] == approx(
        assets.filter(asset_type="property")["market_value"].sum()
    )
    assert rows["property"]["loss"] < 0.0005 * crash.metrics["own_funds"] < refining / 2
    verdicts = [rows[name]["verdict"] for name in ("brown_equities", "property", "insured_lives")]
    assert verdicts == ["material", "below_threshold", "not_measured"]
    view = view_of("orsa", crash)
    assert "Material" in Page(render(view)).row("Brown equities")
    labels = ("Brown equities", "Transition and physical", "Recalibrated SCR", "Not measured")
    asked = untranslated.drawn(view)
    assert set(labels) <= set(asked)
    assert not set(labels) & set(untranslated.lacking(asked))
