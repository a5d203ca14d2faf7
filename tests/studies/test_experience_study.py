"""The experience study, on histories simulated here from known laws."""

import json

import numpy as np
import polars as pl
import pytest

from perenne.company.assumptions import assumptions_in
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files, write
from perenne.formats.mortality.mortality_tables import regulatory_table
from perenne.formats.settings import decode
from perenne.studies.core.study import Study, files_in
from perenne.studies.experience import KIND
from tests.fund.funds import table
from tests.reports.views import view_of
from tests.studies.test_mortality_lineage import perenne, run
from tests.web import untranslated

col = pl.col
FACTOR, PARTIAL, PAID_UP = 0.7, 0.02, 0.1
DEATH_RATES = regulatory_table("TF00-02").sort("age")["qx"].to_numpy()


def true_lapse(seniority, age):
    by_seniority = np.array([2, 2.5, 3, 3, 3.5, 3, 3, 3, 8, 6, 5, 4.5, 4]) / 100
    odds = (by_seniority / (1 - by_seniority))[np.minimum(seniority, 12)] * np.where(
        age < 70, 1, 0.6
    )
    return odds / (1 + odds)


def history(count, seed=0, years=4, last_year_factor=1.0):
    """Yearly policy files, the latest first, and the same past as movements."""
    random, first = np.random.default_rng(seed), 2025 - years
    book = pl.DataFrame(
        {
            "policy_id": np.arange(count).astype(str),
            "product": "plain",
            "sex": "F",
            "age": random.integers(40, 90, count),
            "seniority": random.integers(-years + 1, 16, count),
            "euro_reserve": random.lognormal(9, 0.7, count).round(2),
            "premium": 100.0,
        }
    ).with_columns(
        birth_date=pl.date(first - col("age"), 12, 1),
        issue_date=pl.date(first - col("seniority"), 6, 1),
    )
    described = ("policy_id", "product", "sex", "birth_date", "issue_date")
    moves = [book.select(*described, date="issue_date", movement=pl.lit("issue"))]
    files = []
    for year in range(first, 2026):
        there = book.filter(col("seniority") >= 0)
        files.insert(0, there.drop("birth_date", "issue_date"))
        moves.append(
            there.select(
                "policy_id",
                date=pl.date(year, 12, 31),
                movement=pl.lit("in_force"),
                amount="euro_reserve",
            )
        )
        if year == 2025:
            break
        age, seniority = book["age"].to_numpy(), book["seniority"].to_numpy()
        lapse = true_lapse(seniority.clip(0), age) * (last_year_factor if year == 2024 else 1)
        draws = random.random((4, len(book))) + (seniority < 0)
        dies, lapses = draws[0] < FACTOR * DEATH_RATES[age], draws[1] < lapse
        share = (draws[2] < 0.1) * random.uniform(0, 20 * PARTIAL, len(book))
        kinds = np.select([dies, lapses, share > 0], ["death", "lapse", "partial_surrender"], "")
        happened = book.select(
            "policy_id",
            date=pl.date(year + 1, 7, 1),
            movement=kinds,
            amount=col("euro_reserve") * share,
        )
        moves.append(happened.filter(col("movement") != ""))
        book = book.with_columns(
            col("age", "seniority") + 1,
            col("euro_reserve") * (1 - share),
            col("premium") * (draws[3] >= PAID_UP),
        ).filter(~(dies | lapses))
    return files, pl.concat(moves, how="diagonal")


def study(files=(), settings=None, **inputs):
    inputs |= {f"policies_{back}" if back else "policies": file for back, file in enumerate(files)}
    read = {
        role: KIND.inputs[role].kind.read(
            Source(f"{role}.json", json.dumps(rows).encode())
            if isinstance(rows, dict)
            else table(f"{role}.csv", rows)
        )
        for role, rows in inputs.items()
    }
    keys = {"valuation_date": "2025-12-31", "ages": [0, 70]} | (settings or {})
    return KIND.calculate(decode(keys, KIND.settings, "study"), read, lambda *_: None)


def codes(result):
    return {finding.code for finding in result.findings}


def rates_of(result, law="lapse"):
    return result.tables["experience_rates"].filter(law=law)


@pytest.fixture(scope="module")
def past():
    return history(30_000)


@pytest.fixture(scope="module")
def fitted(past):
    product = {"lapse": [0.03], "partial_surrender": [PARTIAL], "mortality_factor": 1.4}
    return study(past[0], movements=past[1], assumptions={"products": {"plain": product}})


@pytest.mark.parametrize("weights", ["contracts", "reserves"])
def test_the_intervals_hold_the_true_laws_about_as_often_as_they_claim(weights):
    held = {"lapse": [], "crude": [], "partial_surrender": [], "factor": []}
    for seed in range(6):
        files, moves = history(8000, seed, years=3)
        result = study(files, {"weights": weights}, movements=moves)
        lapses, partial = rates_of(result), rates_of(result, "partial_surrender")
        truth = true_lapse(lapses["seniority"].to_numpy(), lapses["age"].to_numpy())
        for name, low, high, true in [
            ("lapse", lapses["low"], lapses["high"], truth),
            ("crude", lapses["crude_low"], lapses["crude_high"], truth),
            ("partial_surrender", partial["crude_low"], partial["crude_high"], PARTIAL),
            ("factor", *result.tables["mortality_factors"]["low", "high"], FACTOR),
        ]:
            held[name] += ((low.to_numpy() <= true) & (true <= high.to_numpy())).tolist()
    shares = {name: np.mean(inside) for name, inside in held.items()}
    assert min(shares["crude"], shares["partial_surrender"]) > 0.88
    assert min(shares["lapse"], shares["factor"]) > 0.8


def test_smoothing_comes_closer_to_the_law_than_the_crude_rates_and_keeps_its_peak(fitted):
    rates = rates_of(fitted)
    truth = true_lapse(rates["seniority"].to_numpy(), rates["age"].to_numpy())
    smooth, crude = (np.abs(rates[name].to_numpy() - truth).mean() for name in ("rate", "crude"))
    assert smooth < crude
    assert rates.filter(seniority=8, age=0)["rate"].item() == pytest.approx(0.08, rel=0.1)
    assert fitted.metrics["partial_surrender_rate"] == pytest.approx(PARTIAL, rel=0.04)
    assert fitted.metrics["paid_up_rate"] == pytest.approx(PAID_UP, rel=0.04)
    assert all(check.passed for check in fitted.checks)
    assert not codes(fitted) - {"thin_bands"}


def test_actual_against_expected_tells_right_assumptions_from_wrong_ones(fitted):
    totals = fitted.tables["actual_and_expected"].filter(col("year").is_null())
    intervals = {law: (low, high) for law, low, high in totals["law", "low", "high"].rows()}
    assert intervals["death"][0] < FACTOR / 1.4 < intervals["death"][1]
    assert intervals["partial_surrender"][0] < 1 < intervals["partial_surrender"][1]
    assert intervals["lapse"][0] > 1
    written = assumptions_in(fitted.datasets["fitted_assumptions"]).products["plain"]
    assert written.mortality_factor == pytest.approx(FACTOR, rel=0.08)


@pytest.mark.parametrize("with_latest_policies", [False, True])
def test_movements_give_the_same_rates_as_yearly_files(past, fitted, with_latest_policies):
    files, moves = past
    if with_latest_policies:
        moves = moves.filter(
            (col("movement") != "issue") | ~col("policy_id").is_in(files[0]["policy_id"].implode())
        )
    result = study(files[:with_latest_policies], movements=moves)
    for law in ("lapse", "partial_surrender"):
        for column in ("exposure", "actual", "rate"):
            expected = rates_of(fitted, law)[column].to_numpy()
            assert rates_of(result, law)[column].to_numpy() == pytest.approx(expected, rel=1e-6)
    assert result.metrics["mortality_factor"] == pytest.approx(fitted.metrics["mortality_factor"])


def test_yearly_files_alone_take_the_expected_deaths_out_of_the_exits(past, fitted):
    result = study(past[0], assumptions={"products": {"plain": {"mortality_factor": FACTOR}}})
    assert result.metrics["lapse_rate"] == pytest.approx(fitted.metrics["lapse_rate"], rel=0.03)
    assert "deaths_not_recorded" in codes(result)
    assert "mortality_factor" not in result.metrics


def test_a_year_by_hand():
    row = {"product": "plain", "sex": "F", "age": 60, "seniority": 3, "euro_reserve": 10}
    before = [row | {"policy_id": name} for name in "ABCDEF"] + [
        row | {"policy_id": "G", "term": 1}
    ]
    moves = [
        {"policy_id": "A", "date": "2025-05-01", "movement": "death"},
        {"policy_id": "B", "date": "2025-03-31", "movement": "other_exit"},
        {"policy_id": "D", "date": "2025-02-01", "movement": "partial_surrender", "amount": 3},
    ]
    result = study([before[3:6], before], movements=moves)
    # C lapses. D, E and F stay; B was there for a quarter, and G is taken to have been for a half.
    assert result.metrics["lapse_rate"] == pytest.approx(1 / 4.75)
    assert result.metrics["partial_surrender_rate"] == pytest.approx(0.1)
    assert result.metrics["mortality_factor"] == pytest.approx(1 / (5.75 * DEATH_RATES[60]))
    assert "too_few_events" in codes(result)
    assert not result.datasets


def test_years_that_differ_are_a_finding():
    assert "years_differ" in codes(study(movements=history(8000, last_year_factor=1.6)[1]))


def test_the_table_written_keeps_the_laws_that_were_not_fitted(past):
    given = [{"seniority": 0, "surrender_penalty": 0.02}, {"seniority": 15, "surrender_penalty": 0}]
    result = study(movements=past[1], lapse_table=given)
    written = result.datasets["fitted_lapses"].table
    again = KIND.inputs["lapse_table"].kind.read(table("again.csv", written.drop("row")))
    assert again.digest == result.datasets["fitted_lapses"].digest
    young = written.filter(age=0)
    assert young["surrender_penalty"].to_list() == [0.02] * (len(young) - 1) + [0]
    assert young["lapse"][-1] == pytest.approx(rates_of(result).filter(age=0)["rate"][-1], abs=1e-6)


def credited(noise, years=12):
    random, rows = np.random.default_rng(5), [{"year": 2000, "credited_rate": 0.04}]
    rows[0] |= {"reference_rate": 0.04, "market_rate": 0.04}
    for year in range(1, years):
        reference, last = random.uniform(0, 0.05), rows[-1]
        market = last["market_rate"] + 0.3 * (reference - 0.005 - last["market_rate"])
        rate = 0.7 * last["credited_rate"] + 0.25 * market + random.normal(0, noise)
        rows.append(
            {
                "year": 2000 + year,
                "credited_rate": rate,
                "reference_rate": reference,
                "market_rate": market,
            }
        )
    return pl.DataFrame(rows)


def test_the_crediting_rule_and_the_expectations_are_recovered_from_past_rates():
    result = study(credited_rates=credited(0.0), assumptions={"products": {"plain": {}}})
    written = assumptions_in(result.datasets["fitted_assumptions"])
    wealth, rule = written.profit_sharing.wealth, written.expected_rate
    found = wealth.last_rate_weight, wealth.market_rate_weight, rule.weight, rule.spread
    assert found == pytest.approx((0.7, 0.25, 0.3, 0.005))
    noisy = study(credited_rates=credited(0.0005)).tables["crediting_weights"]
    assert noisy["low"][0] < 0.7 < noisy["high"][0]


def test_rates_that_cannot_bear_the_rule_write_nothing():
    assumptions = {"products": {"plain": {}}}
    rising = credited(0.0).with_columns(credited_rate=0.01 * 1.2 ** (col("year") - 2000))
    for rates, code in [
        (credited(0.0, 5), "too_few_credited_rates"),
        (rising, "crediting_fit_out_of_range"),
    ]:
        result = study(credited_rates=rates, assumptions=assumptions)
        assert (codes(result), result.datasets) == ({code}, {})


ISSUE = {"policy_id": "A", "date": "2020-03-01", "movement": "issue", "product": "plain"}
ISSUE |= {"sex": "F", "birth_date": "1960-01-01"}
LAPSE = {"policy_id": "A", "date": "2024-03-01", "movement": "lapse"}
POLICY = {"policy_id": "A", "product": "plain", "sex": "F", "age": 60, "euro_reserve": 1}


@pytest.mark.parametrize(
    ("inputs", "fault"),
    [
        (
            {"movements": [ISSUE, LAPSE | {"date": "2019-01-01"}]},
            "row 3.*before the contract's issue",
        ),
        (
            {"movements": [LAPSE], "policies": [POLICY | {"issue_date": "2025-01-01"}]},
            "movements.csv, row 2.*before the contract's issue",
        ),
        ({"movements": [ISSUE, LAPSE, LAPSE | {"date": "2025-01-01"}]}, "row 4.*after the .* exit"),
        ({"movements": [ISSUE | {"sex": None}, LAPSE]}, "row 2, column sex.*required"),
        ({"movements": [LAPSE]}, "exits alone"),
        ({"movements": [ISSUE]}, "no exit"),
        (
            {"movements": [ISSUE, LAPSE], "assumptions": {"products": {"x": {}}}},
            "row 2.*not a product",
        ),
        ({"policies": [POLICY], "policies_2": [POLICY]}, "needs inputs.policies_1"),
        ({"policies": [POLICY], "policies_1": [POLICY]}, "row 2, column seniority"),
        ({}, "needs inputs.movements"),
    ],
)
def test_a_faulty_past_is_refused(inputs, fault):
    with pytest.raises(InputError, match=fault):
        study(**inputs)


def test_a_valuation_reads_what_the_example_writes_and_its_report_is_in_both_languages(
    tmp_path, monkeypatch
):
    write(
        example_files(ExampleOptions(policies=3000, bonds=10), ["valuation", "experience"]),
        tmp_path,
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("PERENNE_DATABASE_URL", raising=False)
    fitted = run("experience.toml", {})
    small = {"scenarios.count": 16, "scenarios.years": 5}
    stored = {"inputs.lapse_table": "fitted_lapses@1", "inputs.assumptions": "fitted_assumptions@1"}
    before, after = run("valuation.toml", small), run("valuation.toml", small | stored)
    assert after["metrics"]["best_estimate"] != before["metrics"]["best_estimate"]
    makers = perenne(
        "sql",
        "SELECT made.run FROM run_inputs taken JOIN run_outputs made USING (dataset) "
        f"WHERE taken.run = '{after['run']}'",
    )
    assert makers == [{"run": fitted["run"]}] * 2
    own = Study.from_file(tmp_path / "experience.toml", {"ages": [0, 60]})
    result = own.calculate(own.read_inputs(files_in(tmp_path)))
    assert untranslated.lacking(untranslated.drawn(view_of("experience", result))) == []


@pytest.mark.parametrize("insurer", ["pension", "savings", "company"])
def test_every_example_insurer_has_a_past_that_the_study_takes(insurer, tmp_path):
    write(example_files(ExampleOptions(insurer, 10, 5), ["valuation", "experience"]), tmp_path)
    own = Study.from_file(tmp_path / "experience.toml", {"seniorities": [0]})
    result = own.calculate(own.read_inputs(files_in(tmp_path)))
    assert result.metrics["contract_years"] > 9000
    assert all(check.passed for check in result.checks)
