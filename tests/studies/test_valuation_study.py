"""The valuation of the fictional insurers, as a user runs it from Python."""

import copy
import datetime
import json
import statistics

import polars as pl
import pytest

import perenne
from perenne import examples
from perenne.company.assembly import assemble
from perenne.company.value import value
from perenne.examples import ExampleOptions
from perenne.formats.settings import with_values
from perenne.studies.core.kinds import study_kind
from perenne.studies.core.study import Study, files_in

QUICK = {"scenarios.count": 64, "scenarios.years": 30}
EIOPA = {
    # The euro's ten-year rate without the volatility adjustment, and that adjustment
    "2019-12-31": (0.00113, 0.0007),
    "2021-12-31": (0.00205, 0.0003),
    "2022-12-31": (0.03092, 0.0019),
    "2023-12-31": (0.02393, 0.0020),
    "2024-12-31": (0.02267, 0.0023),
    "2025-06-30": (0.02520, 0.0020),
}


def write(folder, **options):
    files = examples.example_files(
        ExampleOptions(**{"policies": 400, "bonds": 40} | options), ["valuation", "sensitivities"]
    )
    examples.write(files, folder)
    return folder / "valuation.toml"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write(tmp_path_factory.mktemp("insurer"))


@pytest.fixture(scope="module")
def result(study):
    return perenne.run(study, QUICK | {"output.by_scenario": True, "output.replay": [7]})


def assumptions(study):
    return copy.deepcopy(dict(perenne.read(study.with_name("assumptions.toml")).document))


def policies(study):
    return pl.read_csv(study.with_name("policies.csv"), infer_schema_length=None)


def faults(study, changes=None, **inputs):
    with pytest.raises(perenne.InputError) as raised:
        perenne.run(study, QUICK | (changes or {}), inputs=inputs)
    return [str(fault) for fault in raised.value.faults]


@pytest.mark.parametrize("insurer", ["standard", "mixed", "pension", "savings"])
def test_every_example_passes_its_checks_and_gives_the_same_figures_unfolded(tmp_path, insurer):
    path = write(tmp_path, insurer=insurer, policies=150)
    folded, unfolded = (perenne.run(path, QUICK | {"engine.fold": fold}) for fold in (True, False))
    assert [check.name for check in folded.checks if not check.passed] == []
    assert folded.metrics["cohorts"] < unfolded.metrics["cohorts"]
    for name in ("best_estimate", "fdb", "bscr", "scr", "risk_margin", "own_funds"):
        assert unfolded.metrics[name] == pytest.approx(folded.metrics[name], rel=1e-9)
    assert set(folded.tables) <= set(study_kind("valuation").tables)


def test_the_thread_count_changes_no_digit_of_any_figure(study):
    one, three = (
        perenne.run(study, {"scenarios.count": 200, "scenarios.years": 12, "engine.threads": n})
        for n in (1, 3)
    )
    assert one.metrics == three.metrics
    assert [
        name for name, table in one.tables.items() if not table.equals(three.tables[name])
    ] == []


def test_every_table_adds_up_to_its_metric(result):
    metrics, tables = result.metrics, result.tables
    totals = {
        ("policy_values", "best_estimate"): "best_estimate",
        ("best_estimate_components", "best_estimate"): "best_estimate",
        ("best_estimate_components", "fdb"): "fdb",
        ("discounted_cash_flows", "net_outgo"): "best_estimate",
        ("discounted_cash_flows", "guaranteed_outgo"): "guaranteed_best_estimate",
        ("pvfp_margins", "present_value"): "pvfp",
    }
    for (table, column), metric in totals.items():
        assert tables[table][column].sum() == pytest.approx(metrics[metric], rel=1e-9), table
    assert tables["scenario_values"]["best_estimate"].mean() == pytest.approx(
        metrics["best_estimate"]
    )
    claims = ("best_estimate", "shareholder_value", "future_tax", "shareholder_expenses")
    assert sum(metrics[name] for name in claims) == pytest.approx(
        metrics["assets"] * (1 - metrics["leak"])
    )


def test_yearly_quantiles_and_replays_are_those_of_the_scenarios(result):
    accounts, values = result.tables["scenario_accounts"], result.tables["scenario_values"]
    fifth = accounts.filter(year=5)["credited_rate"]
    row = result.tables["yearly_accounts"].filter(item="credited_rate", year=5).row(0, named=True)
    assert (row["mean"], row["p95"]) == pytest.approx(
        (fifth.mean(), fifth.quantile(0.95, "linear"))
    )
    replays = result.tables["replays"]
    assert replays.filter(replay="scenario 7").drop("replay").equals(accounts.filter(scenario=7))
    assert replays.filter(replay="central", year=5)["credited_rate"].item() == row["central"]
    unfavourable = replays.filter(replay="pvfp quantile 0.05")["scenario"][0]
    assert unfavourable == values.sort("pvfp")["scenario"][3]


def test_the_leak_is_small_and_the_standard_error_honest_over_seeds(study):
    runs = []
    for seed in range(1, 17):
        described = Study.from_file(study, {"scenarios.seed": seed})
        inputs = described.read_inputs(files_in(study.parent))
        runs.append(value(*assemble(described.settings, inputs)).summary.metrics)
    assert statistics.median(abs(run["leak"]) for run in runs) < 1e-3
    spread = statistics.stdev(run["best_estimate"] for run in runs)
    assert 0.5 < statistics.median(run["best_estimate_se"] for run in runs) / spread < 2


def test_the_example_has_150_cohorts_at_100_000_policies(tmp_path):
    described = Study.from_file(write(tmp_path, policies=100_000))
    inputs = described.read_inputs(files_in(tmp_path))
    assert assemble(described.settings, inputs)[0].main_fund.book.cohort_count >= 150


@pytest.mark.parametrize("date", EIOPA)
def test_the_example_is_valued_on_each_eiopa_workbook(tmp_path, shared, date):
    path = write(tmp_path, policies=60, date=datetime.date.fromisoformat(date))
    workbook = (
        shared / f"data/public/eiopa_rfr/EIOPA_RFR_{date.replace('-', '')}_Term_Structures.xlsx"
    )
    curve, (rate, adjustment), values = perenne.read(workbook), EIOPA[date], []
    for adjusted in (False, True):
        run = perenne.run(
            path, QUICK | {"volatility_adjustment": adjusted}, inputs={"curve": curve}
        )
        spot = run.tables["curves"].filter(shock="base", maturity=10)["spot"].item()
        assert spot == pytest.approx(rate + adjusted * adjustment, abs=1e-9)
        assert all(check.passed for check in run.checks)
        values.append((run.metrics["assets"], run.metrics["guaranteed_best_estimate"]))
    assert values[1][0] == values[0][0]
    assert values[1][1] < values[0][1]


@pytest.mark.parametrize("insurer", ["standard", "savings"])
def test_shocking_only_the_contracts_whose_provisions_rise_costs_no_less_than_shocking_all(
    tmp_path, insurer
):
    sizes = [
        ("mass_lapse", 0.4),
        ("lapse", 0.5),
        ("lapse", -0.5),
        ("mortality", 0.15),
        ("mortality", -0.2),
    ]
    rows = [
        {"shock": f"{risk} {size} {only}", "risk": risk, "size": size, "adverse_only": only}
        for risk, size in sizes
        for only in (True, False)
    ]
    run = perenne.run(
        write(tmp_path, insurer=insurer),
        {"scenarios.count": 256},
        inputs={"shocks": pl.DataFrame(rows)},
    )
    costs = dict(run.tables["shock_costs"].select("shock", "net").iter_rows())
    slack = 0.01 * run.metrics["scr"]
    for risk, size in sizes:
        assert costs[f"{risk} {size} True"] > max(0, costs[f"{risk} {size} False"]) - slack
    assert costs["mass_lapse 0.4 True"] > 0.1 * run.metrics["scr"]


def test_a_users_shock_takes_the_regulatory_path(study, result):
    rows = result.tables["regulatory_shocks"].filter(
        pl.col("shock").is_in(["property", "lapse_up", "interest_up"])
    )
    run = perenne.run(study, QUICK, inputs={"shocks": rows})
    regulatory = result.tables["shock_balances"].select("shock", regulatory="net")
    both = run.tables["shock_costs"].join(regulatory, on="shock")
    assert len(both) == 3
    assert both["net"].clip(0).to_list() == pytest.approx(both["regulatory"].to_list())
    assert run.metrics["scr"] == result.metrics["scr"]


def test_a_table_supplied_without_a_name_replaces_the_regulatory_one(study):
    immortal = pl.DataFrame({"age": range(131), "qx": [0.0] * 130 + [1.0]})
    run = perenne.run(study, QUICK, inputs={"mortality": immortal})
    assert run.tables["cash_flows"].filter(pl.col("year") < 20)["deaths"].sum() == 0
    unused = perenne.run(
        study, QUICK, inputs={"mortality": immortal.with_columns(table=pl.lit("mine"))}
    )
    assert any("No product uses the mortality supplied (mine)" in text for text in unused.warnings)


def test_zero_lapses_and_an_empty_asset_class_are_valid(study):
    values = assumptions(study)
    for product in values["products"].values():
        product |= {"lapse": [0], "partial_surrender": [0], "dynamic_lapses": False}
    assets = pl.read_csv(study.with_name("assets.csv"), infer_schema_length=None).filter(
        pl.col("asset_type") != "property"
    )
    run = perenne.run(study, QUICK, inputs={"assumptions": values, "assets": assets})
    assert all(check.passed for check in run.checks)
    assert run.metrics["scr_property"] < 0.01 * run.metrics["bscr"]
    assert run.tables["cash_flows"]["surrenders"].sum() == 0


def test_cash_stands_at_its_market_value_whatever_its_book_value(study, result):
    assets = pl.read_csv(study.with_name("assets.csv"), infer_schema_length=None)
    stale = pl.when(pl.col("asset_type") == "cash").then(1.0).otherwise("book_value")
    run = perenne.run(study, QUICK, inputs={"assets": assets.with_columns(book_value=stale)})
    assert all(check.passed for check in run.checks)
    assert run.metrics == result.metrics


def test_faults_between_inputs_are_all_listed_with_their_rows(study):
    table = policies(study)
    table[3, "product"], table[8, "age"] = "clasic", 125
    table[-30, "unit_linked_fund"], table[-30, "unit_linked_reserve"] = "gold", 5.0
    assets = pl.read_csv(study.with_name("assets.csv"), infer_schema_length=None)
    assets[1, "maturity_date"] = "2025-12-31"
    values = assumptions(study)
    values["opening"]["equity"] = 1.0
    del values["investment"]["target"]["property"]
    values["investment"]["target"]["bonds"] += 0.075
    found = faults(
        study, {"valuation_date": "2026-01-31"}, policies=table, assets=assets, assumptions=values
    )
    expected = [
        'policies, row 5, column product: "clasic" is not a product',
        'policies, row 10, column age: "125" is outside table THTF00-02',
        'policies, row 372, column unit_linked_fund: "gold" must name a unit-linked fund',
        'assets, row 3, column maturity_date: "2025-12-31" is not after the valuation date',
        "key investment.target: gives no weight to property",
        'key opening.equity: "1.00" does not balance the opening balance sheet',
        "is the curve's date, but the valuation date is 2026-01-31",
    ]
    assert [text for text in expected if not any(text in fault for fault in found)] == []


def test_faults_in_the_assumptions_name_their_line(study, tmp_path):
    text = study.with_name("assumptions.toml").read_text()
    text = text.replace("fee = 0.005\n", "fee = 3\n").replace("bonds = 0.77", "bonds = 0.7")
    text = text.replace("ppe_vintages = [", "ppe_vintages = [5, ").replace(
        "fixed_years", "fixed_yaers"
    )
    (tmp_path / "mine.toml").write_text(text)
    line = text.splitlines().index("fee = 3") + 1
    found = "\n".join(faults(study, assumptions=tmp_path / "mine.toml"))
    assert f'mine.toml, line {line}, key products.heritage.fee: "3" is above 0.2' in found
    assert "write 0.03 for 3%" in found
    assert "ppe_vintages add up to" in found
    assert "the weights add up to 0.93, not to one" in found
    assert "did you mean fixed_years?" in found


def test_a_life_born_after_its_table_takes_the_last_generation(study):
    values = assumptions(study)
    values["products"]["pension"] = {"kind": "annuity", "retirement_age": 64}
    child = {"policy_id": ["A"], "product": "pension", "sex": "F", "age": 12, "euro_reserve": 10.0}
    found = perenne.run(study, inputs={"policies": pl.DataFrame(child), "assumptions": values})
    (late,) = (each for each in found.findings if each.code == "born_after_table")
    assert (late.severity, late.values["year"], late.values["table"]) == ("serious", 2005, "TG05")


def test_birth_and_issue_dates_stand_for_age_and_seniority(study, result):
    dated = policies(study).with_columns(
        birth_date=pl.date(2025 - pl.col("age"), 9, 14),
        issue_date=pl.date(2025 - pl.col("seniority"), 2, 1),
    )
    run = perenne.run(study, QUICK, inputs={"policies": dated.drop("age", "seniority")})
    assert run.metrics["best_estimate"] == result.metrics["best_estimate"]


def test_pockets_add_up_to_their_contract(study, result):
    halves = policies(study).with_columns(
        pl.col("euro_reserve", "unit_linked_reserve", "policy_count") / 2
    )
    pockets = pl.concat(halves.with_columns(pocket=pl.lit(name)) for name in "ab")
    run = perenne.run(study, QUICK, inputs={"policies": pockets})
    expected = result.tables["policy_values"]["best_estimate"].to_list()
    assert run.tables["policy_values"]["best_estimate"].to_list() == pytest.approx(expected)
    assert run.metrics["scr"] == pytest.approx(result.metrics["scr"])


def test_a_sensitivity_is_the_difference_of_two_valuations_with_a_far_smaller_error(study, result):
    change = {"assumptions": {"products": {"online": {"fee": 0.008}}}}
    grid = {"scenarios.equity.volatility": [0.1, 0.3], "assumptions.tax.corporate": [0.1, 0.2583]}
    changes = QUICK | {"cases": {"dearer": change}, "grid": grid, "capital": True}
    table = perenne.run(study.with_name("sensitivities.toml"), changes).tables["sensitivities"]
    assert table["sensitivity"].n_unique() == 6
    values = assumptions(study)
    values["products"]["online"]["fee"] = 0.008
    direct = perenne.run(study, QUICK, inputs={"assumptions": values}).metrics
    for row in table.filter(sensitivity="dearer").iter_rows(named=True):
        assert json.loads(row["changes"]) == {"assumptions.products.online.fee": 0.008}
        assert row["effect"] == pytest.approx(
            direct[row["metric"]] - result.metrics[row["metric"]], abs=1e-6
        )
    dearer = table.filter(sensitivity="dearer", metric="best_estimate").row(0, named=True)
    assert 0 < dearer["effect_se"] < 0.1 * result.metrics["best_estimate_se"]
    tvog = table.filter(pl.col("sensitivity").str.contains("corporate = 0.2583"), metric="tvog")[
        "effect"
    ]
    assert tvog[0] < 0 < tvog[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenarios": {"seed": 2}}, "same random numbers"),
        ({"assumptions.products.onlin.fee": 0.01}, '"onlin" is not a product'),
        ({"assumptions.tax.corporate": 25}, "write 0.25 for 25%"),
    ],
)
def test_a_bad_sensitivity_is_refused_by_its_name(study, change, message):
    (fault,) = faults(study.with_name("sensitivities.toml"), {"cases": {"odd": change}})
    assert fault.startswith("case odd")
    assert message in fault


def test_parameters_of_a_rate_model_that_is_not_selected_draw_a_warning(study, result):
    changes = QUICK | {"scenarios.libor.displacement": 0.123}
    warned = set(perenne.run(study, changes).warnings) - set(result.warnings)
    assert warned == {"[scenarios.libor] has no effect, since scenarios.model is hull_white."}


def test_a_stated_deferred_tax_bears_its_share_of_a_sensitivity_unless_the_case_states_it(study):
    stated = {"solvency.deferred_tax.net_liability": 500_000, "tax.corporate": 0.25}
    document = with_values(assumptions(study), stated | {"solvency.surplus_funds.method": "none"})
    cases = {
        "volatile": {"scenarios": {"equity": {"volatility": 0.22}}},
        "stated": {"assumptions": {"solvency": {"deferred_tax": {"net_liability": 400_000}}}},
    }
    changes = QUICK | {"kind": "sensitivities", "capital": True, "cases": cases}
    table = perenne.run(study, changes, inputs={"assumptions": document}).tables["sensitivities"]
    volatile, stated = (dict(table.filter(sensitivity=c)["metric", "effect"].rows()) for c in cases)
    rise = volatile["best_estimate"] + volatile["risk_margin"]
    assert volatile["own_funds"] == pytest.approx(-0.75 * rise)
    assert stated["own_funds"] == pytest.approx(100_000)
