import datetime
import runpy
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files
from perenne.formats.insurer import shock_sets
from perenne.studies import scenarios
from perenne.studies.core.study import Study, files_in
from perenne_api.reports import RunView, render

SMALL = {"scenarios.count": 200, "scenarios.years": 12, "terms": 31}
DATE = datetime.date(2025, 12, 31)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, options = tmp_path_factory.mktemp("example"), ExampleOptions(policies=60, bonds=20)
    for name, content in (example_files(options, ["scenarios", "valuation"])).items():
        (folder / name).write_bytes(content)
    return folder


def run(folder, changes=None, kind="scenarios", **datasets):
    study = Study.from_file(folder / f"{kind}.toml", changes)
    return study.calculate(study.read_inputs(files_in(folder)) | datasets)


def run_bare(folder, inputs, **values):
    inputs = {"curve": "builtin:illustrative", **inputs}
    study = Study.from_values(
        {"kind": "scenarios", "valuation_date": DATE, "inputs": inputs} | values
    )
    return study.calculate(study.read_inputs(files_in(folder)))


def failed(result):
    return [check.name for check in result.checks if not check.passed]


def page(result):
    now = datetime.datetime.now(datetime.UTC)
    facts = {"run": "1", "author": "a", "engine_version": "0", "source_hash": "0"}
    return render(RunView(kind="scenarios", created_at=now, result=result, **facts))


@pytest.fixture(scope="module")
def example(folder):
    return run(folder, {"export_paths": False})


@pytest.fixture(scope="module")
def small(folder):
    return run(folder, SMALL | {"export_paths": True})


def test_the_example_passes_every_check_and_reports_every_part(example):
    assert len(example.checks) == 18
    assert (failed(example), example.warnings) == ([], [])
    assert set(example.tables) == set(scenarios.KIND.tables) - {"scenario_paths"}
    html = page(example)
    assert all(title in html for title in ("Swaption fit", "along the pathway", "once in 200"))


def test_each_example_file_is_recognised_as_its_own_kind_alone(folder):
    kinds = {entry.kind.name: entry.kind for entry in scenarios.KIND.inputs.values()}
    files = {
        "swaptions": "swaptions",
        "sectors": "sectors",
        "history": "market_history",
        "iamc": "carbon_pathways",
    }
    for expected, name in files.items():
        source = Source.from_path(folder / f"{name}.csv")
        assert [key for key, kind in kinds.items() if kind.fits(source)] == [expected]


def test_sector_estimates_match_a_plain_calculation(folder, example):
    history = pl.read_csv(folder / "market_history.csv", comment_prefix="#")
    interest = np.log(1 + history["cash_rate"].to_numpy()[:-1]) / 12
    power, air = (np.diff(np.log(history[name].to_numpy())) - interest for name in ("D35.1", "H51"))
    estimate = example.tables["sector_estimates"].filter(sector="H51")["historical"].item()
    assert estimate == pytest.approx(air.std(ddof=1) * np.sqrt(12))
    pair = example.tables["sector_correlations"].filter(sector="D35.1", other="H51")
    assert pair["historical"].item() == pytest.approx(np.corrcoef(power, air)[0, 1])


def test_the_shocks_are_a_valid_shock_set_and_worse_in_the_crisis(example):
    shocks = example.datasets["sector_shocks"]
    assert (
        shock_sets.KIND.read(Source("s", shocks.table.write_csv().encode())).digest == shocks.digest
    )
    crisis, full = (shocks.table.filter(shock=name)["size"] for name in ("crisis_1y", "full_1y"))
    assert (crisis < full).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"scenarios.model": "g2", "sectors.method": 1},
        {"scenarios.model": "libor", "scenarios.steps_per_year": 12, "sectors.method": 2},
        {"carbon.calibration": "ordered", "real_world.systemic_volatility": 0.1},
        {
            "carbon.form": "index",
            "carbon.systemic_volatility": 0.05,
            "pathway.feed_generator": True,
        },
        {"scenarios.years": 1, "sectors.zero_insignificant": True},
    ],
)
def test_other_models_pass_validation(folder, changes):
    result = run(folder, SMALL | changes)
    assert not failed(result)
    assert "Sectors" in page(result)


def test_a_pathway_feeds_the_generator_and_equal_scenarios_move_nothing(folder):
    result = run(
        folder, SMALL | {"pathway.feed_generator": True, "pathway.zero_insignificant": False}
    )
    path = result.tables["volatility_paths"].filter(sector="C24")["volatility"].to_numpy()
    used = result.tables["sector_volatilities"].filter(sector="C24", year=12)["volatility"].item()
    assert used == pytest.approx(np.sqrt(np.mean(path[133:145] ** 2)))
    assert np.ptp(path[:61]) < 1e-12 < np.ptp(path)


def test_an_exported_set_is_validated_on_import_and_a_spoilt_one_fails(folder, small):
    paths = small.tables["scenario_paths"]
    paths.write_parquet(folder / "paths.parquet")
    imported = SMALL | {"inputs.scenarios": "paths.parquet"}
    described = run(folder, imported | {"described": True})
    assert [check.name for check in described.checks] == [check.name for check in small.checks]
    assert not failed(described)
    unknown = run(folder, imported)
    assert {"repriced_swaptions", "repriced_calls"} <= {check.name for check in unknown.checks}
    assert not failed(unknown)
    assert "Deflator" in page(unknown)
    drift = pl.when(variable="property").then(1.01 ** pl.col("time")).otherwise(1)
    paths.with_columns(pl.col("value") * drift).write_parquet(folder / "paths.parquet")
    assert "martingale_property" in failed(run(folder, imported))


def test_a_valuation_on_the_stored_set_equals_one_that_draws_it(folder):
    grid = {"count": 100, "years": 12}
    inputs = {"curve": "builtin:eur-2025-12-31"}
    stored = run_bare(folder, inputs, scenarios=grid, volatility_adjustment=True).datasets
    changes = {"scenarios": grid, "volatility_adjustment": True}
    own = run(folder, changes, "valuation").metrics
    supplied = run(folder, changes, "valuation", scenarios=stored["scenario_set"]).metrics
    for name in ("best_estimate", "best_estimate_se", "scr"):
        assert supplied[name] == pytest.approx(own[name], rel=1e-9)
    with pytest.raises(InputError, match="another curve"):
        run(folder, {}, "valuation", scenarios=stored["scenario_set"])


@pytest.mark.parametrize(("terms", "warned"), [(11, True), (150, False)])
def test_a_valuation_warns_when_it_extrapolates_a_sets_bond_terms(folder, terms, warned):
    grid = {"scenarios": {"count": 32, "years": 5}, "volatility_adjustment": True}
    drawn = run_bare(folder, {"curve": "builtin:eur-2025-12-31"}, terms=terms, **grid)
    valued = run(folder, grid, "valuation", scenarios=drawn.datasets["scenario_set"])
    assert any(f"bond terms of up to {terms} years" in text for text in valued.warnings) == warned


def test_real_industry_returns_carbon_prices_and_an_ngfs_export_drive_the_study(folder, shared):
    public = shared / "data" / "public"
    (folder / "industries.csv").write_text(
        "sector,series,weight,climate_class\nEnergy,Oil,4,brown\nEnergy,Coal,1,brown\n"
        "Utilities,Util,5,brown\nSoftware,Softw,20,green\nBanks,Banks,15,neutral\n"
    )
    inputs = {
        "sectors": "industries.csv",
        "history": str(public / "markets/49_Industry_Portfolios.CSV"),
        "carbon_history": str(public / "markets/eua_yearly_futures.csv"),
        "ngfs": str(public / "climate_scenarios/ngfs_snapshot_1762055076.csv"),
    }
    result = run_bare(
        folder,
        inputs,
        scenarios={"count": 200, "years": 10},
        history={"period": ["2002-02-01", "2025-12-31"]},
        carbon={},
        pathway={"scenario": "Net Zero 2050", "reference": "Current Policies", "lowest_price": 5},
        real_world={"windows": {"crisis": ["2008-01-31", "2009-06-30"]}},
    )
    assert not failed(result)
    assert result.metrics["history_months"] == 231
    shocks = result.tables["real_world_shocks"].filter(sector="Banks", horizon=1, trended=False)
    full, crisis = shocks["exact"]
    assert 0.4 < full < 0.5 < crisis


def test_contradictory_correlations_are_repaired_and_reported(folder):
    (folder / "three.csv").write_text("sector,weight,volatility\nA,1,0.2\nB,1,0.2\nC,1,0.2\n")
    (folder / "pairs.csv").write_text("sector,A,B,C\nA,1,1,0\nB,1,1,1\nC,0,1,1\n")
    inputs = {"sectors": "three.csv", "sector_correlations": "pairs.csv"}
    result = run_bare(folder, inputs, scenarios={"count": 100, "years": 2}, sectors={"method": 2})
    # Higham (2002), section 4
    assert result.metrics["correlation_repair_distance"] == pytest.approx(0.5278, abs=1e-4)
    assert any("nearest valid matrix" in warning for warning in result.warnings)
    assert not failed(result)


@pytest.mark.parametrize("count", [1, 100])
def test_a_study_with_no_volatility_and_no_market_data_passes(folder, count):
    still = {name: {"volatility": 0} for name in ("hull_white", "equity", "property", "inflation")}
    result = run_bare(folder, {}, scenarios={"count": count, "years": 3, **still})
    assert not failed(result)
    assert result.metrics["largest_deflator_gap"] < 1e-12
    assert "Not calibrated" in page(result)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"history.period": ["2025-06-01", "2025-12-31"]}, "too short a history"),
        ({"history.carbon": "carbone"}, "did you mean carbon"),
        ({"units.history": "decimal"}, "is not a return"),
        ({"implied_volatilities.2": 0.1}, "negative forward variance"),
        ({"real_world.systemic_volatility": 0.2}, "no specific volatility for D35.1"),
        ({"real_world.windows.week": ["2020-01-01", "2020-01-08"]}, "window week"),
        ({"carbon.form": "index", "carbon.systemic_volatility": 0.2}, "no specific volatility"),
        ({"carbon.form": "index", "sectors.method": 2}, "keep one"),
        ({"pathway.scenario": "Net Zero"}, "choose from Current policies; Delayed transition"),
        ({"sectors.method": 4, "sectors.volatility_factors.h51": 2}, "is not a sector"),
        ({"carbon.form": "index", "sectors.adjustment": "none"}, "keep one"),
        ({"sectors.method": 2, "sectors.index_volatility": 0.2}, "needs sectors.method 3"),
        ({"units.oil_history": "percent"}, "needs inputs.oil_history"),
        ({"carbon.systemic_volatility": 0.1}, 'needs carbon.form = "index"'),
        ({"described": True}, "needs inputs.scenarios"),
    ],
)
def test_inputs_that_do_not_fit_are_named(folder, changes, words):
    with pytest.raises(InputError, match=words):
        run(folder, SMALL | changes)


@pytest.fixture(scope="module")
def alm():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "alm_experiment.py"))


def test_the_experiments_shocks_and_proxy_have_their_reference_values(alm):
    # From Francony (2024), tables 2.2, 2.6 and 2.9
    shocked = [alm["holdings"](name, True) for name in ("weight", "typical", "brown")]
    assert [h.sum() - 1 for h in shocked] == pytest.approx([-0.1483, -0.1402, -0.2561], abs=1e-4)
    assert shocked[2][0] / shocked[2].sum() == pytest.approx(0.4176, abs=1e-4)
    proxy = alm["tvog_proxy"](22_998_803.3, 23_514_566.6, 0.1981 + 0.02)
    assert proxy == pytest.approx(22_998_803.3 + 2 * 515_763.3)
    proxy = alm["tvog_proxy"](23_103_025.2, 23_599_352.9, 0.1981 + 0.02)
    assert proxy == pytest.approx(23_103_025.2 + 2 * 496_327.7)


def test_the_shock_lowers_the_best_estimate_as_it_does_the_published_one(alm, shared):
    table = pl.read_csv(shared / "data/climate-equity/alm_results.csv")
    best = table["be_central", "be_shocked"].to_numpy().reshape(2, 4, 2)
    published = best[:, 0, 1] / best[:, 0, 0] - 1
    assert published == pytest.approx([-0.02356, -0.04056], abs=1e-5)
    granularity = (best[:, 1:3, 0] / best[:, :1, 0] - 1).ravel()
    assert granularity == pytest.approx([-0.00877, -0.00345, -0.01103, -0.00904], abs=1e-5)
    # The thesis takes one deterministic best estimate off all sixteen, shocked or not.
    deterministic = best.reshape(8, 2) - table["tvog_central", "tvog_shocked"].to_numpy()
    assert deterministic == pytest.approx(184_479_892.8, abs=1)

    drawn, effects = alm["draw"](200, method=1), []
    for allocation in ("typical", "brown"):
        central, shocked = (alm["value"](drawn, allocation, case) for case in (False, True))
        effects.append(shocked["best_estimate"] / central["best_estimate"] - 1)
        assert shocked["best_estimate"] - shocked["tvog"] < 0.99 * (
            central["best_estimate"] - central["tvog"]
        )
    # The funds differ, so only the effects' order of size and their ratio can agree.
    assert effects == pytest.approx(published, rel=0.5)
    assert effects[1] / effects[0] == pytest.approx(published[1] / published[0], rel=0.1)


def test_holdings_follow_their_sectors_and_the_proxy_tracks_the_tvog(alm):
    sets = [
        alm["draw"](200, method=1),
        alm["draw"](200, 0.2081, method=1),
        alm["draw"](200, method=2),
    ]
    single, bumped, diversified = (alm["value"](drawn, "typical", False)["tvog"] for drawn in sets)
    assert diversified < 0.9 * single < 0.9 * bumped
    volatility = alm["portfolio_volatility"](sets[2], alm["holdings"]("typical", False))
    assert alm["tvog_proxy"](single, bumped, volatility) == pytest.approx(diversified, rel=0.1)


def test_the_tvog_falls_under_the_shock_mostly_through_the_unrealised_loss(alm):
    drawn = alm["draw"](200, method=1)
    cases = [(False, False), (True, False), (True, True)]
    found = [alm["value"](drawn, "typical", *case) for case in cases]
    guaranteed = [each["best_estimate"] - each["fdb"] for each in found]
    assert guaranteed == pytest.approx([guaranteed[0]] * 3, rel=1e-9)
    central, shocked, written_down = (each["tvog"] for each in found)
    # The manual says that the unrealised loss explains two thirds of the fall.
    assert (central - written_down) / (central - shocked) == pytest.approx(1 / 3, abs=0.05)
