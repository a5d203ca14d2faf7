import datetime
from dataclasses import replace

import pytest

import perenne
from perenne.company.value import value
from perenne.examples import ExampleOptions, example_files
from perenne.formats.settings import with_values
from perenne.results import Check
from perenne.studies import regimes
from perenne.studies.core.study import Study, files_in

SMALL = {"scenarios.count": 64, "scenarios.years": 20}
CHANGES = """symmetric_adjustment = -0.12
counterparties = [{ name = "Homes", kind = "mortgage", value = 500_000, collateral = 900_000 }]
# """


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("insurer")
    for kind in ("valuation", "regimes"):
        for name, content in example_files(ExampleOptions(policies=300, bonds=30), [kind]).items():
            (folder / name).write_bytes(content)
    assumptions = folder / "assumptions.toml"
    text = assumptions.read_text("utf-8")
    assumptions.write_text(text.replace("symmetric_adjustment = ", CHANGES), "utf-8")
    return folder


def run(folder, name, **changes):
    study = Study.from_file(folder / f"{name}.toml", SMALL | changes)
    return study.calculate(study.read_inputs(files_in(folder)))


@pytest.fixture(scope="module")
def bridge(folder):
    return run(folder, "regimes", volatility_adjustment=True)


@pytest.mark.parametrize(("rules", "row"), [(2026, 0), (2027, -1)])
def test_each_end_of_the_bridge_is_a_plain_valuation(folder, bridge, rules, row):
    valuation = run(folder, "valuation", regime=rules, volatility_adjustment=True)
    end = bridge.tables["regime_bridge"].row(row, named=True)
    for name in ("best_estimate", "risk_margin", "own_funds", "scr", "solvency_ratio"):
        assert end[name] == pytest.approx(valuation.metrics[name], rel=1e-12)
        assert bridge.metrics[f"{name}_{rules}"] == pytest.approx(end[name], rel=1e-12)
    templates = [check for check in valuation.checks if check.name.startswith("templates_")]
    assert templates
    assert [check.name for check in templates if not check.passed] == []


def test_the_changes_leave_no_remainder(bridge):
    steps = [bridge.metrics[f"ratio_change_{change}"] for change in regimes.CHANGES]
    assert sum(steps) == pytest.approx(bridge.metrics["ratio_change"], abs=1e-12)
    assert (bridge.checks[0].name, bridge.checks[0].passed) == ("bridge_has_no_remainder", True)


def test_each_change_moves_only_what_it_should(bridge):
    steps = {row["change"]: row for row in bridge.tables["regime_bridge"].rows(named=True)}
    for change in ("interest_shocks", "correlation", "equity", "default"):
        assert steps[change]["own_funds_change"] == 0
    assert steps["interest_shocks"]["scr_change"] != 0
    assert steps["correlation"]["scr_change"] <= 0
    assert steps["equity"]["scr_change"] < 0  # the adjustment goes from -10% to -12%
    assert steps["long_term_equity"]["ratio_change"] == 0
    assert steps["default"]["bscr"] > steps["long_term_equity"]["bscr"]  # the mortgage's 5% floor
    # From 6% to 4.75%, on capital weighted between one half and one
    kept = steps["risk_margin"]["risk_margin"] / steps["default"]["risk_margin"]
    assert 0.5 * 4.75 / 6 < kept < 4.75 / 6


def test_warnings_say_which_regime_they_concern(bridge):
    assert any(w.startswith("Under the 2026 rules: The symmetric adj") for w in bridge.warnings)
    assert any(w.startswith("Under the 2027 rules") and "mortgage" in w for w in bridge.warnings)


def test_a_warning_on_the_fund_is_not_put_down_to_one_regime(folder):
    said = run(folder, "regimes", **{"scenarios.years": 5}).warnings
    found = [w.startswith("Under") for w in said if "settlement at the horizon" in w]
    assert found in ([False], [True, True])


def test_a_sensitivity_of_the_scr_gives_each_of_its_warnings_once(folder):
    cases = {"rules": {"regime": 2027}, "tax": {"assumptions.tax.corporate": 0.2}}
    said = run(folder, "valuation", kind="sensitivities", capital=True, cases=cases).warnings
    assert sum("The admissible PPE is taken as" in warning for warning in said) == 1
    assert any(w.startswith("Case rules: The weights of the last liquid") for w in said)


def test_a_sensitivity_that_reaches_no_figure_says_so(folder):
    cases = {
        "idle": {"assumptions.solvency.premiums": 1},
        "tax": {"assumptions.tax.corporate": 0.2},
    }
    said = run(folder, "valuation", kind="sensitivities", cases=cases).warnings
    assert [w.split(":")[0] for w in said if "changes none of the figures" in w] == ["Case idle"]


def test_a_change_left_out_shows_as_a_remainder(folder, monkeypatch):
    monkeypatch.delitem(regimes.CHANGES, "risk_margin")
    result = run(folder, "regimes", regime=2027)
    assert not result.checks[0].passed
    assert result.checks[0].figures["own_funds"] > 0
    assert result.metrics["ratio_change_volatility_adjustment"] == 0
    assert any("`regime` has no effect" in warning for warning in result.warnings)


@pytest.mark.parametrize(("date", "stated_for"), [("2025-12-31", 2026), ("2027-03-31", 2027)])
def test_a_stated_deferred_tax_bears_its_share_of_the_change_of_rules(tmp_path, date, stated_for):
    perenne.example(tmp_path, policies=100, bonds=20, date=datetime.date.fromisoformat(date))
    changes = {
        "solvency.deferred_tax.net_liability": 300_000,
        "solvency.surplus_funds.method": "none",
        "tax.corporate": 0.25,
    }
    assumptions = with_values(perenne.read(tmp_path / "assumptions.toml").document, changes)
    result, plain = (
        perenne.run(tmp_path / f"{kind}.toml", SMALL, inputs={"assumptions": assumptions})
        for kind in ("regimes", "valuation")
    )
    assert result.metrics[f"own_funds_{stated_for}"] == pytest.approx(plain.metrics["own_funds"])
    change = {
        name: result.metrics[f"{name}_2027"] - result.metrics[f"{name}_2026"]
        for name in ("own_funds", "best_estimate", "risk_margin")
    }
    released = -change["best_estimate"] - change["risk_margin"]
    assert change["own_funds"] == pytest.approx(0.75 * released)
    assert result.checks[0].passed


def test_a_check_that_fails_under_the_2026_rules_is_reported_under_its_own_name(
    folder, monkeypatch
):
    checks = [Check("books_balance", True, {}), Check("stochastic_leak", False, {"leak": 0.5})]

    def failing_in_2026(company, market, *more, **named):
        position = value(company, market, *more, **named)
        if market.regime.rules("extrapolation") == "2026":
            vars(position)["summary"] = replace(position.summary, checks=checks)
        return position

    monkeypatch.setattr(regimes, "value", failing_in_2026)
    found = {check.name: check for check in run(folder, "regimes").checks}
    assert [name for name in found if name.endswith("_2026")] == ["stochastic_leak_2026"]
    assert found["stochastic_leak_2026"] == Check("stochastic_leak_2026", False, {"leak": 0.5})
    assert found["stochastic_leak"].figures != {"leak": 0.5}
