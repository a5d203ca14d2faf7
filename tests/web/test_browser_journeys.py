"""Three people's work in Chromium, on a real server with its worker.

Every page that they meet is checked by axe-core, and must log no error and ask no other host.
"""

import re
from contextlib import contextmanager
from importlib.resources import files

import pytest
from playwright.sync_api import expect

from perenne_db.contents import datasets, runs, versions
from tests.api.processes import PATIENCE, installation
from tests.browser import chromium
from tests.db.stores import ADMIN, ANALYST, new_store
from tests.web.sites import MARKUP, PASSWORD, add_users, insurer_files, valuation

AXE = (files("axe_playwright_python") / "axe.min.js").read_text()
SERIOUS = """async () => {
    const lesser = axe._audit.rules.filter((rule) => ["minor", "moderate"].includes(rule.impact));
    const rules = Object.fromEntries(lesser.map((rule) => [rule.id, { enabled: false }]));
    return (await axe.run({ resultTypes: ["violations"], rules })).violations
        .filter((found) => ["serious", "critical"].includes(found.impact))
        .map((found) => `${found.id}: ${found.nodes[0].html}`);
}"""
"""A rule's violations have its own impact, so the lesser rules need not run."""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    expect.set_options(timeout=1000 * PATIENCE)
    with (
        new_store("sqlite", tmp_path_factory.mktemp("journeys")) as store,
        installation(store) as served,
        chromium() as browser,
    ):
        add_users(store, PASSWORD)
        served.closing = valuation(store, f"Closing {MARKUP}")
        served.url = served.serve().url
        served.browser = browser
        yield served


@contextmanager
def signed_in(served, user, locale="en-GB", width=1280):
    size, complaints = {"width": width, "height": 900}, []
    with served.browser.new_context(base_url=served.url, locale=locale, viewport=size) as context:
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda r: r.url.startswith(served.url) or complaints.append(r.url))
        page.goto("/")
        sound(page)
        page.locator("#name").focus()
        for typed, key in ((user, "Tab"), (PASSWORD, "Enter")):
            page.keyboard.insert_text(typed)
            page.keyboard.press(key)
        page.wait_for_url(f"{served.url}/")
        yield page
    assert complaints == []


def sound(page):
    page.wait_for_load_state()
    page.evaluate(AXE)
    assert page.evaluate(SERIOUS) == [], page.url
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
    assert page.evaluate("window.broken") is None


def follow(page, name, check=True):
    target = page.get_by_role("link", name=name, exact=True)
    with page.expect_navigation():
        target.first.click()
    if check:
        sound(page)


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).click()


def test_an_analyst_corrects_a_faulty_file_runs_and_compares(served):
    header, *rows = insurer_files()["policies.csv"].decode().splitlines()
    cells = rows[2].split(",")

    def book(reserve):
        cells[header.split(",").index("euro_reserve")] = reserve
        content = "\n".join([header, *rows[:2], ",".join(cells), *rows[3:]]).encode()
        return {"name": "policies.csv", "mimeType": "text/csv", "buffer": content}

    with signed_in(served, "analyst") as page:
        page.goto("/data/upload")
        page.get_by_label("Drop a file here").set_input_files(book("12 5O0"))
        expect(page.locator(".cause")).to_have_text(re.compile(r"not a number.*412 5O0", re.S))
        page.get_by_label("Or send a corrected file").set_input_files(book("12500"))
        expect(page.get_by_text("policies.csv has no fault")).to_be_visible()
        assert versions.list_versions(served.store, ADMIN, name="policies").total == 1
        press(page, "Store as a version of policies")
        assert (
            datasets.load(served.store, ANALYST, "policies@2").dataset.table["euro_reserve"][2]
            == 12500
        )
        follow(page, "policies@2")
        follow(page, "Differences")

        page.goto(f"/runs/{served.closing}")
        follow(page, "Copy and change", check=False)
        page.get_by_label("Label").fill("Corrected")
        page.get_by_label("Policies").select_option("policies@2")
        page.get_by_text("Advanced", exact=True).click()
        page.get_by_text("Change an assumption for this run only").click()
        page.get_by_label("What to change").select_option(label="Corporate tax (25.83%)")
        page.get_by_label("New value").fill("30%")
        sound(page)
        press(page, "Start the run")
        expect(page.get_by_role("heading", name="Summary")).to_be_visible()
        expect(page.locator(".plot svg").first).to_be_visible()
        sound(page)

        follow(page, "Runs")
        for box in page.get_by_role("checkbox").all():
            box.check()
        press(page, "Compare the ticked runs")
        expect(page.get_by_role("row", name="Tax › Corporate tax 0.2583 0.3")).to_be_visible()
        expect(page.get_by_role("row", name="Policies policies@1 policies@2")).to_be_visible()
        press(page, "Calculate the bridge")
        expect(page.locator("#bridge .plot .waterfalllayer .trace")).to_have_count(4)
        sound(page)


def test_a_reviewer_approves_in_french_on_a_narrow_screen(served):
    with signed_in(served, "analyst") as page:
        page.goto(f"/runs/{served.closing}/review")
        press(page, "Submit for review")
    with signed_in(served, "reviewer", "fr-FR", width=390) as page:
        expect(page.get_by_text("Chiffre provisoire")).to_be_visible()
        follow(page, "Revues")
        follow(page, f"Closing {MARKUP}")
        press(page, "Rejeter")
        expect(page.get_by_role("alert")).to_contain_text("indiquez le motif du rejet")
        page.get_by_label("Commentaire").fill(f"=Vu {MARKUP}")
        press(page, "Approuver")
        run = runs.get_run(served.store, ADMIN, served.closing)
        assert (run.review, run.reviews[-1].comment) == ("approved", f"=Vu {MARKUP}")
        follow(page, "Perenne")
        ratio = f"{100 * run.metrics['solvency_ratio']:.1f}".replace(".", ",")
        expect(page.locator(".figures dd").first).to_have_text(f"{ratio}\u202f%")


def test_an_auditor_traces_the_ratio_to_a_row_of_an_input_file(served):
    ratio = runs.get_run(served.store, ADMIN, served.closing).metrics["solvency_ratio"]
    with signed_in(served, "viewer") as page:
        page.goto(f"/runs/{served.closing}")
        follow(page, f"{100 * ratio:.1f}%")
        for step in ("Life", "Lapse", "Mass lapse", "Euro savings", "P00000003"):
            follow(page, step, check=step not in ("Life", "Lapse"))
        follow(page, "Row 4 of policies.csv, stored as policies@1")
        header, *rows = (row.split(",") for row in insurer_files()["policies.csv"].decode().split())
        reserve = float(rows[2][header.index("euro_reserve")])
        expect(page.locator(".grid tbody tr")).to_contain_text([f"{reserve:,.2f}"])
        follow(page, "Lineage")
        follow(page, "Its events in the audit trail")
        expect(page.get_by_role("cell", name="Dataset stored")).to_have_count(1)
        follow(page, "Verification", check=False)
        press(page, "Verify this installation")
        expect(page.get_by_role("status")).to_contain_text("nothing has been altered")
        sound(page)


def test_the_pages_off_those_journeys_are_sound_too(served):
    run = f"/runs/{served.closing}"
    with signed_in(served, "admin") as page:
        for path in (
            *("/data", "/data/shock-set", "/studies", "/users", "/users/viewer", "/account"),
            *("/installation", "/audit/access", "/erasures", "/pseudonyms"),
            *(f"{run}/tables", f"{run}/inputs", f"{run}/log", "/sql?query=FROM+checks+LIMIT+3"),
        ):
            page.goto(path)
            sound(page)
        page.goto("/data/life/assumptions@1/edit")
        press(page, "Expenses and tax")
        page.get_by_label("Corporate tax").fill("0.315")
        page.keyboard.press("Tab")
        expect(page.get_by_label("Corporate tax")).to_have_value("31.5%")
        sound(page)
