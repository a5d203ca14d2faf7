"""The manual keeps in step with the product."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from perenne.company.valued import tables
from perenne.fund.steps.accounts import Accounts
from tests.manual import settings_reference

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


def test_the_first_valuation_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("PERENNE_DATABASE_URL", raising=False)
    page = text_of("first-valuation.md")
    for name, content in re.findall(
        r"^`([\w.]+)`.*:\n\n```\w*\n((?:.*\n)*?)```", page, re.MULTILINE
    ):
        (tmp_path / name).write_text(content, "utf-8")
    printed = ""
    for line in "".join(blocks("first-valuation.md", "sh")).splitlines():
        arguments = [sys.executable, "-m", "perenne_api.cli", *shlex.split(line)[1:]]
        done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, (line, done.stderr)
        printed += done.stdout
    assert "000412" in printed
    assert list(tmp_path.glob("*.html"))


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
