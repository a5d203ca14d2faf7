"""From an empty store and three Excel files to a solvency ratio, in Chromium.

Every click, choice in a list, file chosen and field entered counts as a click, signing in included.
No address is typed: each page must offer the next.
"""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from perenne_api.reports.words.language import spoken
from perenne_db.contents import datasets, runs, versions
from tests.api.processes import PATIENCE, installation
from tests.browser import chromium
from tests.db.stores import ADMIN, ANALYST, new_store
from tests.intake import files
from tests.intake.documents import dataset_of, example
from tests.web.sites import PASSWORD, add_users
from tests.web.test_browser_journeys import sound

MOST_CLICKS = 25
LAPSES = [
    (2, 3),
    (2, 3),
    (2.5, 3.5),
    (2.5, 3.5),
    *[(3, 4)] * 4,
    (7.5, 8),
    *[(5, 5.5)] * 4,
    (4, 4.25),
]
"""In per cent, by seniority and product: more rows than the grid starts with."""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE)
    with chromium() as browser:
        yield browser


class User:
    def __init__(self, page, code):
        self.page, self.say, self.clicks = page, spoken(code).words, 0

    def go(self, control):
        self.clicks += 1
        with self.page.expect_navigation():
            control.click()
        sound(self.page)

    def press(self, words, **values):
        self.go(self.page.get_by_role("button", name=self.say(words).format(**values)))

    def follow(self, words):
        self.go(self.page.locator("main .primary", has_text=self.say(words)))

    def choose_file(self, name, content):
        self.clicks += 1
        with self.page.expect_navigation():
            file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
            self.page.locator("#file").set_input_files(file)
        sound(self.page)

    def type(self, field, text):
        self.clicks += 1
        field.fill(text)

    def paste(self, field, rows):
        """As a French Excel copies cells."""
        self.clicks += 1
        text = "".join("\t".join(row) + "\r\n" for row in rows).replace(".", ",")
        field.click()
        self.page.evaluate("text => navigator.clipboard.writeText(text)", text)
        self.page.keyboard.press("ControlOrMeta+V")

    def cell(self, *words):
        return self.page.get_by_label(", ".join(map(self.say, words)), exact=True)


@contextmanager
def signed_in(browser, url, code):
    size, complaints = {"width": 1366, "height": 768}, []
    locale, rights = {"en": "en-GB", "fr": "fr-FR"}[code], ["clipboard-read", "clipboard-write"]
    with browser.new_context(base_url=url, locale=locale, viewport=size, permissions=rights) as tab:
        page = tab.new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda sent: sent.url.startswith(url) or complaints.append(sent.url))
        page.goto("/")
        user = User(page, code)
        user.type(page.locator("#name"), "analyst")
        page.keyboard.press("Tab")
        page.keyboard.insert_text(PASSWORD)
        user.press("Sign in")
        yield user
    assert complaints == []


@pytest.mark.parametrize("code", ["en", "fr"])
def test_three_excel_files_give_a_first_ratio_in_25_clicks(browser, code, tmp_path):
    with new_store("sqlite", tmp_path) as store, installation(store) as served:
        add_users(store, PASSWORD)
        with signed_in(browser, served.serve().url, code) as user:
            import_the_files(user)
            set_the_assumptions(user)
            user.follow("Value the company")
            user.type(user.page.get_by_label(user.say("Valuation date")), "2025-12-31")
            user.press("Start the run")
            expect(user.page.locator(".figures dd").first).to_contain_text("%")
            assert user.clicks <= MOST_CLICKS, user.clicks

            (run,) = runs.list_runs(store, ADMIN).items
            run = runs.get_run(store, ADMIN, run.run)
            ratio = user.say("{}%").format(f"{100 * run.metrics['solvency_ratio']:.1f}")
            shown = ratio.replace(".", spoken(code).decimal_mark)
            expect(user.page.locator(".figures")).to_contain_text([shown])
            stored = {version.name for version in run.inputs.values()}
            assert stored == {"policies", "assets", "curve", "assumptions"}
            held = versions.get_version(store, ADMIN, "assumptions@1", "life").document
            for column, (name, fee) in enumerate((("EPARGNE", 0.007), ("MULTI", 0.0085))):
                product = held["products"][name]
                assert product["lapse"] == pytest.approx([row[column] / 100 for row in LAPSES])
                assert product["fee"] == fee
            assert (held["opening"]["ppe"], held["opening"]["capitalisation_reserve"]) == (
                2.5e6,
                1e6,
            )
            book = datasets.load(store, ANALYST, "policies@1").dataset.table
            assert book["euro_reserve"].sum() == 90e6
            user.go(user.page.get_by_role("link", name="Perenne", exact=True))
            expect(user.page.locator("main")).to_contain_text(shown)
            if code == "fr":
                datasets.save(store, ANALYST, "company", example("company"))
                changed = dataset_of(held | {"tax": {"corporate": 0.3}})
                datasets.save(store, ANALYST, "assumptions", changed)
                edit_a_whole_company(user)


def import_the_files(user):
    page = user.page
    user.go(page.locator('main a[href^="/import"]').first)
    user.choose_file("contrats.xlsx", files.policies(slip="6OO 000"))
    user.press("Accept the suggestions")
    faulty = page.locator(".cause tbody tr")
    expect(faulty).to_contain_text("C00009")
    user.type(faulty.get_by_role("textbox"), "600 000")
    user.press("Check again")
    user.press("Store as a version of {name}", name="policies")
    for name, content in (("assets", files.holdings()), ("curve", files.curve())):
        user.choose_file(f"{name}.xlsx", content)
        user.press("Store as a version of {name}", name=name)


def set_the_assumptions(user):
    page = user.page
    user.follow("Set the assumptions")
    user.paste(user.cell("Fee on euro reserves", "EPARGNE"), [["0.70%", "0.85%"]])
    expect(page.locator(".curve polyline")).to_have_count(0)
    user.paste(
        user.cell("Structural lapses", "0", "EPARGNE"), [[f"{x}%" for x in row] for row in LAPSES]
    )
    expect(page.locator("#curve-lapse polyline")).to_have_count(2)
    sound(page)
    user.press("Funds and reserves")
    reserves = [["1\u202f000\u202f000.00 €"], [""], ["2\u202f500\u202f000.00 €"]]
    user.paste(user.cell("Capitalisation reserve", "General fund"), reserves)
    user.press("Review and save")
    user.type(page.locator("#reason"), "Experience study of 2025")
    user.press("Save as a new version")


def edit_a_whole_company(user):
    page = user.page
    page.goto("/import")
    user.choose_file("crash.csv", b"risk,size\nequity,-3\n")
    held = "/data/life/company@1"
    for path in ("/assumptions", "/data/life/assumptions@2/differences", held):
        page.goto(path)
        sound(page)
    page.goto("/assumptions?from=company@1&topic=investment")
    page.locator("#advanced summary").click()
    sound(page)
    for topic in ("Dynamic lapses", "Treaties"):
        user.press(topic)
    user.paste(user.cell("Share", "lapse_cover"), [["10%", "20%", "30%"]])
    expect(page.locator("#pasted")).to_contain_text("Rien n’a été collé")
    expect(user.cell("Share", "lapse_cover")).to_have_value("50\u202f%")
    user.press("Debts")
    expect(user.cell("Tier", "repos")).to_have_count(0)
    with page.expect_navigation():
        user.cell("Kind", "repos").select_option("subordinated")
    expect(user.cell("Kind", "repos")).to_be_focused()
    expect(user.cell("Tier", "repos")).to_be_visible()
    user.cell("Rate", "repos").fill("3")
    page.keyboard.press("Enter")
    expect(user.cell("Rate", "repos")).to_have_attribute("aria-invalid", "true")
    sound(page)
