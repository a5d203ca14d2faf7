"""A what-if gives what the long way round gives: a valuation, a sensitivity or a list of trades."""

import tempfile
from pathlib import Path

import polars as pl
import pytest

from perenne import examples
from perenne.company import value as valuing
from perenne.formats.insurer.proposals.trades import trade_list
from perenne.results import no_progress
from perenne_api.reports.kinds.what_if import by_item
from perenne_api.services import reruns, studies
from perenne_api.web.pages import what_if
from perenne_api.worker.calculator import execute
from perenne_db.contents import datasets, queue, results, runs
from tests.db.stores import ADMIN, ANALYST, new_store
from tests.web.sites import SMALL, add_users, controls, landed, links, site_on, text, valuation

FIGURES = ("own_funds", "scr", "solvency_ratio")
TAX = {"change.0.what": "assumptions.tax.corporate", "change.0.value": "31%"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with (
        new_store("sqlite", tmp_path_factory.mktemp("what-if")) as store,
        site_on(store) as site,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(what_if, "_PATIENCE", {})
        add_users(store)
        site.run = valuation(store, "Closing")
        yield site


def asked(site, typed, base=None, language="en"):
    path = f"/runs/{base or site.run}/what-if?language={language}"
    run = landed(site.submit("analyst", path, typed)).partition("answer=")[2]
    execute(site.store, queue.take(site.store, "worker"), no_progress)
    found = runs.get_run(site.store, ADMIN, run)
    assert found.status == "succeeded", found.error
    return found


def like_the_base(site, changes, base=None, made=None):
    study = runs.get_run(site.store, ADMIN, base or site.run).study
    if changes.get("kind"):
        study = {k: v for k, v in study.items() if k not in ("output", "new_business", "impact")}
    request = studies.from_values(site.store, ANALYST, study, changes, made=made)
    return runs.get_run(site.store, ADMIN, studies.run_now(site.store, ANALYST, request))


def figures(metrics):
    return pytest.approx({name: metrics[name] for name in FIGURES}, rel=1e-9)


def case(site, run, name):
    table = results.load_table(site.store, ADMIN, run.run, "sensitivities")
    return dict(table.filter(sensitivity=name)["metric", "value"].rows())


def test_an_assumption_gives_the_valuation_that_has_it_and_one_scr_is_calculated(site, monkeypatch):
    expected = like_the_base(site, {"assumptions.tax.corporate": 0.31}).metrics
    calls, shocked = [], valuing.under_shocks
    monkeypatch.setattr(valuing, "under_shocks", lambda *a: calls.append(a) or shocked(*a))
    answer = asked(site, TAX)
    assert {name: answer.metrics[name] for name in FIGURES} == figures(expected)
    assert len(calls) == 1
    base = runs.get_run(site.store, ADMIN, site.run)
    assert answer.inputs == base.inputs
    ratios = (f"{100 * run.metrics['solvency_ratio']:.1f}%" for run in (base, answer))
    page = site.get("analyst", f"/runs/{site.run}/what-if?answer={answer.run}")
    assert "Ratio of the base {} Ratio of the what-if {}".format(*ratios) in text(page)
    assert TAX.items() <= controls(page).items()


def test_a_move_of_the_market_gives_the_sensitivity_of_that_size(site):
    changes = {"kind": "sensitivities", "inputs.shocks": "builtin:standard-stresses"}
    changes["moving"] = {"symmetric_adjustment": True, "volatility_adjustment": True}
    stresses = like_the_base(site, changes)
    crisis = {"rates": "-50", "equity": "−25 %", "property": "-10", "sovereign": "50 pb"}
    typed = {f"move.{name}": size for name, size in (crisis | {"corporate": "100"}).items()}
    for form, name in ((typed, "combined_crisis"), ({"stress": "mass_lapse_20"}, "mass_lapse_20")):
        answer = asked(site, form | {"moving": "yes"}, language="fr")
        assert {n: answer.metrics[n] for n in FIGURES} == figures(case(site, stresses, name))

    # A run of another kind is a base too, and its SCR is found once.
    first, second = (asked(site, TAX, stresses.run) for _ in range(2))
    ratio = runs.get_run(site.store, ADMIN, site.run).metrics["solvency_ratio"]
    assert "metrics" not in first.study["base"]
    assert second.study["base"]["metrics"]["solvency_ratio"] == pytest.approx(ratio, rel=1e-9)


def test_a_stated_deferred_tax_moves_as_it_does_in_a_sensitivity(site):
    base = like_the_base(site, {"assumptions.solvency.deferred_tax.net_liability": 2e5}).run
    fixed = {"assumptions.expenses.fixed": 9e4}
    changes = {"kind": "sensitivities", "capital": True, "cases": {"dear": fixed}}
    expected = case(site, like_the_base(site, changes, base), "dear")
    typed = {"change.0.what": "assumptions.expenses.fixed", "change.0.value": "90,000"}
    answer = asked(site, typed, base)
    assert {name: answer.metrics[name] for name in FIGURES} == figures(expected)
    assert answer.metrics["net_deferred_tax_liability"] != 2e5


def test_a_switch_gives_the_valuation_after_those_trades(site):
    untargeted = {"assumptions.investment.target": {}, "assumptions.investment.corridor": {}}
    base = like_the_base(site, untargeted | {"assumptions.investment.convergence_year": None})
    assets = datasets.load(site.store, ANALYST, "assets@1").dataset.table
    value, amount = pl.col("market_value"), 0.02 * assets["market_value"].sum()
    orders = pl.concat(
        assets.filter(asset_type=kind).select("holding_id", amount=size * value / value.sum())
        for kind, size in (("equity", -amount), ("property", amount))
    )
    made = {"trades": datasets.Named("trades", trade_list("trades", orders))}
    expected = like_the_base(site, {}, base.run, made).metrics
    answer = asked(site, {"share": "2", "sold": "equity", "bought": "property"}, base.run)
    assert {name: answer.metrics[name] for name in FIGURES} == figures(expected)
    assert answer.metrics["scr_equity"] < base.metrics["scr_equity"]
    assert answer.metrics["assets"] == pytest.approx(base.metrics["assets"])


def test_the_bridges_of_a_whole_company_are_in_order_leave_nothing_and_are_reproduced(site):
    options = examples.ExampleOptions("company", policies=100, bonds=15)
    with tempfile.TemporaryDirectory() as folder:
        examples.write(examples.example_files(options, ["valuation"]), Path(folder))
        request = studies.from_file(site.store, ANALYST, Path(folder, "valuation.toml"), SMALL)
    base = studies.run_now(site.store, ANALYST, request)
    typed = {"move.equity": "-10", "share": "1", "change.0.what": "all.fee", "change.0.value": "1%"}
    answer = asked(site, typed, base)
    result = results.load_result(site.store, ADMIN, answer.run)
    steps = result.tables["causes"].filter(metric="solvency_ratio")
    order = ["", "assumptions.products.*.fee", "asset_allocation", "equity"]
    assert steps["detail"].to_list() == order
    before = runs.get_run(site.store, ADMIN, base).metrics
    moved = answer.metrics["solvency_ratio"] - before["solvency_ratio"]
    assert steps["movement"].sum() == pytest.approx(moved)
    assert sum(step.value for step in by_item(before, answer.metrics)) == pytest.approx(moved)
    assert steps["movement"][1] > 0 > steps["movement"][3]
    page = site.get("analyst", landed(site.get("analyst", f"/runs/{answer.run}/what-if")))
    assert typed.items() <= controls(page).items()
    for path in (
        "",
        "/trace/equity",
        "/inputs",
        "/tables/what_if_figures",
        "/download?format=xlsx",
    ):
        assert site.get("viewer", f"/runs/{answer.run}{path}").status_code == 200
    assert reruns.rerun(site.store, ANALYST, answer.run).differences == []


def test_the_items_of_the_bridge_by_hand():
    # Assets lose 30 and provisions take 20 of it; the market SCR falls by 5. 200/100 to 190/95.
    still = dict.fromkeys(("risk_margin", "scr_life", "adj_tp"), 0.0)
    base = {"assets": 1000, "best_estimate": 800, "own_funds": 200, "scr_market": 100, "scr": 100}
    after = {"assets": 970, "best_estimate": 780, "own_funds": 190, "scr_market": 95, "scr": 95}
    steps = by_item(*(each | still | {"solvency_ratio": 2.0} for each in (base, after)))
    assert [step.value for step in steps] == pytest.approx([-0.3, 0.2, 0, 0, 0.1, 0, 0, 0])


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ({}, "Change an assumption, the allocation or the market"),
        ({"move.equity": "much"}, "is not a number"),
        ({"move.equity": "-5", "stress": "equity_down_25"}, "already moves one of these risks"),
        ({"share": "60", "sold": "equity", "bought": "bonds"}, "of the fund can be sold"),
        ({"share": "5", "sold": "bonds", "bought": "bonds"}, "Sell one class of assets"),
        ({"share": "5", "euro_fund": "none"}, "is not a fund of this company"),
        (TAX | {"change.1.what": TAX["change.0.what"], "change.1.value": "1%"}, "is changed twice"),
        ({"change.0.what": "assumptions.dynamic_lapses.beta", "change.0.value": "5%"}, "alpha <"),
    ],
)
def test_a_question_that_cannot_be_answered_is_not_queued(site, typed, cause):
    before = runs.list_runs(site.store, ADMIN).total
    assert cause in text(site.submit("analyst", f"/runs/{site.run}/what-if", typed))
    assert runs.list_runs(site.store, ADMIN).total == before


def test_only_the_run_of_a_company_offers_a_what_if(site):
    study = {"kind": "capital", "charges": {"market": 80.0}}
    run = studies.run_now(site.store, ANALYST, studies.from_values(site.store, ANALYST, study))
    assert f"/runs/{run}/what-if" not in links(site.get("analyst", f"/runs/{run}"))
    assert site.get("analyst", f"/runs/{run}/what-if").status_code == 409
    assert f"/runs/{site.run}/what-if" in links(site.get("analyst", f"/runs/{site.run}"))
