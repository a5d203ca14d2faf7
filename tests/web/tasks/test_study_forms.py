import re
import tomllib
from functools import partial

import pytest

from perenne.climate.published.standard_stresses import STRESSES
from perenne.examples import ExampleOptions
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.reports.words.language import spoken
from perenne_api.services import studies
from perenne_api.services.closings import preparing
from perenne_api.web.forms import entries
from perenne_api.web.forms.shapes import shape_of
from perenne_db.contents import datasets, runs
from tests.db.stores import ADMIN, ANALYST, new_store
from tests.web.sites import add_users, controls, insurer_files, landed, site_on, text, valuation

ASSUMED = tomllib.loads(insurer_files()["assumptions.toml"].decode())
USERS_NAMES = [*ASSUMED["products"], *ASSUMED["unit_linked_funds"]]
TAX = "assumptions.tax.corporate"
UNTICKED = {f"stress.{name}": "" for name in STRESSES}


def started(site, response):
    return runs.get_run(site.store, ADMIN, landed(response).split("/")[-1])


def shocks_of(site, run):
    table = datasets.load(site.store, ANALYST, run.study["inputs"]["shocks"]).dataset.table
    return table["shock", "risk", "size"].rows()


@pytest.mark.parametrize("name", study_kind_names())
def test_a_form_shows_a_few_keys_first_and_keeps_every_other_under_advanced(site, name):
    kind, page = study_kind(name), site.get("analyst", f"/studies/{name}?language=fr")
    shape = shape_of(kind.settings)
    places = entries.entries_of(shape, {}, "study", spoken("en")).items()
    wanted = {place for place, held in places if held != entries.PRESENT and ".0." not in place}
    wanted |= {f"inputs.{role}" for role in kind.inputs}
    assert wanted - controls(page).keys() <= {"study.engine.scheduler"}
    names = re.findall(r'<(?:input|select)[^>]* name="([^"]+)"', page.text)
    assert {each for each in names if names.count(each) > 1} <= {"proof", "language", "origin"}
    first = re.sub(
        "<details.*?</details>", "", page.text.partition('class="advanced"')[0], flags=re.S
    )
    assert 0 < first.count('name="study.') <= 16
    assert not re.search(
        r"inputs\.|\b[a-z]+_[a-z]+\b", re.sub(r"\S+@\d+|" + "|".join(USERS_NAMES), "", text(page))
    )


def test_a_valuation_starts_from_the_form_as_it_is_drawn(site):
    run = started(site, site.submit("analyst", "/studies/valuation"))
    assert run.study["inputs"] == runs.get_run(site.store, ADMIN, site.run).study["inputs"]
    assert run.study["valuation_date"] == "2025-12-31"


def test_what_was_changed_for_one_run_is_not_the_next_forms_default(site):
    typed = {"change.0.what": TAX, "change.0.value": "31,5 %"}
    run = started(site, site.submit("analyst", "/studies/valuation?language=fr", typed))
    changed = datasets.load(site.store, ANALYST, run.study["inputs"]["assumptions"]).dataset
    assert changed.document["tax"]["corporate"] == 0.315
    assert controls(site.get("analyst", "/studies/orsa"))["inputs.assumptions"] == "assumptions@1"


def test_a_form_starts_from_the_closings_pins_and_not_from_later_versions(tmp_path):
    with new_store("sqlite", tmp_path) as store, site_on(store) as site:
        add_users(store)
        valuation(store, "First")
        pinned = runs.get_run(store, ADMIN, valuation(store, "Pinned", {TAX: 0.3}))
        valuation(store, "Variant", {TAX: 0.4})
        preparing.open_closing(store, ANALYST, pinned.valuation_date)
        preparing.pin(store, ANALYST, pinned.valuation_date, pinned.study["inputs"])
        for kind in ("valuation", "sensitivities", "optimisation", "stochastic_orsa"):
            form = controls(site.get("analyst", f"/studies/{kind}"))
            assert form["inputs.assumptions"] == "assumptions@2", kind


@pytest.mark.parametrize(
    ("kind", "typed", "cause"),
    [
        ("allocation", {}, "give “History”, “Sectors” or both"),
        ("experience", {"study.valuation_date": "2025-12-31"}, "needs “Movements”"),
        ("mortality", {}, "this input is required, unless you give “Death probabilities”"),
        ("shocks", {}, "or one of"),
        ("reverse_stress", {"inputs.shocks": ""}, "give either pathway or “Shocks”"),
        ("sensitivities", UNTICKED, "Tick a stress, or choose a change"),
        ("capital", {}, "give at least one module's charge"),
        ("orsa", {"study.horizon": "2020"}, "is not from 2026"),
    ],
)
def test_a_study_that_could_not_start_is_not_queued(site, kind, typed, cause):
    before = runs.list_runs(site.store, ADMIN).total
    assert cause in text(site.submit("analyst", f"/studies/{kind}", typed))
    assert runs.list_runs(site.store, ADMIN).total == before


def test_the_api_refuses_it_too(site):
    token = {"Authorization": f"Bearer {site.token('analyst')}"}
    answer = site.send(None, "POST", "/api/v1/runs", token, json={"study": {"kind": "mortality"}})
    assert answer.status_code == 422
    assert [fault["key"] for fault in answer.json()["faults"]] == [
        "inputs.deaths",
        "inputs.exposures",
    ]


def test_a_sensitivity_is_chosen_from_lists_and_a_copy_shows_it_again(site):
    typed = UNTICKED | {"stress.equity_down_25": "yes"}
    lines = [
        ("all.fee", "0.9%", "Dearer"),
        ("assumptions.profit_sharing.policy=competitor", "", "Dearer"),
        ("assumptions.tax.corporate", "30%", ""),
        ("move.rates", "-100", ""),
    ]
    for n, line in enumerate(lines):
        typed |= {f"case.{n}.{k}": v for k, v in zip(("what", "value", "case"), line, strict=True)}
    run = started(site, site.submit("analyst", "/studies/sensitivities", typed))
    products = datasets.load(site.store, ANALYST, "assumptions@1").dataset.document["products"]
    assert run.study["cases"] == {
        "Dearer": {f"assumptions.products.{name}.fee": 0.009 for name in products}
        | {"assumptions.profit_sharing.policy": "competitor"},
        "Corporate tax → 30%": {"assumptions.tax.corporate": 0.3},
    }
    assert shocks_of(site, run) == [
        ("equity_down_25", "equity", -0.25),
        ("Swap rates -100 bp", "swap_rates", -0.01),
    ]
    for code in ("en", "fr"):
        path = f"/runs/{run.run}/copy?language={code}"
        assert "study.cases.0" not in controls(site.get("analyst", path))
        assert started(site, site.submit("analyst", path)).study == run.study


def test_ticked_stresses_are_ticked_again_in_a_copy(site):
    run = started(site, site.submit("analyst", "/studies/sensitivities"))
    names = list(dict.fromkeys(row[0] for row in shocks_of(site, run)))
    copy = controls(site.get("analyst", f"/runs/{run.run}/copy"))
    assert [key[7:] for key in copy if key.startswith("stress.")] == names == list(STRESSES)[:6]
    assert (copy["inputs.shocks"], run.study["capital"]) == ("", True)


@pytest.mark.parametrize(
    ("what", "value", "cause"),
    [
        ("assumptions.tax.corporate", "30", "is outside the limits"),
        ("assumptions.tax.corporate", "", "Enter a value"),
        ("", "1", "Choose what to change"),
        ("move.rates", "1%", "is not a number of basis points"),
        ("move.equity", "-250", "is not from −100 to 200"),
        ("assumptions.profit_sharing.policy=competitor", "2", "This choice takes no value"),
    ],
)
def test_a_faulty_line_comes_back_as_it_was_typed(site, what, value, cause):
    typed = {"case.0.what": what, "case.0.value": value}
    answer = site.submit("analyst", "/studies/sensitivities", typed)
    assert f"✗ {cause}" in text(answer)
    assert typed.items() <= controls(answer).items()


def test_an_example_runs_in_one_click_and_its_data_is_never_a_default(site, monkeypatch):
    monkeypatch.setattr(studies, "ExampleOptions", partial(ExampleOptions, policies=60, bonds=8))
    page = site.get("analyst", "/studies").text
    assert all(f'action="/studies/{name}/example"' in page for name in study_kind_names())
    run = started(site, site.post("analyst", "/studies/reverse_stress/example"))
    assert (run.kind, run.status) == ("reverse_stress", "queued")
    assert all(version.name.startswith("example-") for version in run.inputs.values())
    assert not any("example-" in v for v in controls(site.get("analyst", "/studies/orsa")).values())
