"""The reverse stress test, against valuations of files that were shocked by hand."""

import json

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import perenne
from perenne.company.assembly import assemble
from perenne.company.stress import stress
from perenne.company.value import value
from perenne.errors import InputError
from perenne.formats.insurer.shock_sets import shock_set
from perenne.formats.settings import with_values
from perenne.orsa.reverse_search import first_crossing
from perenne_api.reports import render
from tests.formats.templates import TRIPARTITE
from tests.orsa.small_orsa import HEADER
from tests.reports.views import Page, view_of


def after_shock(settings, inputs, rows):
    return value(*stress(*assemble(settings, inputs), rows, keeps_plan=True)).capital.metrics


def crossing(function, level=1.0):
    return first_crossing(lambda multiples: [function(m) for m in multiples], level, 5.0, 10)


@given(st.floats(0.1, 4.9), st.floats(0.5, 4))
def test_the_search_finds_a_known_root(root, power):
    found = crossing(lambda multiple: 2 / (1 + (multiple / root) ** power))
    assert found.multiple == pytest.approx(root, rel=1e-3)
    assert not found.jumps


def test_the_search_takes_the_first_dip_and_tells_a_jump_from_a_root():
    assert crossing(lambda m: 0.5 + abs(m - 2)).multiple == pytest.approx(1.5, abs=1e-4)
    jump = crossing(lambda m: 1.2 if m < 1.7 else 0.8)
    assert (jump.multiple, jump.ratio, jump.jumps) == (pytest.approx(1.7, abs=1e-3), 0.8, True)
    assert crossing(lambda m: 2 - m / 10) is None
    assert crossing(lambda m: 0.9).multiple == 0


def test_the_multiple_found_gives_the_ratio_when_the_files_are_shocked_by_it(example):
    shocks = example.write("fall.csv", "risk,size\nequity,-0.2\n")
    found = example.run("reverse_stress", inputs__shocks=shocks, target_ratio=2.0, steps=3)
    kept = 1 - 0.2 * found.metrics["multiple"]
    assets, policies = (pl.read_csv(example.folder / f"{n}.csv") for n in ("assets", "policies"))
    factor = pl.when(asset_type="equity").then(kept).otherwise(1.0)
    assets = assets.with_columns(pl.col("market_value") * factor)
    policies = policies.with_columns(pl.col("unit_linked_reserve") * kept)
    by_hand = example.run(
        "valuation",
        inputs__assets=example.write("fallen.csv", assets.write_csv()),
        inputs__policies=example.write("units.csv", policies.write_csv()),
    )
    assert by_hand.metrics["solvency_ratio"] == pytest.approx(2.0, abs=1e-4)
    assert (
        f"Multiple {found.metrics['multiple']:.6g}"
        in Page(render(view_of("reverse_stress", found))).text
    )


@pytest.mark.parametrize("regime", [2026, 2027])
def test_a_vanishing_move_in_rates_leaves_the_position_as_it_is(example, regime):
    study, inputs = example.study("valuation", regime=regime, volatility_adjustment=True)
    rows = shock_set("s", pl.DataFrame({"risk": ["interest"], "size": [1e-10]})).table
    after, before = after_shock(study.settings, inputs, rows), study.calculate(inputs)
    for name in ("own_funds", "scr"):
        assert after[name] == pytest.approx(before.metrics[name], rel=1e-4)


MIXED_FUND = {"holding_id": ["F"], "asset_type": "fund", "market_value": 1e8, "book_value": 9e7}
MIXED_FUND |= {"equity_share": 0.5, "bond_share": 0.4, "cash_share": 0.1, "duration": 5}


@pytest.mark.parametrize("rows", ["interest,0.01\nexpense,0.5", "equity,-0.3\nproperty,-0.05"])
def test_a_shock_costs_what_the_valuation_says(example, rows):
    """The fund has no stated target, and holds a fund of several classes."""
    assets = [pl.DataFrame(MIXED_FUND), pl.read_csv(example.folder / "assets.csv")]
    study, inputs = example.study(
        "valuation",
        inputs__shocks=example.write("mixed.csv", f"risk,size\n{rows}\n"),
        inputs__assets=example.write(
            "f.csv", pl.concat(assets, how="diagonal_relaxed").write_csv()
        ),
        inputs__assumptions=example.assuming({"opening.equity": None, "investment.target": {}}),
    )
    before, after = (
        study.calculate(inputs),
        after_shock(study.settings, inputs, inputs["shocks"].table),
    )

    def net(metrics):
        return sum(
            metrics[n] for n in ("excess_of_assets", "risk_margin", "net_deferred_tax_liability")
        )

    cost = before.tables["shock_costs"]["net"].item()
    assert net(before.metrics) - net(after) == pytest.approx(cost, rel=1e-9)


def test_stating_the_deferred_tax_that_is_calculated_changes_no_stressed_figure(example):
    allowed, rows = {"solvency.deferred_tax.recoverable_asset": 1e9}, "risk,size\nequity,-0.2\n"
    file, name = example.assuming(allowed), "net_deferred_tax_liability"
    tax = example.run("valuation", inputs__assumptions=file).metrics[name]
    calculated = figures_of(example, rows, inputs__assumptions=file)
    assert calculated[name] < tax - 1e6
    stated = example.assuming(allowed | {"solvency.deferred_tax.net_liability": tax})
    assert figures_of(example, rows, inputs__assumptions=stated) == pytest.approx(calculated)


def figures_of(example, rows, **changes):
    study, inputs = example.study("valuation", **changes)
    table = shock_set("s", pl.read_csv(rows.encode())).table
    return after_shock(study.settings, inputs, table)


def test_a_shock_reaches_the_parts_of_a_fund_that_is_looked_through(example):
    assets = pl.read_csv(example.folder / "assets.csv")
    given = perenne.read(example.folder / "assumptions.toml").document
    changes = {"opening.equity": None, "investment.target.funds": 0.0}
    free = example.write("free.json", json.dumps(with_values(given, changes)))

    def inputs(worth, parts):
        fund = {"holding_id": ["F"], "asset_type": "fund", "market_value": worth, "book_value": 9e7}
        held = pl.concat([pl.DataFrame(fund), assets], how="diagonal_relaxed")
        lines = [f"F,2025-12-31,{part}" for part in parts]
        return {
            "inputs__assumptions": free,
            "inputs__assets": example.write("with_fund.csv", held.write_csv()),
            "inputs__look_through": example.write("tpt.csv", "\n".join([TRIPARTITE[0], *lines])),
        }

    halves = ["US31,USD,0.5,US,,", "FR31,EUR,0.5,FR,,"]
    rows = "risk,selector,key,size\nequity,holding_id,F,-0.2\n"
    found = figures_of(example, rows, **inputs(1e8, halves))
    by_hand = example.run("valuation", **inputs(0.8e8, halves)).metrics
    for name in ("own_funds", "scr", "scr_currency"):
        assert found[name] == pytest.approx(by_hand[name], rel=1e-9)


def test_the_scr_after_a_rise_in_deaths_and_expenses_is_that_of_the_dearer_assumptions(example):
    given = perenne.read(example.folder / "assumptions.toml").document
    costs = ("expense_per_policy", "expense_per_claim", "reserve_expense", "benefit_expense")
    costs += ("reserve_commission", "unit_linked_commission")
    dearer = {f"expenses.{key}": 3 * given["expenses"][key] for key in ("fixed", "investment")}
    for name, product in given["products"].items():
        dearer |= {f"products.{name}.{key}": 3 * product[key] for key in costs}
        dearer[f"products.{name}.mortality_factor"] = 1.5 * product["mortality_factor"]
    file = example.write("dearer.json", json.dumps(with_values(given, dearer)))
    by_hand = example.run("valuation", inputs__assumptions=file).metrics
    found = figures_of(example, "risk,size\nexpense,2\nmortality,0.5\n")
    for name in ("scr_market", "net_scr_market", "scr_expense", "net_scr_expense"):
        assert found[name] == pytest.approx(by_hand[name], rel=1e-9)
    assert found["scr_expense"] > 2.5 * example.run("valuation").metrics["scr_expense"]
    assert found["bscr"] == pytest.approx(by_hand["bscr"], rel=1e-9)


def test_the_answer_comes_with_the_checks_and_warnings_of_its_position(example):
    shocks = example.write("flight.csv", "risk,size\nmass_lapse,0.2\n")
    bare = example.text("assumptions.toml").replace("non_life = 0", "")
    changes = {"inputs__shocks": shocks, "inputs__assumptions": example.write("bare.toml", bare)}
    found = example.run("reverse_stress", **changes, largest_multiple=1, steps=1)
    assert {"books_balance", "deterministic_leak"} <= {c.name for c in found.checks if c.passed}
    said = " ".join(found.warnings)
    assert "left out of the SCR: non_life" in said
    trials = found.tables["reverse_stress_trials"]
    assert trials["scr"][-1] < 0.9 * trials["scr"][0]


def test_a_pathways_multiple_of_one_is_the_pathway(example):
    table = HEADER + "baseline,warming,,2100,2\ncrash,elasticity,,2026,-0.5\n"
    keys = {"inputs__pathways": example.write("crash.csv", table), "horizon": 2026}
    ratio = example.run(**keys).tables["solvency_path"]["solvency_ratio"][-1]
    found = example.run(
        "reverse_stress", **keys, pathway="crash", target_ratio=ratio, largest_multiple=1.4, steps=2
    )
    assert found.metrics["multiple"] == pytest.approx(1, abs=2e-3)
    assert found.metrics["stressed_year"] == 2026


def test_a_stress_that_is_too_mild_is_said_to_be(example):
    found = example.run("reverse_stress", inputs__shocks="builtin:acpr-derived-2023", steps=1)
    assert found.metrics["target_reached"] == 0
    assert "multiple" not in found.metrics
    (said,) = (each for each in found.findings if each.code == "target_not_reached")
    assert said.startswith("No multiple from 0 to 5")
    assert "None in range" in Page(render(view_of("reverse_stress", found))).text


def test_the_stress_must_be_named_and_within_reason(example):
    two = example.write("two.csv", "shock,risk,size\na,equity,-0.1\nb,property,-0.1\n")
    for changes, message in (
        ({}, "give either pathway or inputs.shocks"),
        ({"inputs__shocks": two}, "choose from a, b"),
        (
            {"pathway": "delayed_transition", "largest_multiple": 100, "steps": 1},
            r"times 100 \(largest_multiple\): has rates from",
        ),
        ({"inputs__shocks": two, "years": [2027]}, "years: applies only to a pathway"),
        ({"inputs__shocks": two, "plan": {"dividends": {"2026": 1}}}, "plan: applies only to a"),
        ({"pathway": "hot_house", "shock": "a"}, "shock: applies only to inputs.shocks"),
        ({"pathway": "baseline"}, "other than the baseline"),
    ):
        with pytest.raises(InputError, match=message):
            example.run("reverse_stress", **changes)
