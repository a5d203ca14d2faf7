"""Each file of stores/ is the data folder that one version wrote, with fictional data."""

import json
import os
import zipfile
from pathlib import Path

import pytest

from perenne_api.cli import main
from tests.contract.write_store import STORES


@pytest.fixture(params=sorted(STORES.glob("*.zip")), ids=lambda path: path.stem)
def perenne(request, monkeypatch, tmp_path, capsys):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path / "home")
    for name in [name for name in os.environ if name.startswith("PERENNE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)

    def command(*arguments, codes=(0,)):
        code = main([*arguments, "--json"])
        output, errors = capsys.readouterr()
        assert code in codes, output + errors
        return json.loads(output)

    command("migrate")
    return command


def test_the_first_version_has_a_small_store():
    assert (STORES / "0.1.0.zip").stat().st_size < 400_000


def test_its_runs_are_listed_shown_queried_reported_and_verified(perenne):
    runs = {run["kind"]: run["run"] for run in perenne("runs")}
    assert runs.keys() >= {"capital", "valuation", "orsa"}
    for run in runs.values():
        metrics = perenne("show", run)["metrics"]
        rows = perenne("sql", f"SELECT name, value FROM metrics WHERE run = '{run}'")
        assert metrics
        assert {row["name"]: row["value"] for row in rows} == metrics
        assert run in Path(perenne("report", run)["file"]).read_text("utf-8")
        assert perenne("verify", perenne("export", run)["file"])["verified"]
    query = f"SELECT count(*) AS contracts FROM policy_values WHERE run = '{runs['valuation']}'"
    assert perenne("sql", query) == [{"contracts": 30}]
    assert perenne("audit", "verify")["verified"]


def test_a_rerun_keeps_every_metric_table_and_column(perenne):
    """A later engine may correct a figure, but may not drop one."""
    for run in perenne("runs"):
        rerun = perenne("rerun", run["run"], codes=(0, 1))
        assert rerun["reproduced"] or not rerun["same_engine"]
        before, after = perenne("show", run["run"]), perenne("show", rerun["run"])
        assert before["metrics"].keys() <= after["metrics"].keys()
        for name, table in before["tables"].items():
            assert table["column_types"].items() <= after["tables"][name]["column_types"].items()
    assert perenne("audit", "verify")["verified"]
