import tomllib
from pathlib import Path

from perenne_api.cli import main


def test_the_version_printed_is_the_distributions(capsys):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.strip() == project["project"]["version"]
