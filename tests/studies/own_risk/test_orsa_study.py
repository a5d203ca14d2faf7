"""The ORSA on a small fund, against the plain valuation, closed forms and published shares."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from perenne.climate.pathway import with_indices
from perenne.errors import InputError
from perenne.solvency.regime import regime_for
from perenne.studies.core.kinds import ExampleOptions, study_kind
from perenne.studies.core.study import Study, files_in
from perenne.studies.own_risk import findings, later_markets
from perenne.studies.own_risk.cases import CaseName, case_of
from perenne.studies.own_risk.outlook import outlook_of
from perenne.studies.own_risk.routes import Planner, opening_standing
from perenne.studies.own_risk.standing import passed, solvency_at
from perenne.studies.valuing.setup import set_up
from perenne_api.reports import render
from tests.reports.views import MARKUP, Page, view_of
from tests.studies.own_risk.small_orsa import HEADER, figure

FIGURES = ("best_estimate", "risk_margin", "own_funds", "scr", "mcr", "solvency_ratio")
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


def route_of(example, pathway=0, case=CaseName(), **changes):  # noqa: B008
    study, inputs = example.study(**changes)
    settings = study.settings
    case = case_of(case, settings, inputs, settings.divestment_years)
    setup = set_up(settings, case.inputs)
    outlook = outlook_of(settings, inputs, setup, settings.pathways, [])
    chosen = with_indices(outlook.pathways, case.index_weights)[pathway]
    planner, start = (
        Planner(settings, inputs, setup, outlook),
        opening_standing(case, setup, settings),
    )
    return planner.route(case, start, chosen, [settings.horizon])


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
    usual, wide = (passed(route.start, route.steps[2026]) for route in routes)
    before, after = (each.insurer.holdings["market_value"].sum() for each in (usual, wide))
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
    usual, wide = (passed(route.start, route.steps[2026]).insurer for route in routes)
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
    standing, settings = passed(route.start, route.steps[2026]), example.study()[0].settings
    insurer = standing.insurer
    losses, rate = insurer.carried.tax_losses, insurer.assumptions.tax.corporate
    forgotten = replace(insurer, carried=replace(insurer.carried, tax_losses=0.0))
    ours, theirs = (
        solvency_at(replace(standing, insurer=each), settings)["metrics"]
        for each in (insurer, forgotten)
    )
    assert losses > 1e6
    relief = theirs["net_deferred_tax_liability"] - ours["net_deferred_tax_liability"]
    # The tax that the fund will pay also has a slight effect on the best estimate.
    assert relief == pytest.approx(rate * losses, rel=0.01)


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
    found = findings.comparisons(published, "baseline").filter(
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
        standing = passed(standing, step)
        held = standing.insurer.holdings.filter(asset_type="equity")["sector", "market_value"]
        brown = sum(standing.brown_shares[label] * value for label, value in held.rows())
        found += [100 * brown / held["market_value"].sum()] * (year in (2025, 2030, 2040, 2050))
    assert found == pytest.approx(shares, abs=0.01)
    # Nested projections read the same calendar, which has not moved with the date.
    assert sorted(standing.insurer.assumptions.investment.sector_weights) == [2022, 2062]


def test_with_nothing_given_the_path_is_the_tail_of_the_central_projection(example):
    # Rates beyond ten years are not looked at, and a later curve is quoted at each of those.
    quiet = example.write("quiet.csv", HEADER + "baseline,warming,,2100,2\n")
    assets = pl.read_csv(example.folder / "assets.csv").filter(
        pl.col("maturity_date").fill_null("") < "2036"
    )
    text = example.text("assumptions.toml").replace("equity = 70000000", "")
    files = {"inputs__assets": example.write("short.csv", assets.write_csv())}
    files["inputs__assumptions"] = example.write("free.toml", text)
    aged = example.run(inputs__pathways=quiet, horizon=2029, years=[2029], **files)
    central = aged.tables["replays"].filter(replay="central")
    for item in ("reserves", "unit_linked_reserves", "ppe", "equity", "market_assets"):
        found = aged.tables["orsa_accounts"].filter(item=item)["value"].to_list()
        assert found == pytest.approx(central[item][:4].to_list(), rel=1e-7)


def test_the_plan_writes_business_and_pays_dividends(example):
    sales = "policy_id,product,sex,birth_date,euro_reserve,unit_linked_reserve\n"
    sales += "N,multi_fund,F,1975-12-31,8e6,2e6\n"
    plan = {
        "volumes": {"2026": 1.0, "2030": 3.0},
        "acquisition_cost": 0.01,
        "dividends": {"2026": 5e6},
    }
    growing = route_of(example, inputs__new_business=example.write("sales.csv", sales), plan=plan)
    closed = route_of(example)
    ours, theirs = (passed(route.start, route.steps[2026]) for route in (growing, closed))
    assert ours.insurer.books.reserves - theirs.insurer.books.reserves == pytest.approx(8e6)
    assert ours.insurer.books.equity - theirs.insurer.books.equity == pytest.approx(-5.1e6)
    assert (ours.solvency.premiums, theirs.solvency.premiums) == (8e6, 0)
    later = passed(ours, growing.steps[2027])
    assert (later.solvency.premiums, later.solvency.previous_premiums) == (12e6, 8e6)
    assert later.insurer.lines.filter(pl.col("policy_id").str.starts_with("N"))[
        "age"
    ].to_list() == [51, 50]
    units = theirs.insurer.lines["unit_linked_reserve"].sum()
    assert theirs.solvency.unit_linked_expenses == pytest.approx(700_000 * units / 245e6)


def test_a_later_curve_has_the_pathways_rates_and_its_dates_extrapolation(example):
    table = HEADER + "baseline,spot_rate,,2026,0.01\nbaseline,spot_rate,,2027,0.01\n"
    route = route_of(example, inputs__pathways=example.write("low.csv", table))
    old, new = (route.steps[year].curve.basic for year in (2026, 2027))
    assert np.append(old.spot[:10], new.spot[:20]) == pytest.approx(0.01, abs=1e-9)
    # Regulation 2015/35, Art. 46: 40 years past the first smoothing point, with alpha at 11%.
    ufr, last = np.log(1.033), np.log(1.01)
    forward = ufr + (last - ufr) * (1 - np.exp(-0.11 * 40)) / (0.11 * 40)
    assert np.log1p(new.spot[59]) == pytest.approx((20 * last + 40 * forward) / 60)
    assert abs(old.spot[59] - new.spot[59]) > 1e-4


def test_on_the_opening_curve_the_fund_meets_the_pathways_only_when_valued(example):
    route = route_of(example, ageing_curve="opening")
    opening = route.start.curve.basic
    assert all(step.year.closing_curve is opening for step in route.steps.values())
    stop = route.stops[2027]
    assert (stop.year.opening_curve, stop.year.closing_curve) == (opening, stop.curve.basic)


def test_the_volatility_adjustment_follows_each_dates_rules(example):
    found = example.run(
        pathways=["baseline"],
        volatility_adjustment=True,
        curve__credit_spread_sensitivity_ratio=1.0,
    )
    # 14 basis points are 65% of the spread, of which the 2027 rules give 85%.
    assert figure(found, "volatility_adjustment") == pytest.approx([0.0014, 0.0014, 0.0018])


def test_the_symmetric_adjustment_can_stay_as_it_opens(example):
    for choice, stays in (("constant", True), ("formula", False)):
        route = route_of(example, later_symmetric_adjustment=choice)
        opening = route.start.solvency.symmetric_adjustment
        assert (route.steps[2027].symmetric_adjustment == opening) == stays


def test_the_symmetric_adjustment_forgets_its_opening_value_in_three_years():
    regimes = [regime_for(datetime.date(2030, 12, 31))] * 4
    assert later_markets.symmetric_adjustments(0.05, np.ones(4), regimes)[2:] == pytest.approx(
        [-0.04] * 2
    )
    steady = 0.5 * (1 / np.mean(1.1 ** (-np.arange(36) / 12)) - 1.08)
    assert later_markets.symmetric_adjustments(steady, np.full(4, 1.1), regimes) == pytest.approx(
        [steady] * 4, abs=1e-6
    )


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
        ({"strategies": ["planned"]}, "needs investment.sector_weights"),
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
    usual = route_of(example, 2).steps[2027].year.sector_returns
    assert mapped.steps[2027].year.sector_returns["Oil"] == usual["C19.2"] != usual["L68"]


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
        for name, content in (
            study_kind(kind).example(ExampleOptions(insurer, 30, 10, date)).items()
        ):
            (tmp_path / name).write_bytes(content)
    small = {"scenarios.count": 16, "scenarios.years": 10, "years": [2050], "driver_years": []}
    study = Study.from_file(
        tmp_path / "orsa.toml", small | {"baseline": "hot_house", "pathways": ["hot_house"]}
    )
    found = study.calculate(study.read_inputs(files_in(tmp_path)))
    assert found.tables["solvency_path"].filter(year=2050)["scr"].item() > 0
    assert "books_balance_at_every_date" in {check.name for check in found.checks if check.passed}
    assert "illustrative" in found.warnings[0]
