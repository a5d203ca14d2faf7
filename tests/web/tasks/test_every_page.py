"""Every route that gives a page, in French at 1366 by 768: under axe-core, and with no English.

A new route is walked too. If its address needs more than `PARTS`, it goes in `ADDRESSES`.
"""

import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from perenne.studies.core.kinds import study_kind_names
from perenne_api.services import studies
from perenne_api.web.site import ROUTES
from perenne_db.closings import official, preparation
from perenne_db.contents import runs
from tests.db.stores import ADMIN, ANALYST
from tests.web.sites import insurer_files, valuation
from tests.web.test_browser_journeys import press, served, signed_in, sound

__all__ = ["served"]

PARTS = {"entity": "life", "reference": "assumptions@2", "kind": "valuation", "date": "2025-12-31"}
ADDRESSES = {
    "/users/{name}": ["/users/viewer"],
    "/data/{entity}/{reference}": ["/data/life/policies@1", "/data/life/assumptions@2"],
    "/import/{name}": ["{waiting}"],
    "/studies/{kind}": [f"/studies/{kind}" for kind in study_kind_names()],
    "/runs/{run}/results": [f"/runs/{{run}}/results?by={by}" for by in ("product", "fund", "year")],
    "/runs/{run}/tables/{name}": ["/runs/{run}/tables/scr_tree"],
    "/runs/{run}/trace/{name}": ["/runs/{run}/trace/spread", "/runs/{run}/trace/own_funds"],
    "/runs/{run}/contract": ["/runs/{run}/contract?id=P00000003"],
    "/runs/{run}/holding": ["/runs/{run}/holding?id=BOND-0001"],
    "/runs/{run}/reproduction": ["/runs/{again}/reproduction"],
    "/compare": ["/compare?run={run}&run={other}"],
    "/compare/tables/{name}": ["/compare/tables/scr_tree?run={run}&run={other}"],
    "/sql": ["/sql?query=FROM+checks+LIMIT+3"],
}
NO_PAGES = r".*/download|.*/pack|/sign-in.*|/import/templates/.*"
"""Files, and the way in, which `signed_in` checks."""
OF_A_FILE = r"/audit|/import/.+|/sql.*|/data/life/policies@1|.*/(contract|holding)\?.*"
"""These show a file's or a query's own columns, or an event as it was hashed."""

VISIBLE = """() => {
    const main = document.querySelector("main").cloneNode(true);
    main.querySelectorAll("script, style, textarea, svg").forEach((part) => part.remove());
    return main.innerHTML.replace(/<[^>]+>/g, " ");
}"""
PATTERNS = [re.sub(r":\w+}", "}", route.path) for route in ROUTES if "GET" in route.methods]


@pytest.fixture(scope="module")
def named(served):
    store, run = served.store, served.closing
    other = valuation(store, "Variante", {"assumptions.tax.corporate": 0.3})
    again = studies.run_now(store, ANALYST, studies.rerun_of(store, ANALYST, run))
    date = runs.get_run(store, ADMIN, run).valuation_date
    preparation.start(store, ANALYST, date, "life")
    official.use(store, ANALYST, date, run, entity="life")
    with signed_in(served, "admin") as page:
        page.goto("/import")
        file = {"name": "assets.csv", "mimeType": "text/csv"}
        page.locator("input[type=file]").first.set_input_files(
            file | {"buffer": insurer_files()["assets.csv"]}
        )
        page.wait_for_url("**/import/*")
        waiting = urlsplit(page.url).path
    return PARTS | {"waiting": waiting, "run": run, "other": other, "again": again}


def test_every_page_passes_axe_and_is_all_in_french(served, named):
    assert ADDRESSES.keys() <= set(PATTERNS)
    users_own = set(re.findall(r"\w+", insurer_files()["policies.csv"].decode().partition("\n")[2]))
    found = {}
    with signed_in(served, "admin", "fr-FR") as page:
        page.set_viewport_size({"width": 1366, "height": 768})
        for pattern in (each for each in PATTERNS if not re.fullmatch(NO_PAGES, each)):
            for address in (each.format(**named) for each in ADDRESSES.get(pattern, [pattern])):
                assert page.goto(address).status == 200, address
                if pattern in ("/runs/{run}/copy", "/studies/{kind}") and "valuation" in page.url:
                    page.evaluate(
                        "document.querySelectorAll('details').forEach(d => d.open = true)"
                    )
                sound(page)
                english = page.locator('main [lang="en"]').all_text_contents()
                english = [words for words in english if words != "English"]
                keys = set(re.findall(r"\b[a-z]+(?:_[a-z0-9]+)+\b", page.evaluate(VISIBLE)))
                keys = set() if re.fullmatch(OF_A_FILE, address) else keys - users_own
                found |= {address: [*english, *sorted(keys)]} if english or keys else {}
    assert not found, "\n".join(f"{address}: {words}" for address, words in found.items())


def test_a_what_if_takes_three_clicks(served):
    before = runs.get_run(served.store, ADMIN, served.closing).metrics["solvency_ratio"]
    with signed_in(served, "analyst") as page:
        page.goto(f"/runs/{served.closing}")
        page.get_by_role("link", name="What if").click()
        page.get_by_label("Equities", exact=True).click()
        page.keyboard.insert_text("-20")
        press(page, "Calculate")
        expect(page.locator(".answer .waterfalllayer .trace")).to_have_count(1)
        (answer,) = runs.list_runs(served.store, ADMIN, kind="what_if").items
        after = runs.get_run(served.store, ADMIN, answer.run).metrics["solvency_ratio"]
        shown = page.locator(".answer .figures dd").all_text_contents()
        assert shown[:2] == [f"{100 * before:.1f}%", f"{100 * after:.1f}%"]
        assert after < before
        sound(page)


def test_typing_in_a_part_that_was_left_out_includes_it(served):
    with signed_in(served, "analyst") as page:
        page.goto("/studies/capital")
        page.get_by_label("Market", exact=False).first.fill("80")
        page.locator("summary", has_text="Eligible own funds").click()
        page.get_by_label("Tier 1, unrestricted").fill("120")
        press(page, "Start the run")
        run = runs.get_run(served.store, ADMIN, page.url.rpartition("/")[2])
        assert run.study["own_funds"]["tier1_unrestricted"] == 120
