"""Each file of stores/ is the data folder that one version wrote, with fictional data."""

import dataclasses
import json
import os
import zipfile
from pathlib import Path

import pytest

from perenne.company import assumptions
from perenne.studies import valuation
from perenne.studies.core.study import Study
from perenne_api.cli import main
from perenne_db.contents.datasets import flattened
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


@pytest.mark.parametrize("perenne", [STORES / "0.1.0.zip"], indirect=True)
def test_a_rerun_of_its_valuation_names_the_corrected_figures_and_the_old_settings(perenne):
    run = next(run["run"] for run in perenne("runs") if run["kind"] == "valuation")
    rerun = perenne("rerun", run, codes=(1,))
    assert not rerun["same_engine"]
    for name in ("fdb", "risk_margin", "solvency_ratio"):
        assert f'"{name}"' in json.dumps(rerun)
    findings = perenne("show", rerun["run"])["findings"]
    assert {each["about"] for each in findings if each["code"] == "departs_from_law"} == {
        "assumptions.profit_sharing.carry_losses_forward",
        "assumptions.investment.capitalisation_net_of_tax",
    }


def test_its_packs_are_verified_and_rerun(perenne):
    packs = sorted(map(str, Path("home/written").glob("*.zip")))
    assert packs
    for pack in packs:
        found = perenne("verify", pack)
        assert found["verified"]
        assert (found["closing"] is not None) == pack.endswith("closing.zip")
        rerun = perenne("rerun", pack, codes=(0, 1))
        assert rerun["reproduced"] or not rerun["same_engine"]


def test_its_signed_closings_are_exported_with_the_paper_that_was_signed(perenne):
    signed = [each for each in perenne("closing", "list") if each["state"] == "signed"]
    papers = [path.read_bytes() for path in Path("home/written").glob("paper.pdf")]
    packs = [perenne("closing", "export", closing["date"])["file"] for closing in signed]
    assert [zipfile.ZipFile(pack).read("papers/signed-1-en.pdf") for pack in packs] == papers
    assert all(perenne("verify", pack)["closing"]["edition"] == 1 for pack in packs)


def test_its_study_of_each_kind_is_accepted_with_every_value_kept(perenne):
    studies = json.loads(Path("home/written/studies.json").read_text())
    assert len(studies) >= 10
    for values in studies:
        now = dict(flattened(Study.from_values(values).to_values()))
        assert {key: now.get(key, "lost") for key, _ in flattened(values)} == dict(
            flattened(values)
        )


def test_a_setting_and_an_assumption_that_are_added_later_take_their_defaults(perenne, monkeypatch):
    class LaterSettings(valuation.KIND.settings, frozen=True, kw_only=True):
        added: int = 7

    class LaterAssumptions(assumptions.Assumptions, frozen=True, kw_only=True):
        added: int = 8

    def calculate(settings, inputs, progress):
        seen.extend([settings.added, assumptions.assumptions_in(inputs["assumptions"]).added])
        return present.calculate(settings, inputs, progress)

    present, seen = valuation.KIND, []
    later = dataclasses.replace(present, settings=LaterSettings, calculate=calculate)
    monkeypatch.setattr(valuation, "KIND", later)
    monkeypatch.setattr(assumptions, "Assumptions", LaterAssumptions)
    run, *_ = perenne("runs", "--kind", "valuation")
    rerun = perenne("rerun", run["run"], codes=(0, 1))
    assert seen == [7, 8]
    assert rerun["reproduced"] or not rerun["same_engine"]
