"""A tutorial's files are written, its commands are run, and they print what it shows."""

import re
import shlex
from pathlib import Path

import pytest

from perenne_api.cli import main

DOCS = Path(__file__).resolve().parents[2] / "docs"
BLOCK = re.compile(r"^(?:`([\w.]+)`[^\n]*:\n\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("page", "shown", "reports"),
    [
        ("first-valuation", "000412 45,2", 1),
        ("first-valuation-fr", "000412 45,2", 1),
        ("first-orsa", "hot_house mortality", 1),
        ("closing", "Verified", 0),
        ("moving", "1 of 1 checks passed", 0),
    ],
)
def test_it_runs_as_written(page, shown, reports, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    for name in ("DATABASE_URL", "FILES_URL", "TOKEN", "LANGUAGE"):
        monkeypatch.delenv(f"PERENNE_{name}", raising=False)
    printed = []
    for file, language, content in BLOCK.findall((DOCS / f"{page}.md").read_text("utf-8")):
        if file:
            Path(file).write_text(content, "utf-8")
        elif language == "sh":
            for line in content.splitlines():
                assert main(shlex.split(line)[1:]) == 0, (line, capsys.readouterr().err)
            printed.append(squeezed(capsys.readouterr().out))
        else:
            assert [x for x in content.splitlines() if squeezed(x) not in " ".join(printed)] == []
    assert shown in " ".join(printed)
    assert len(list(tmp_path.glob("*.html"))) == reports
