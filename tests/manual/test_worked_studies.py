"""The manual's sequence on public files, and the study of the Tutélaire thesis."""

import re
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest

import perenne
from perenne_api.cli import main
from tests.studies import test_mortality_lineage as command

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = {
    "FRATNP.Deaths_1x1.txt": "mortality_history/FRATNP.Deaths_1x1.txt",
    "FRATNP.Exposures_1x1.txt": "mortality_history/FRATNP.Exposures_1x1.txt",
    "temperatures.csv.gz": "temperature/Q_75_previous-1950-2024_RR-T-Vent_montsouris.csv.gz",
    "ngfs.xlsx": "climate_scenarios/ngfs5_nigem_fr_eu_us.xlsx",
}


def smaller(*settings):
    return [f"--set={setting}" for setting in settings]


def test_the_public_files_reach_a_report_by_the_commands_of_the_manual(
    shared, tmp_path, monkeypatch
):
    for name, path in PUBLIC.items():
        shutil.copyfile(shared / "data/public" / path, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    for name in ("PERENNE_DATABASE_URL", "PERENNE_FILES_URL", "PERENNE_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    script = re.search(r"```sh\n(.*?)```", (ROOT / "docs/public-data.md").read_text("utf-8"), re.S)
    lines = filter(None, script[1].replace("\\\n", "").splitlines())
    example, mortality, orsa, report = (shlex.split(line)[1:] for line in lines)
    assert main([*example, "--policies", "30", "--bonds", "10"]) == 0
    command.perenne(*mortality, *smaller("bootstrap=20", "draws=1000", "backtest_years=0"))
    small = ("scenarios.count=16", "scenarios.years=10", "engine.threads=1", "driver_years=[]")
    run = command.perenne(*orsa, *smaller(*small, "horizon=2027", "years=[2027]"))
    assert main([run["run"] if word == "RUN" else word for word in report]) == 0
    assert "The SCR under recalibrated shocks" in (tmp_path / "orsa.html").read_text("utf-8")
    applied = command.rows("climate_pathways", run).filter(
        variable="mortality", key="70", year=2027
    )
    changes = dict(applied["pathway", "value"].rows())
    assert changes["Baseline"] == 0 < changes["Delayed transition"] < 0.01


def test_the_example_gives_the_market_impacts_of_the_tutelaire_thesis(shared):
    charges = perenne.run(ROOT / "examples/tutelaire/study.toml").tables["shock_impact_charges"]
    found = (100 * charges.filter(risk="market")["gross_change"]).to_list()
    equity, transition, spread = (
        pl.read_csv(shared / f"data/sustainability-scr/{name}_results.csv")
        for name in ("equity_recalibration", "equity_transition", "spread")
    )
    change = "market_scr_change_pct"
    # Six of the eight index shocks are printed rounded.
    assert found[:8] == pytest.approx(equity[change].to_list(), abs=0.3)
    assert found[9:12] == pytest.approx(transition[change][:3].to_list(), abs=0.02)
    spread = spread.sort("index", "period_consistent_with_factors")
    assert found[-4:] == pytest.approx(spread[change].to_list(), abs=0.05)
