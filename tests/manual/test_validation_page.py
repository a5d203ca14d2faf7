"""Every row of the validation page names tests that exist."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"
LAST_CELL = re.compile(r"\| (?:\[test_\w+\.py\]\((.+?)\)|The same): (`.+`) \|$")


def test_each_row_with_a_tolerance_names_tests_of_its_file():
    tables = (DOCS / "validation.md").read_text("utf-8").split("\n\n")
    rows = [row for t in tables if "| Tolerance | Test |" in t for row in t.splitlines()[2:]]
    assert rows
    for row in rows:
        cell = LAST_CELL.search(row)
        assert cell, row
        if cell[1]:
            tests = re.findall(r"^def (test_\w+)", (DOCS / cell[1]).read_text("utf-8"), re.M)
        for name in re.findall(r"`(\w+)`", cell[2]):
            assert any(name in test for test in tests), (name, row)
