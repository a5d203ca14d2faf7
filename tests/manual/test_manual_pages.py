"""The manual keeps in step with the product."""

import re
import runpy
from pathlib import Path

import pytest

from perenne.company.valued import tables
from perenne.fund.steps.accounts import Accounts
from tests.manual import reference, settings_reference

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.MULTILINE | re.DOTALL)


def test_the_reference_of_the_assumptions_is_that_of_the_settings():
    assert text_of("assumptions.md") == settings_reference.page()


def test_every_item_of_the_accounts_and_every_table_of_the_fund_is_defined():
    page = text_of("results.md")
    assert [name for name in (*Accounts.fields(), *tables.TABLES) if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_of_the_project(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("python.md", "python"):
        exec(block, names)
    assert names["dearer"].metrics["best_estimate"] < names["result"].metrics["best_estimate"]


def test_generated_tables_are_those_of_the_code():
    texts = {page.name: page.read_text("utf-8") for page in PAGES}
    stale = [name for name, text in texts.items() if text != reference.refreshed(text)]
    assert stale == [], "run python -m tests.manual.reference"


def test_the_contributors_page_names_code_that_is_where_it_says():
    page = text_of("new-term.md")
    rows = re.findall(r"\| `([\w/]+\.py)` \| (`.+?`) \|", page)
    assert len(rows) > 10
    for path, names in rows:
        (file,) = (f for top in ("domain/perenne", "tests") if (f := ROOT / top / path).exists())
        assert [n for n in re.findall(r"\w+", names) if n not in file.read_text("utf-8")] == []
    step = ROOT / "domain/perenne/fund/steps/contracts/charges.py"
    assert blocks("new-term.md", "python")[0] in step.read_text("utf-8")


def test_the_comparison_of_policies_gives_a_verdict_on_each_finding(capsys):
    runpy.run_path(str(ROOT / "examples/profit_sharing_policies.py"))["main"](64)
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith(("holds", "FAILS")) for line in lines) == 29
    ratios = [line for line in lines if "Switching raises the ratio" in line]
    poor, rich = ([float(x) for x in line.rpartition(": ")[2].split(", ")] for line in ratios)
    # Shareholders' cash lifts the ratio to the source's, and leaves the break-even as it was.
    assert (rich[0], rich[2]) == pytest.approx((1.44, poor[2]), rel=1e-3)
    for line, (before, _, break_even) in zip(ratios, (poor, rich), strict=True):
        assert line.startswith("holds") == (before > break_even)
