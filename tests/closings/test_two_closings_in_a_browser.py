"""Two successive closings of the `company` example in Chromium, from upload to signed paper.

The author works in English and then in French, and the reviewer the other way round, so that
axe-core sees each page in both languages.
"""

import io
import shutil
import subprocess
from pathlib import Path

import docx
from playwright.sync_api import expect

from perenne.examples import ExampleOptions, example_files
from perenne_api.reports.content import Value
from perenne_api.reports.words.language import spoken
from perenne_db.closings import reading
from perenne_db.contents import results, runs
from perenne_db.evidence import verification
from tests.api.processes import PATIENCE, installation
from tests.browser import chromium
from tests.closings.test_pages import png
from tests.db.stores import ADMIN, ANALYST, new_store
from tests.support import unavailable
from tests.web.sites import MARKUP, PASSWORD, add_users
from tests.web.test_browser_journeys import signed_in, sound

DATED = ("policies.csv", "assets.csv", "protection.csv", "derivatives.csv", "assumptions.toml")
STRESS = b"shock,risk,size\nEquity crash,equity,-0.4\n"


class Person:
    def __init__(self, page, code):
        self.page, self.language, self.say = page, spoken(code), spoken(code).words
        page.set_default_timeout(1000 * PATIENCE)

    def go(self, role, words, within="main", check=True, **values):
        name = self.say(words).format(**values)
        with self.page.expect_navigation():
            self.page.locator(within).get_by_role(role, name=name, exact=True).first.click()
        if check:
            sound(self.page)

    def tab(self, words):
        self.go("link", words, ".tabs")

    def press(self, words, **values):
        self.go("button", words, check=False, **values)

    def fill(self, words, text):
        self.page.get_by_label(self.say(words), exact=True).fill(text)

    def upload(self, files):
        for name, content in files.items():
            self.page.goto(f"/import?name={Path(name).stem}")
            file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
            with self.page.expect_navigation():
                self.page.locator("#file").set_input_files(file)
            with self.page.expect_navigation():
                self.page.locator("button[name=store]").first.click()
            if self.page.locator("#reason").count():  # Changed assumptions need one.
                self.page.locator("#reason").fill("The year's review")
                self.press("Save as a new version")

    def open(self, date):
        self.go("link", "Closings", "header")
        self.fill("Valuation date", date)
        self.go("button", "Open the closing")

    def run_answer_and_submit(self):
        self.press("Run the closing")
        expect(self.page.locator("[data-live]")).to_have_count(1)
        expect(self.page.locator("[data-live]")).to_have_count(0)
        sound(self.page)
        self.tab("Answers")
        for answer in self.page.locator("textarea").all():
            answer.fill(f"A trial on few scenarios. {MARKUP}")
        self.press("Save the answers")
        self.go("link", "Go to the signature")
        self.press("Submit for signature")

    def sign(self, date):
        self.go("link", "Sign the closing of {date}", date=self.language.value(Value(date)))
        read = self.page.locator("main").inner_text()
        for box in self.page.locator("input[name=early]").all():  # Its date may be still to come.
            box.check()
        self.go("button", "Sign the closing")
        return read

    def download(self, name):
        with self.page.expect_download() as started:
            self.page.get_by_role("link", name=name, exact=True).click()
        return Path(started.value.path()).read_bytes()


def files_of(*names, **options):
    written = example_files(
        ExampleOptions(insurer="company", policies=40, bonds=8, **options), ["valuation"]
    )
    return {name: written[name] for name in names}


def prepare_the_first(author):
    page = author.page
    sound(page)
    author.upload(files_of(*DATED, "lapse_table.csv") | {"crash.csv": STRESS})
    author.open("2025-12-31")
    page.locator('[name="inputs.sensitivities.shocks"]').select_option("crash@1")
    author.press("Pin these versions")
    author.tab("Settings")
    author.fill("Number of scenarios", "16")
    author.fill("Years projected", "12")
    author.press("Save the settings")
    author.tab("Settings")
    author.go("link", "ORSA")
    for key, text in (("horizon", "2027"), ("years", "2027")):
        page.locator(f'[name="study.{key}"]').fill(text)
    page.get_by_text("Advanced", exact=True).click()
    page.locator('[name="study.pathways"]').fill("baseline")
    author.press("Save the settings")
    author.tab("Board paper")
    author.fill("Company's name", "Fictional Life")
    author.fill("Limit of the risk appetite, in %", "120")
    page.locator("#logo").set_input_files(
        {"name": "a.png", "mimeType": "image/png", "buffer": png()}
    )
    author.press("Save")
    author.run_answer_and_submit()


def prepare_the_second(author):
    author.upload(files_of(*DATED, "swap_rates.csv", "actuals.csv", next_closing=True))
    author.open("2026-12-31")
    author.page.locator('[name="inputs.assumptions"]').select_option("assumptions@2")
    author.press("Pin these versions")
    author.tab("Settings")
    author.tab("Board paper")
    author.fill("Commentary", f"=Une bonne année. {MARKUP}")
    author.press("Save")
    author.run_answer_and_submit()


def test_two_closings_of_the_company_go_from_upload_to_a_signed_paper(tmp_path):
    pdftotext = shutil.which("pdftotext") or unavailable("pdftotext is not installed")
    expect.set_options(timeout=5000 * PATIENCE)
    with (
        new_store("sqlite", tmp_path) as store,
        installation(store) as served,
        chromium() as browser,
    ):
        add_users(store, PASSWORD)
        served.url = served.serve().url
        served.browser = browser

        def latest():
            date = reading.list_closings(store, ANALYST).items[0].date
            return reading.get_closing(store, ANALYST, date)

        with signed_in(served, "analyst", width=1366) as page:
            prepare_the_first(Person(page, "en"))
        with signed_in(served, "reviewer", "fr-FR", width=1366) as page:
            sound(page)
            reviewer = Person(page, "fr")
            reviewer.sign(latest().date)
            first, first_paper = latest(), reviewer.download("PDF Français")
        with signed_in(served, "analyst", "fr-FR", width=1366) as page:
            prepare_the_second(Person(page, "fr"))
        with signed_in(served, "reviewer", width=1366) as page:
            reviewer = Person(page, "en")
            read = reviewer.sign(latest().date)
            paper, editable = reviewer.download("PDF English"), reviewer.download("Word Français")
            reviewer.go("link", "Perenne", "header")
            home = " ".join(page.locator("main").inner_text().split())
            page.goto("/?language=fr")
            sound(page)
            page.goto("/closings/life/2025-12-31/review?language=en")
            reviewer.fill("Comment", "A word is missing")
            reviewer.go("button", "Reopen the closing")
            reviewer.tab("Board paper")
            with page.expect_download() as started:
                page.locator('[href*="edition=1&in=fr"]').first.click()
            assert Path(started.value.path()).read_bytes() == first_paper

        second = latest()
        assert list(second.runs) == ["valuation", "sensitivities", "orsa", "analysis_of_change"]
        assert second.pinned["lapse_table"].reference == "lapse_table@1"
        assert second.pinned["valuation.actuals"].reference == "actuals@1"
        before, after = (
            runs.get_run(store, ADMIN, each.runs["valuation"]).metrics["solvency_ratio"]
            for each in (first, second)
        )
        stressed = runs.get_run(store, ADMIN, second.runs["sensitivities"]).metrics
        assert stressed["solvency_ratio"] == after
        causes = results.load_table(store, ADMIN, second.runs["analysis_of_change"], "causes")
        assert causes.filter(metric="solvency_ratio")["value"][[0, -1]].to_list() == [before, after]
        assert "policies@2" in read
        assert "Symmetric adjustment" in read
        for words in (
            f"{after:.1%}",
            f"{before:.1%}",
            "Unexplained",
            "Equity crash",
            "Limit 120.0%",
        ):
            assert words.replace("-", "−") in home
        printed = subprocess.run(
            [pdftotext, "-", "-"], input=paper, capture_output=True
        ).stdout.decode()
        for words in (
            "Fictional Life",
            f"{after:.1%}",
            f"{before:.1%}",
            "A trial on few",
            "reviewer",
        ):
            assert words.replace("-", "−") in " ".join(printed.split())
        assert "No answer yet" not in printed
        paragraphs = [each.text for each in docx.Document(io.BytesIO(editable)).paragraphs]
        assert f"=Une bonne année. {MARKUP}" in paragraphs
        assert verification.verify(store, ADMIN).verified
