"""The page on the law names only what exists, and every parameter that is in doubt."""

import datetime
import re
from pathlib import Path

import pytest

from perenne.solvency import regime_for

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/law.md").read_text("utf-8")


def rows(heading):
    """The cells of the tables under a heading."""
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def quoted(cell):
    return re.findall(r"`(\w+)`", cell)


@pytest.mark.parametrize(("column", "folder"), [(2, "domain"), (3, "tests")])
def test_every_article_names_a_function_and_a_test_that_exist(column, folder):
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / folder).rglob("*.py"))
    defined = set(re.findall(r"^ *(?:def|class) (\w+)", source, re.MULTILINE))
    articles = [row for row in rows("Articles, functions and tests") if row[0] != "Article"]
    named = [quoted(row[column]) for row in articles]
    assert named
    assert all(named)
    assert [name for names in named for name in names if name not in defined] == []


@pytest.mark.parametrize("rules", ["2026", "2027"])
def test_the_parameters_listed_as_unconfirmed_are_those_of_the_rules(rules):
    listed = {
        name
        for names, scope, _ in rows("Parameters that no text confirms")
        if scope in ("Both", rules)
        for name in quoted(names)
    }
    statuses = regime_for(datetime.date(2026, 12, 31), rules).table()["name", "status"].rows()
    assert listed == {name for name, status in statuses if status != "confirmed"}
