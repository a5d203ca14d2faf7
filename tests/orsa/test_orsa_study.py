"""The ORSA on a small fund, against the plain valuation, closed forms and published shares."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files
from perenne.orsa.stages import next_stage, solvency_at
from perenne.studies.core.kinds import study_kind
from perenne.studies.core.study import Study, files_in
from perenne_api.reports import render
from tests.orsa.small_orsa import FIGURES, HEADER, figure, route_of
from tests.reports.views import MARKUP, Page, view_of

LEVELS = "{0},equity_return,,2050,0.05\n{0},rate_shift,,2050,0.01\n{0},mortality,,2050,0.1\n"
QUOTED = '"' + MARKUP.replace('"', '""') + '"'
PATHWAYS = (
    HEADER
    + LEVELS.format("baseline")
    + LEVELS.format(QUOTED)
    + "crash,elasticity,,2026,-0.3\ncrash,elasticity,,2050,-0.3\n"
    + "crash,spread_shift,sovereign,2026,0.01\ncrash,spread_shift,sovereign,2050,0.01\n"
)


@pytest.fixture(scope="module")
def result(example):
    return example.run(
        inputs__pathways=example.write("pathways.csv", PATHWAYS),
        pathways=[MARKUP, "Crash"],
        driver_years=[2026],
        limits__own_funds=example.run("valuation").metrics["own_funds"] - 1,
    )


def test_the_opening_date_equals_the_plain_valuation(example, result):
    plain, path = example.run("valuation").metrics, result.tables["solvency_path"]
    assert path["year"].to_list() == [2025, 2026, 2027] * 3
    assert path["regime"].to_list() == ["2026", "2026", "2027"] * 3
    for row in path.filter(year=2025).to_dicts():
        assert [row[name] for name in FIGURES] == pytest.approx(
            [plain[n] for n in FIGURES], rel=1e-12
        )
    exact = {
        "opening_equals_valuation",
        "deterministic_leak_at_every_date",
        "books_balance_at_every_date",
    }
    assert exact <= {check.name for check in result.checks if check.passed}
    assert set(result.tables) <= set(study_kind("orsa").tables)


def test_a_pathway_equal_to_the_baseline_deviates_by_zero(result):
    for table, column in (
        ("orsa_comparisons", "difference"),
        ("sector_losses", "loss"),
        ("dividend_shocks", "shock"),
    ):
        assert set(result.tables[table].filter(pathway=MARKUP)[column]) == {0.0}
    assert result.tables["climate_add_ons"].filter(shock=MARKUP)["add_on"].to_list() == [0.0]


def test_a_crash_shows_in_losses_drivers_limits_and_warnings(example, result):
    assets = pl.read_csv(example.folder / "assets.csv").filter(sector="OTHER")
    lost = result.tables["sector_losses"].filter(pathway="crash", year=2026, sector="OTHER")
    assert lost["loss"].item() == pytest.approx(assets["market_value"].sum() * 1.05 * 0.3)
    drivers = result.tables["orsa_drivers"].filter(pathway="crash")
    base, crash = (
        figure(result, "own_funds", year=2026, pathway=n)[0] for n in ("baseline", "crash")
    )
    assert drivers["driver"].to_list() == ["equities", "spreads"]
    assert drivers["own_funds"].max() < 0
    assert drivers["own_funds"].sum() == pytest.approx(crash - base)
    breaches = result.tables["orsa_limits"].drop_nulls("breach_year")
    assert breaches["pathway", "metric", "breach_year"].rows() == [("crash", "own_funds", 2026)]
    assert result.metrics["first_breach_year"] == 2026
    said = " ".join(result.warnings)
    assert "No physical risk is carried by crash:" in said
    assert "No pathway states a warming below 2 °C or significantly above" in said
    # The crash takes the adjustment to the bound of the 2026 rules, and past it in 2027.
    opening, first, second = figure(result, "symmetric_adjustment", pathway="crash")
    assert (opening, first) == (0, -0.1)
    assert -0.13 <= second < -0.1


def test_the_loss_to_spreads_is_close_to_the_fall_in_the_bonds(example):
    table = HEADER + "baseline,warming,,2100,2\nwide,spread_shift,sovereign,2026,0.01\n"
    keys = {"inputs__pathways": example.write("wide.csv", table), "horizon": 2026}
    routes = (route_of(example, pathway, **keys) for pathway in (0, 1))
    usual, wide = (next_stage(route.start, route.steps[2026]) for route in routes)
    before, after = (
        each.company.main_fund.holdings["market_value"].sum() for each in (usual, wide)
    )
    # A modified duration is short of the exact one by a year's yield.
    assert wide.losses["sovereign_bond", ""] == pytest.approx(before - after, rel=0.05)


def test_spreads_reach_the_bonds_inside_funds_but_not_the_units_bought_afterwards(example):
    fund = {"holding_id": ["F"], "asset_type": "fund", "market_value": 1e8, "book_value": 1e8}
    fund |= {"equity_share": 0.4, "bond_share": 0.6, "duration": 5}
    assets = [pl.DataFrame(fund), pl.read_csv(example.folder / "assets.csv")]
    (units,) = example.study()[1]["assumptions"].document["unit_linked_funds"]
    changes = {"opening.equity": None, "investment.target": {}}
    changes[f"unit_linked_funds.{units}"] = {"bonds": 1.0, "duration": 8}
    table = HEADER + "baseline,warming,,2100,2\nwide,spread_shift,corporate,2026,0.01\n"
    keys = {
        "horizon": 2026,
        "inputs__pathways": example.write("wide.csv", table),
        "inputs__assets": example.write(
            "f.csv", pl.concat(assets, how="diagonal_relaxed").write_csv()
        ),
        "inputs__assumptions": example.assuming(changes),
        "inputs__new_business": "policies.csv",
    }
    routes = (route_of(example, pathway, **keys) for pathway in (0, 1))
    usual, wide = (next_stage(route.start, route.steps[2026]).company.main_fund for route in routes)
    before, after = (i.holdings.filter(holding_id="F")["market_value"][0] for i in (usual, wide))
    # A zero-coupon bond of term d keeps exp(-d s) of its value when its spread rises by s.
    assert after / before == pytest.approx(0.4 + 0.6 * np.exp(-5 * 0.01))
    is_new = pl.col("policy_id").str.ends_with("(2026)")
    for lines, kept in ((~is_new, np.exp(-8 * 0.01)), (is_new, 1.0)):
        before, after = (i.lines.filter(lines)["unit_linked_reserve"].sum() for i in (usual, wide))
        assert after / before == pytest.approx(kept)
    assert wide.books.equity == usual.books.equity


def test_a_fund_whose_assets_are_an_overdraft_still_passes_its_checks(example):
    ruin = {"horizon": 2026, "plan__dividends": {"2026": 5e9}, "pathways": ["baseline"]}
    found = example.run(**ruin)
    assert figure(found, "assets", year=2026)[0] < 0
    assert [check.name for check in found.checks if not check.passed] == []


def test_a_tax_loss_carried_forward_is_set_against_the_deferred_tax(example):
    # IAS 12, paragraph 34: an unused loss is an asset of the tax rate times that loss.
    changes = {"expenses.one_off": 1.5e7, "solvency.deferred_tax.recoverable_asset": 1e9}
    route = route_of(example, horizon=2026, inputs__assumptions=example.assuming(changes))
    stage = next_stage(route.start, route.steps[2026])
    fund = stage.company.main_fund
    losses, rate = fund.brought_forward.tax_losses, fund.assumptions.tax.corporate
    ours, theirs = (
        solvency_at(replace(stage, company=each))["metrics"]
        for each in (stage.company, replace(stage.company, tax_losses=0.0))
    )
    assert losses > 1e6
    relief = theirs["net_deferred_tax_liability"] - ours["net_deferred_tax_liability"]
    assert relief == pytest.approx(rate * losses)


def test_a_published_shock_costs_as_much_on_mapped_names_as_on_codes(example):
    named = example.write("named.csv", example.text("assets.csv").replace("C19.2", "Oil"))
    keys = {"inputs__shocks": "builtin:eiopa-2022", "inputs__assets": named}
    on_codes = example.run("valuation", inputs__shocks="builtin:eiopa-2022")
    cost = on_codes.tables["shock_costs"]["net"].item()
    found = example.run(**keys, sector_map={"Oil": "C19.2"}, horizon=2026, pathways=["baseline"])
    assert found.tables["shock_costs"]["net"].item() == pytest.approx(cost)
    assert found.metrics["climate_add_on"] == pytest.approx(cost)
    missed = "does not reach the holdings whose sector is Oil"
    assert any(missed in text for text in example.run("valuation", **keys).warnings)
    assert not any("does not reach" in text for text in found.warnings + on_codes.warnings)


def test_a_main_case_that_is_not_the_insurers_own_says_so(example):
    keys = {"horizon": 2026, "pathways": ["baseline"], "inputs__shocks": "builtin:eiopa-2022"}
    found = example.run(**keys, strategies=["divest"], granularities=[2])
    said = "follows another strategy than the assumptions and merges the sectors of equities"
    assert any(said in text for text in found.warnings)
    assert "shock_costs" not in found.tables
    assert found.metrics["climate_add_on"] > 0


def test_the_add_on_is_the_cost_of_the_shock_set_that_the_study_produces(example, result):
    assert result.tables["dividend_shocks"].filter(pathway="crash")[
        "shock"
    ].to_numpy() == pytest.approx(-0.3)
    by_hand = example.write("fall.csv", "shock,risk,size\ncrash,equity,-0.3\n")
    produced = example.write(
        "made.csv", result.datasets["dividend_shocks"].table.drop("row").write_csv()
    )
    for file in (by_hand, produced):
        costs = example.run("valuation", inputs__shocks=file).tables["shock_costs"]
        assert result.metrics["climate_add_on"] == pytest.approx(
            costs.filter(shock="crash")["net"][0]
        )
    needs = result.metrics["overall_solvency_needs"]
    assert needs == pytest.approx(result.metrics["scr"] + result.metrics["climate_add_on"])


def test_the_dividend_model_prices_the_whole_pathway_whatever_the_horizon_and_the_unit(example):
    # Flat value added, and 10% less from 2035, seen from 2022: -1.4911% at a rate of 16.4312%.
    table = HEADER + "baseline,value_added,,2022,7e9\nbaseline,value_added,,2050,7e9\n"
    table += "d,elasticity,,2034,0\nd,elasticity,,2035,-0.1\nd,elasticity,,2050,-0.1\n"
    found = example.run(
        inputs__pathways=example.write("late.csv", table),
        inputs__curve="builtin:illustrative",
        valuation_date=datetime.date(2022, 12, 31),
        horizon=2024,
        years=[2022],
    ).tables["dividend_shocks"]
    assert found["shock"].to_numpy() == pytest.approx(-0.014911, abs=1e-6)
    assert found["discount_rate"].to_numpy() == pytest.approx(0.164312, abs=1e-6)


def test_a_pathway_too_short_to_solve_a_discount_rate_needs_one(example):
    table = HEADER + "baseline,warming,,2100,2\nd,elasticity,,2027,-0.2\n"
    keys = {"inputs__pathways": example.write("brief.csv", table), "years": [2025]}
    with pytest.raises(InputError, match=r"discount_rate: is required: over the 2 years that d"):
        example.run(**keys)
    shocks = example.run(**keys, dividend_model__discount_rate=0.25).tables["dividend_shocks"]
    assert shocks["shock"].to_numpy() == pytest.approx(-(0.1 + 0.2 * 0.8) / 1.8)


def test_the_boards_report_shows_the_path_and_keeps_names_as_text(result):
    page = Page(render(view_of("orsa", result)))
    ratios = result.tables["solvency_path"].filter(year=2027)["solvency_ratio"]
    assert page.row("2027") == [f"{100 * ratio:.1f}" for ratio in ratios]
    assert "img" not in {tag for tag, _ in page.tags}
    for title in (
        "What drives each gap",
        "Losses by sector",
        "materiality",
        "Assumptions and limits",
    ):
        assert title in page.text
    assert "The rules of 2027 apply" in page.text


def test_the_real_ngfs_workbook_drives_a_french_pathway(example, shared):
    workbook = shared / "data/public/climate_scenarios/ngfs5_nigem_fr_eu_us.xlsx"
    chosen = {"inputs__ngfs": str(workbook), "pathways": ["Delayed transition"], "horizon": 2050}
    found = example.run(**chosen, years=[2035], ngfs={"model": "REMIND", "region": "France"})
    cells = pl.read_excel(workbook).rename(str.lower)
    cells = cells.filter(
        pl.col("model").str.contains("REMIND"), pl.col("region").str.ends_with("France")
    )
    cells = cells.filter(pl.col("scenario").is_in(["Baseline", "Delayed transition"]))
    published = dict(cells.select("variable", pl.col("2035").cast(pl.Float64) / 100).rows())
    applied = found.tables["climate_pathways"].filter(pl.col("year") <= 2035)
    base, delayed = (
        (1 + part["value"]).product()
        for part in applied.filter(variable="equity_return", key="").partition_by("pathway")
    )
    assert delayed / base - 1 == pytest.approx(published["Equity prices(transition)"])
    long = [published[f"Long term interest rate ; %{suffix}"] for suffix in ("", "(transition)")]
    assert figure(found, "ten_year_rate", year=2035) == pytest.approx(np.cumsum(long))
    assert any("No physical risk is carried by Delayed transition" in w for w in found.warnings)

    for changes, choices in (
        ({"ngfs": {"region": "France"}}, "name one model.*GCAM.*MESSAGE.*REMIND"),
        ({"ngfs": {"model": "GCAM"}}, "name one region.*France.*United States"),
        ({"pathways": ["Current Policies"]}, "choose from Baseline; Below 2°C; Delayed transition"),
        (
            {"horizon": 2055, "ngfs": {"model": "GCAM", "region": "France"}},
            "runs from 2022 to 2050",
        ),
    ):
        with pytest.raises(InputError, match=choices):
            example.run(**chosen | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pathways": ["delayed"]}, "choose from baseline; orderly_transition; delayed_transition"),
        ({"horizon": 2060}, "ends before the horizon of 2060"),
        ({"horizon": 2025}, "is not from 2026"),
        ({"years": [2030]}, '"2030" is not from 2026 to the horizon, 2027'),
        ({"strategies": ["divest"], "granularities": [1]}, "only constant weights go with one"),
        ({"strategies": ["planned"]}, "needs assumptions.investment.sector_weights"),
        ({"plan": {"volumes": {"2026": 2}}}, "inputs.new_business"),
        ({"sector_map": {"L68": "Bricks"}}, 'sector_map.L68: "Bricks" is not a NACE'),
        ({"ngfs": {"channel": "physical"}}, "inputs.ngfs: is required by"),
        ({"engine__scheduler": "somewhere"}, "is not an address"),
    ],
)
def test_a_study_that_cannot_run_says_what_to_change(example, changes, message):
    with pytest.raises(InputError, match=message):
        example.run(**changes)


def test_an_unknown_sector_is_named_and_can_be_mapped(example):
    assets = example.write("named.csv", example.text("assets.csv").replace("C19.2", "Oil"))
    with pytest.raises(
        InputError, match=r'named.csv, row \d+, column sector: "Oil".*choose from A01'
    ):
        example.run(inputs__assets=assets)
    mapped = route_of(example, 2, inputs__assets=assets, sector_map={"Oil": "19.20"})
    usual = route_of(example, 2).steps[2027].year.events.sector_returns
    assert mapped.steps[2027].year.events.sector_returns["Oil"] == usual["C19.2"] != usual["L68"]


@pytest.mark.parametrize(
    ("insurer", "date"),
    [
        ("standard", datetime.date(2028, 2, 29)),
        ("mixed", None),
        ("pension", None),
        ("savings", None),
    ],
)
def test_every_example_reaches_2050(example, tmp_path, insurer, date):
    for kind in ("valuation", "orsa"):
        for name, content in example_files(ExampleOptions(insurer, 30, 10, date), [kind]).items():
            (tmp_path / name).write_bytes(content)
    small = {"scenarios.count": 16, "scenarios.years": 10, "years": [2050], "driver_years": []}
    study = Study.from_file(
        tmp_path / "orsa.toml", small | {"baseline": "hot_house", "pathways": ["hot_house"]}
    )
    found = study.calculate(study.read_inputs(files_in(tmp_path)))
    assert found.tables["solvency_path"].filter(year=2050)["scr"].item() > 0
    assert "books_balance_at_every_date" in {check.name for check in found.checks if check.passed}
    assert any("pathways are illustrative" in warning for warning in found.warnings)
