import dataclasses
import datetime
import io
import json
import re

import polars as pl
import pytest

from perenne.studies.core.kinds import dataset_kinds, study_kind_names
from perenne_api.reports.words.language import spoken
from perenne_api.services import studies
from perenne_db.access import Actor
from perenne_db.accounts import tokens, users
from perenne_db.contents import datasets, queue, results, runs, versions
from perenne_db.errors import Unauthenticated
from perenne_db.evidence import packs, verification
from perenne_db.schema import now
from tests.db import stores
from tests.db.stores import ADMIN, ANALYST, REVIEWER, new_store, store, stored_run
from tests.web.sites import (
    MARKUP,
    PASSWORD,
    add_users,
    controls,
    insurer_files,
    landed,
    links,
    site_on,
    text,
    valuation,
)

__all__ = ["store"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with new_store("sqlite", tmp_path_factory.mktemp("pages")) as store, site_on(store) as site:
        add_users(store)
        site.run = valuation(store, "Closing")
        site.result = results.load_result(store, ADMIN, site.run)
        yield site


@pytest.fixture
def empty(store):
    add_users(store)
    with site_on(store) as site:
        yield site


def started(site, response):
    return runs.get_run(site.store, ADMIN, landed(response).split("/")[-1])


def held(site, reference):
    return datasets.load(site.store, ANALYST, reference).dataset


def approve(store, run):
    runs.review_run(store, ANALYST, run, "submit")
    runs.review_run(store, REVIEWER, run, "approve")


def listed(response):
    return list(dict.fromkeys(re.findall(r'href="/runs/(\w{12})', response.text)))


def test_an_empty_installation_offers_the_example_insurer(tmp_path):
    with new_store("sqlite", tmp_path) as store, site_on(store) as site:
        assert "There is no user yet" in text(site.get(None, "/sign-in"))
        add_users(store)
        assert "Load the example insurer" in text(site.get("analyst", "/"))
        run = started(site, site.post("analyst", "/example"))
        assert (run.kind, run.status, run.entity) == ("valuation", "queued", "life")
        home = site.get("analyst", "/")
        assert "Load the example insurer" not in text(home)
        assert "Under way 1" in text(home)
        landed(site.post("analyst", f"/runs/{run.run}/cancel"))
        assert "Cancelled" in text(site.get("viewer", f"/runs/{run.run}"))


def test_home_queue_tags_saved_queries_and_trail_on_each_database(empty):
    def closing(date, scr):
        return stored_run(empty.store, scr=scr, kind="valuation", valuation_date=date)

    latest, earlier = closing("2025-12-31", 5e6), closing("2024-12-31", 4e6)
    waiting = closing("2026-12-31", 9e6)
    own = stored_run(empty.store, Actor("reviewer", "reviewer", ("life",)))
    for run in (latest, earlier):
        approve(empty.store, run)
    for run in (waiting, own):
        runs.review_run(empty.store, ANALYST, run, "submit")
    home = text(empty.get("reviewer", "/"))
    assert home.index("SCR €5.00 million") < home.index("2024-12-31 €0.30 €4.00 million")
    assert "€9.00 million" not in home
    assert "Failed checks: 1. Serious findings: 0." in home
    assert listed(empty.get("reviewer", "/reviews")) == [waiting]
    assert set(listed(empty.get("viewer", "/reviews"))) == {waiting, own}

    landed(empty.post("analyst", f"/runs/{earlier}/review", {"tags": "Q4, 100%,Q4"}))
    for query in ({"tag": "Q4"}, {"search": "closing q4"}, {"search": "%"}, {"search": earlier}):
        assert listed(empty.get("viewer", "/runs", params=query)) == [earlier]
    assert verification.verify(empty.store, ADMIN).verified

    for query in ("SELECT 1", "SELECT 2"):
        landed(empty.post("viewer", "/sql", {"query": query, "name": "Mine", "save": "yes"}))
    assert "Mine" not in text(empty.get("analyst", "/sql"))
    assert "Answer 2 2 1 to 1 of 1" in text(empty.get("viewer", "/sql?saved=Mine"))
    landed(empty.post("viewer", "/sql", {"forget": "Mine"}))
    assert "Mine" not in text(empty.get("viewer", "/sql"))

    first = runs.get_run(empty.store, ADMIN, latest).created_at.date()
    before, today = first - datetime.timedelta(1), now().date()
    trail = "/audit?action=run.tagged"
    assert listed(empty.get("viewer", f"{trail}&since={first}&until={today}")) == [earlier]
    assert listed(empty.get("viewer", f"{trail}&until={before}")) == []


def test_every_link_leads_somewhere(site):
    """Of the many contracts, pages and orders, one of each sort is followed."""
    seen, waiting = set(), ["/", "/runs"]
    while waiting:
        path = waiting.pop()
        sort = re.sub(r"=[^&]*", "", path)
        if sort not in seen and not re.search(
            r"^/manual|format=|download|/templates/|query=|language=|tables/.*\?", path
        ):
            seen.add(sort)
            answer = site.get("admin", path, headers={"Accept-Language": "fr"})
            assert answer.status_code == 200, path
            assert '<html lang="fr">' in answer.text, path
            waiting += links(answer)
    traced = {f"/runs/{site.run}/trace/{risk}" for risk in site.result.tables["scr_tree"]["risk"]}
    forms = {f"/studies/{kind}" for kind in study_kind_names()}
    assert traced | forms | {f"/runs/{site.run}/contract?id"} <= seen


def test_figures_and_warnings_follow_the_readers_language(site):
    ratio, path = 100 * site.result.metrics["solvency_ratio"], f"/runs/{site.run}"
    english, french = (site.get("viewer", f"{path}?language={code}") for code in ("en", "fr"))
    assert f"Solvency ratio {ratio:.1f}%" in text(english)
    assert f"Ratio de solvabilité {ratio:.1f} %".replace(".", ",") in text(french)
    assert "31/12/2025" in text(french)
    assert french.cookies["perenne_language"] == "fr"
    assert site.result.findings
    for finding in site.result.findings:
        assert " ".join(spoken("fr").on_paper().words(finding).split()) in text(french)
    assert not re.search(r"\b(scenarios|solvency|inputs)\.[a-z]", text(french))
    assert '<html lang="fr">' in site.get("viewer", f"{path}/download?language=fr").text


def test_a_shocks_page_shows_its_charge_and_its_largest_holding(site):
    tables = site.result.tables
    net = tables["scr_tree"].filter(risk="spread")["net"].item()
    largest = tables["shock_holdings"].filter(shock="spread").top_k(1, by="loss")["holding_id"][0]
    page = site.get("viewer", f"/runs/{site.run}/trace/spread")
    assert "Solvency ratio › SCR › Basic SCR › Market › Spread" in text(page)
    assert f"Net charge €{net / 1e6:.2f} million" in text(page)
    assert next(link for link in links(page) if "holding?" in link).endswith(largest)


def test_a_count_of_contracts_is_not_shown_in_euros(site):
    page = text(site.get("viewer", f"/runs/{site.run}/tables/discounted_cash_flows"))
    assert "Opening reserve € Policies" in page
    assert "Policies €" not in page


def test_the_decimals_of_a_list_are_shown_and_so_is_what_is_no_number(site):
    query = "SELECT [0.025, 0.5]::DOUBLE[] AS rates, [2025] AS years, 'inf'::DOUBLE AS ratio"
    assert "0.025; 0.5 2025 inf" in text(site.get("viewer", "/sql", params={"query": query}))


def test_ratios_of_one_row_share_a_unit_and_their_changes_are_in_points(empty):
    impacts = {"regulatory_solvency_ratio": [1.5], "solvency_ratio": 1.25, "ratio_change": -0.25}
    drivers = {"driver": ["rates"], "solvency_ratio": -0.09}
    tables = {"shock_impacts": pl.DataFrame(impacts), "orsa_drivers": pl.DataFrame(drivers)}
    run = stored_run(empty.store, tables=tables)
    pages = {name: text(empty.get("viewer", f"/runs/{run}/tables/{name}")) for name in tables}
    assert "Ratio change points 150.0 125.0 −25.00" in pages["shock_impacts"]
    assert "Solvency ratio points Rates −9.00" in pages["orsa_drivers"]


def test_a_bridge_between_supplied_charges_is_not_in_euros(site):
    def ran(request):
        return studies.run_now(site.store, ANALYST, request)

    def capital(market):
        study = {"kind": "capital", "valuation_date": "2025-12-31", "charges": {"market": market}}
        return ran(studies.from_values(site.store, ANALYST, study, {}, None, ""))

    bridge = ran(studies.change_between(site.store, ANALYST, capital(80.0), capital(100.0)))
    page = text(site.get("viewer", f"/runs/{bridge}/tables"))
    assert "Change in SCR 20.00" in page
    assert "euros" not in page


def test_each_type_of_counterparty_lists_its_own_names(site):
    bank = site.result.tables["default_claims"].filter(kind="cash")["name"][0]
    assert bank in text(site.get("viewer", f"/runs/{site.run}/trace/default_type1"))
    assert bank not in text(site.get("viewer", f"/runs/{site.run}/trace/default_type2"))


def test_a_segment_lists_the_contracts_that_have_a_reserve_in_it(site):
    file = pl.read_csv(insurer_files()["policies.csv"])
    for segment, column in (
        ("unit_linked", "unit_linked_reserve"),
        ("euro_savings", "euro_reserve"),
    ):
        page = site.get("viewer", f"/runs/{site.run}/contracts?segment={segment}")
        assert f" of {(file[column] > 0).sum()} " in text(page)


def test_sorted_pages_hold_each_contract_once_and_in_order(site):
    path = f"/runs/{site.run}/tables/policy_values?sort=-unit_linked_reserve"
    pages = [site.get("viewer", f"{path}&page={number}").text for number in (1, 2, 3)]
    rows = site.result.tables["policy_values"].to_dicts()
    expected = [row["policy_id"] for row in sorted(rows, key=lambda r: -r["unit_linked_reserve"])]
    assert re.findall(r"contract\?id=(\w+)", "".join(pages)) == expected
    assert "1 to 1 of 1" in text(site.get("viewer", f"{path}&search={expected[0].lower()}"))


def test_an_untouched_copy_asks_for_the_same_study(site):
    original = runs.get_run(site.store, ADMIN, site.run)
    for code in ("en", "fr"):
        copy = started(site, site.submit("analyst", f"/runs/{site.run}/copy?language={code}"))
        assert copy.study == original.study


def test_a_form_is_read_in_the_language_in_which_it_was_drawn(site):
    values = controls(site.get("analyst", "/studies/capital?language=fr"))
    values["study.charges.market"] = "1,035"
    answer = site.post("analyst", "/studies/capital", values, headers={"Accept-Language": "en"})
    assert started(site, answer).study["charges"]["market"] == 1.035


def test_a_failed_form_keeps_what_was_typed_and_stores_nothing(site):
    before = runs.list_runs(site.store, ADMIN).total
    typed = {"label": MARKUP, "study.scenarios.count": "many", "study.curve.ufr": "3.3"}
    answer = site.submit("analyst", f"/runs/{site.run}/copy", typed)
    assert "Faults to correct: 2." in text(answer)
    assert typed.items() <= controls(answer).items()
    assert answer.text.count('aria-invalid="true"') == 2
    assert runs.list_runs(site.store, ADMIN).total == before


def test_a_form_cannot_name_a_file_or_a_scheduler(site):
    assert "study.engine.scheduler" not in controls(site.get("analyst", "/studies/valuation"))
    typed = {"inputs.policies": "policies.csv", "study.engine.scheduler": "scheduler"}
    answer = text(site.submit("analyst", f"/runs/{site.run}/copy", typed))
    assert "upload the file first" in answer
    assert "cannot be set over HTTP" in answer


def test_a_new_kind_of_study_needs_no_page(empty, monkeypatch):
    # A new server, whose processes for uploads start once the kind is known.
    site = empty
    stores.know_toy(monkeypatch)
    for name, content in (("amounts", stores.AMOUNTS), ("rates", stores.RATES)):
        values = {"store": "yes", "kind": f"toy_{name}"}
        landed(site.post("analyst", "/data/upload", values, files={"file": (name, content)}))
    run = started(site, site.submit("analyst", "/studies/toy", {"study.scale": "2"}))
    assert (run.study["scale"], run.study["inputs"]["amounts"]) == (2, "amounts@1")


def test_a_blank_orsa_form_describes_a_going_concern(site):
    typed = {"study.valuation_date": "2025-12-31", "inputs.curve": "builtin:eur-2025-12-31"}
    run = started(site, site.submit("analyst", "/studies/orsa?entity=life", typed))
    assert run.study["plan"]["constant_balance_sheet"] is True


def test_editing_assumptions_changes_only_what_was_typed(site):
    path = "/assumptions?from=assumptions@1&topic=company&language=fr"
    typed = {"cell|tax.corporate|0|0": "31,5 %", "reason": "Finance act", "save": "yes"}
    landed(site.submit("analyst", path, typed))
    before, after = (
        dict(datasets.flattened(held(site, f"assumptions@{n}").document)) for n in "12"
    )
    assert {key: v for key, v in after.items() if before[key] != v} == {"tax.corporate": 0.315}
    differences = text(site.get("viewer", "/data/life/assumptions@2/differences"))
    assert "Corporate tax 25.83% (default) 31.5%" in differences


def test_a_shock_set_is_edited_row_by_row(site):
    path = "/data/shock-set"
    first = {"values.rows.0.value.risk": "equity", "values.rows.0.value.size": "-39%"}
    values = controls(site.submit("analyst", path, first | {"add": "values.rows"}))
    values |= {"values.rows.1.value.risk": "interest", "values.rows.1.value.size": "1"}
    assert "rows.2.size 1 is not from -0.2 to 0.2" in text(site.post("analyst", path, values))
    landed(site.post("analyst", path, values | {"values.rows.1.value.size": "0.01"}))
    assert held(site, "shocks@1").table["risk", "size"].rows() == [
        ("equity", -0.39),
        ("interest", 0.01),
    ]


def test_a_published_shock_set_passes_through_the_editor_unchanged(site):
    builtins = {name: load() for name, load in dataset_kinds()["shock_set"].builtins.items()}
    name = min(builtins, key=lambda name: builtins[name].table.height)
    landed(site.submit("analyst", f"/data/shock-set?from={name}&language=fr", {"name": "copy"}))
    assert held(site, "copy@1").digest == builtins[name].digest


def test_reading_options_apply_to_an_upload_and_versions_show_their_changed_rows(site):
    original = insurer_files()["policies.csv"].decode()
    rows = original.replace("euro_reserve", "mystery", 1).splitlines()
    file = {"file": ("book.csv", "\n".join(rows[:2] + rows[3:]).encode())}
    path = landed(site.post("analyst", "/data/upload", {"kind": "policies"}, files=file))
    mapped = {f"column|{rows[0].split(',').index('mystery')}": "euro_reserve"}
    checked = site.get("analyst", landed(site.submit("analyst", path, mapped)))
    assert "book.csv has no fault" in text(checked)
    assert versions.list_versions(site.store, ADMIN, name="policies").total == 1
    landed(site.post("analyst", path, controls(checked) | {"store": "yes"}))
    page = text(site.get("viewer", "/data/life/policies@2/differences"))
    assert "row_count 120 119" in page
    assert re.findall(r"P\d{8}", page) == [rows[2].split(",")[0]]


def test_a_small_change_in_a_large_amount_is_not_shown_as_none(empty):
    chosen = [stored_run(empty.store, scr=scr) for scr in (2_500_000_000.0, 2_500_040_000.0)]
    page = text(empty.get("viewer", "/compare", params={"run": chosen}))
    assert "SCR €2,500.0 million €2,500.0 million +€40,000" in page


def test_pathways_of_several_runs_are_overlaid(site):
    def orsa(ratios):
        path = {"pathway": MARKUP, "year": [2025, 2030], "solvency_ratio": ratios}
        return stored_run(site.store, tables={"solvency_path": pl.DataFrame(path)})

    page = site.get("viewer", "/compare", params={"run": [orsa([1.5, 1.25]), orsa([1.5, 2.0])]})
    (figure,) = map(json.loads, re.findall(r'application/json">(.*?)</script>', page.text))
    assert {line["name"]: line["y"] for line in figure["data"]} == {
        "A": [150, 125],
        "B": [150, 200],
    }
    assert [(note["y"], note["text"]) for note in figure["layout"]["annotations"]] == [
        (100, "100.0%")
    ]
    assert "<img" not in page.text


def test_a_failed_run_shows_its_error_and_a_rerun_its_verdict(site):
    run = started(site, site.submit("analyst", "/studies/capital", {"study.charges.life": "1"})).run
    with site.store.writing() as connection:
        queue.end(connection, "worker", run, "failed", {"error": "the curve is too short"})
    assert "the curve is too short" in text(site.get("viewer", f"/runs/{run}"))
    request = dataclasses.replace(studies.rerun_of(site.store, ANALYST, site.run), label="Again")
    again = studies.run_now(site.store, ANALYST, request)
    assert "Identical to the original" in text(site.get("viewer", f"/runs/{again}/reproduction"))


@pytest.mark.parametrize(("form", "start"), [("pdf", b"%PDF"), ("docx", b"PK")])
def test_a_runs_page_leads_to_its_documents_and_so_does_the_api(site, form, start):
    study = {"kind": "capital", "charges": {"life": 1}}
    run = studies.run_now(site.store, ANALYST, studies.from_values(site.store, ANALYST, study))
    address = f"/runs/{run}/download?format={form}"
    assert address in site.get("viewer", f"/runs/{run}").text
    bearer = {"Authorization": f"Bearer {site.token('viewer')}"}
    by_api = site.client.get(f"/api/v1/runs/{run}/report?format={form}", headers=bearer)
    for answer in (site.get("viewer", address), by_api):
        assert answer.content.startswith(start)
        assert f"{run}.{form}" in answer.headers["content-disposition"]


def test_the_pack_downloads_and_verifies_unless_the_head_is_foreign(site):
    pack = site.get("viewer", f"/runs/{site.run}/download?format=zip").content
    assert packs.read(io.BytesIO(pack)).result().metrics == site.result.metrics
    for head, verdict in (("", "✓ Verified"), ("f" * 64, "✗ The verification failed")):
        values, file = {"pack": "yes", "head": head}, {"file": ("pack.zip", pack)}
        assert verdict in text(site.post("viewer", "/audit/verification", values, files=file))
    assert site.get("viewer", f"/runs/{site.run}/download?format=xlsx").content[:2] == b"PK"


def test_every_example_query_is_valid(site):
    examples = [
        link for link in links(site.get("viewer", "/sql")) if "+LIMIT+100" not in link[-10:]
    ]
    for link in (link for link in examples if "query=" in link):
        assert "Answer" in text(site.get("viewer", link)), link
    assert "is not a table" in text(site.get("viewer", "/sql?query=FROM+nothing"))


def test_an_admin_manages_users_and_tokens(site):
    values = {"name": "new", "role": "analyst", "entities": "life, pensions", "password": PASSWORD}
    path = landed(site.post("admin", "/users", values))
    token = re.search(r"prn_[\w-]+", site.post("admin", path, {"days": "2"}).text)[0]
    assert tokens.authenticate(site.store, token) == Actor("new", "analyst", ("life", "pensions"))
    assert token not in site.get("admin", path).text
    (issued,) = tokens.list_tokens(site.store, ADMIN, user="new").items
    landed(site.post("admin", path, {"revoke": issued.id}))
    with pytest.raises(Unauthenticated):
        tokens.authenticate(site.store, token)
    change = {"old": PASSWORD, "new": PASSWORD * 2, "again": PASSWORD * 2}
    assert "passwords differ" in text(site.post("new", "/account", change | {"again": "other"}))
    assert landed(site.post("new", "/account", change)).startswith("/sign-in")
    landed(site.post("admin", path, {"role": "viewer", "entities": "life"}))
    assert users.get_user(site.store, ADMIN, "new") == users.User("new", "viewer", False, ["life"])


def test_a_form_proposes_the_dataset_named_after_the_role_rather_than_the_newest(site):
    datasets.save(site.store, ANALYST, "new_business", held(site, "policies@1"))
    page = site.get("analyst", "/studies/orsa")
    assert controls(page)["inputs.policies"].startswith("policies@")
    assert controls(page)["inputs.new_business"] == ""
    assert "<code>regime</code>" in page.text
