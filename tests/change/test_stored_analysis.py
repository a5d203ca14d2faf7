"""The analysis as a run, between the example's two closings."""

import dataclasses
import re

import pytest

from perenne.examples import ExampleOptions, example_files, write
from perenne_api.reports import render
from perenne_api.reports.assembly import report_of
from perenne_api.reports.content import Waterfall
from perenne_api.reports.words.language import spoken
from perenne_api.services import calculation, downloads, studies
from perenne_db.contents import results, runs
from tests.change.closings import SMALL, movements
from tests.db.stores import ANALYST, new_store
from tests.web.sites import add_users, site_on, text
from tests.web.untranslated import drawn, lacking


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with new_store("sqlite", tmp_path_factory.mktemp("store")) as store:
        yield store


@pytest.fixture(scope="module")
def asked(store, tmp_path_factory):
    """The request for the first closing's valuation, or for the next one's."""
    folders = [tmp_path_factory.mktemp("closing") for _ in range(2)]
    for is_next, folder in enumerate(folders):
        options = ExampleOptions(policies=30, bonds=8, next_closing=bool(is_next))
        write(example_files(options, ["valuation"]), folder)
    return lambda number, changes=None: studies.from_file(
        store, ANALYST, folders[number] / "valuation.toml", SMALL | (changes or {})
    )


@pytest.fixture(scope="module")
def closings(store, asked):
    return [studies.run_now(store, ANALYST, asked(number)) for number in range(2)]


def analysed(store, request):
    return downloads.run_view(store, ANALYST, studies.run_now(store, ANALYST, request))


@pytest.fixture(scope="module")
def view(store, closings):
    return analysed(store, studies.change_between(store, ANALYST, *closings))


def test_what_the_example_lived_through_is_found_from_its_files(view):
    """Its year was run by `age`, with surprises inside it that the analysis does not replay."""
    result = view.result
    own_funds, provisions = movements(result), movements(result, "best_estimate")
    assert abs(own_funds["unexplained"]) < 0.01 * result.metrics["opening_own_funds"]
    assert own_funds["markets: equity"] > 0 > own_funds["markets: property"]
    assert own_funds["expenses"] < 0
    assert provisions["markets: interest_rates"] < 0
    assert (
        provisions["new_business"]
        > 0
        > max(provisions["mortality"], provisions["lapse: surrenders"])
    )
    assert any(step.endswith(".lapse") for step in own_funds)
    assert not result.findings
    assert result.checks[0].passed


def test_the_released_table_and_metrics_are_still_there(view):
    bridge = view.result.tables["bridge"]
    assert bridge.columns == ["step", "change", "metric", "value", "movement"]
    assert bridge.filter(metric="scr")["movement"].sum() == pytest.approx(
        view.result.metrics["change_in_scr"]
    )
    assert {"risk_margin", "scr_equity", "mcr"} <= set(bridge["metric"])


def test_the_report_names_every_step_in_words_and_in_french(view):
    section = report_of(view).sections[0]
    ratio = next(block for block in section.blocks if isinstance(block, Waterfall))
    first, *moves, last = (step.value for step in ratio.steps)
    assert (
        first + sum(moves) == pytest.approx(last) == view.result.metrics["closing_solvency_ratio"]
    )
    assert ratio.steps[-2].label == "Unexplained"
    page = render(view, spoken("fr"))
    assert "Effet du temps attendu" in page
    assert "Réalisé" in page
    assert not re.search(r">[^<]*assumptions\.products", page)
    assert not lacking(drawn(view))


def test_a_study_stored_before_there_were_causes_still_goes_by_input(store, asked, closings):
    variant = studies.run_now(store, ANALYST, asked(0, {"assumptions.tax.corporate": 0.3}))
    request = studies.change_between(store, ANALYST, closings[0], variant, by_input=True)
    old = {key: value for key, value in request.study.items() if key != "by"}
    for each in (request, dataclasses.replace(request, study=old)):
        tables = analysed(store, each).result.tables
        assert list(tables) == ["bridge"]
        assert set(tables["bridge"]["change"]) == {"opening", "inputs.assumptions"}
    assert studies.change_between(store, ANALYST, *closings[::-1]).study["by"] == "input"


def test_figures_that_another_engine_gave_are_a_change_of_model(store, asked, closings):
    request = asked(0)
    inputs = {role: named.dataset for role, named in request.inputs.items()}
    outcome = calculation.calculate(request.study, inputs)
    outcome.result.metrics["own_funds"] -= 1e4
    old = results.save_run(store, ANALYST, request, dataclasses.replace(outcome, source_hash="0"))
    result = analysed(store, studies.change_between(store, ANALYST, old, closings[0])).result
    assert movements(result) == {"model: engine of the opening run": pytest.approx(1e4)}
    result = analysed(store, studies.change_between(store, ANALYST, closings[0], old)).result
    assert movements(result) == {"model: engine of the closing run": pytest.approx(-1e4)}
    assert not result.checks[0].passed


def test_the_comparison_page_shows_the_causes_and_offers_the_other_bridge(store, closings, view):
    add_users(store)
    address, ends = (
        "/compare?run={}&run={}",
        dict(zip(("opening", "closing"), closings, strict=True)),
    )
    with site_on(store) as site:
        page = text(site.get("analyst", address.format(*closings)))
        for words in ("Lapse experience", "Actual against expected", "Bridge one input at a time"):
            assert words in page
        assert "swap A and B" in text(site.get("analyst", address.format(*closings[::-1])))
        site.post("analyst", "/compare/bridge", ends | {"by": "input"})
    queued = studies.bridge_between(store, ANALYST, *closings)
    assert runs.get_run(store, ANALYST, queued.run).study["by"] == "input"
