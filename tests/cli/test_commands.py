import dataclasses
import json
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from perenne import examples
from perenne.studies.core import recognition
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.cli import application, main, summary
from perenne_db.store import Store
from tests.api.processes import PERENNE, environment
from tests.db.stores import AMOUNTS, DATABASES, RATES, execute, know_toy, new_configuration

STUDY = 'kind = "toy"\n[inputs]\namounts = "amounts.csv"\nrates = "rates.toml"\n'


@pytest.fixture
def perenne(monkeypatch, tmp_path, capsys):
    """Run a command in a folder that holds a toy study. Gives its JSON, or else all its text."""
    know_toy(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    for name in ("PERENNE_DATABASE_URL", "PERENNE_FILES_URL", "PERENNE_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    Path("toy.toml").write_text(STUDY)
    Path("amounts.csv").write_bytes(AMOUNTS)
    Path("rates.toml").write_bytes(RATES)

    def command(*arguments, code=0):
        returned = main(arguments)
        output, errors = capsys.readouterr()
        assert returned == code, output + errors
        return json.loads(output) if "--json" in arguments else output + errors * (code != 0)

    return command


def test_run_prints_the_fixed_json_and_sql_returns_its_figures(perenne):
    printed = perenne("run", "toy.toml", "--json")
    assert printed == {
        "run": printed["run"],
        "metrics": {"own_funds": 250, "scr": 125, "total": 1000},
        "checks": [{"name": "solvent", "passed": True, "margin": 0.25}],
        "warnings": ["This is a toy."],
        "findings": [
            {"code": "warning", "severity": "note", "message": "This is a toy."}
            | {"about": None, "figures": {}}
        ],
    }
    query = f"SELECT name, value FROM metrics WHERE run = '{printed['run']}' AND name = 'scr'"
    assert perenne("sql", query, "--json") == [{"name": "scr", "value": 125}]
    assert perenne("sql", query, "--csv") == '"name","value"\n"scr",125.0\n'
    perenne("sql", "FROM policy_values", "-o", "values.parquet")
    assert pl.read_parquet("values.parquet")["best_estimate"].to_list() == [100, 300, 600]
    assert "policy_values(run, policy_id, best_estimate)" in perenne("sql")
    assert [run["run"] for run in perenne("runs", "--json")] == [printed["run"]]
    assert perenne("show", printed["run"][:6], "--json")["metrics"] == printed["metrics"]


def test_the_summary_puts_failed_checks_before_the_headline_and_notes_after(perenne):
    text = perenne("run", "toy.toml", "--set", "rates.toy.shock=0.5", "--label", "[red]\x1b[2J")
    assert (
        text.index("FAILED CHECK solvent") < text.index("own_funds") < text.index("This is a toy")
    )
    assert "total" not in text
    assert "[red] [2J" in text
    assert "rates@1" in perenne("show", "latest")


def test_set_changes_settings_inputs_and_documents_but_no_file(perenne):
    perenne("run", "toy.toml")
    changes = [
        "scale=2",
        "valuation_date=2026-06-30",
        "rates.toy.year=2026",
        "inputs.amounts=amounts@1",
    ]
    changed = perenne("run", "toy.toml", *(f"--set={change}" for change in changes), "--json")
    assert changed["metrics"]["total"] == 2000
    inputs = perenne("show", "latest", "--json")["study"]["inputs"]
    assert inputs == {"amounts": "amounts@1", "rates": "rates@2"}
    assert Path("rates.toml").read_bytes() == RATES
    assert (
        perenne("run", "toy.toml", "--set", "inputs.rates=builtin:flat", "--json")["metrics"]["scr"]
        == 500
    )
    assert [run["run"] for run in perenne("runs", "--dataset", "rates@2", "--json")] == [
        changed["run"]
    ]


def test_bad_input_exits_2_with_every_fault_and_stores_nothing(perenne):
    Path("bad.csv").write_text("toy_id,amount\nA,-1\nB,-2\n")
    changes = ("--set", "inputs.amounts=bad.csv", "--set", "inputs.rates=lost.toml")
    lines = perenne("run", "toy.toml", *changes, code=2).splitlines()
    assert lines[-3] == 'bad.csv, row 2, column amount: "-1" is negative'
    assert lines[-1].startswith("lost.toml: cannot be read")
    late = perenne("run", "toy.toml", "--set", "valuation_date=2026-12-31", "--json", code=2)
    assert late["faults"][0]["cause"] == "is of another year"
    assert perenne("runs", "--json") == perenne("datasets", "--json") == []


def test_a_fault_in_every_cell_of_a_history_is_named_without_burying_another(perenne):
    rows = [f"2020-01-{day:02};1.250;2.500;3.750;4.125" for day in range(1, 31)]
    Path("wide.csv").write_text("\n".join(["date;a;b;c;d", *rows, "2020-01-31;1;2;3;4O"]))
    shown = perenne("inspect", "wide.csv", code=2)
    assert shown.count("could have thousands or decimals") == 4
    assert 'row 32, column d: "4O" is not a number' in shown
    assert shown.count("(30 times: row 2 ") == 4
    assert len(perenne("inspect", "wide.csv", "--json", code=2)["faults"]) == 121


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent.toml"], "cannot be read"),
        (["run", "toy.toml", "--set", "scale"], "KEY=VALUE"),
        (["run", "toy.toml", "--set", "scale=big"], "key scale"),
        (["run", "toy.toml", "--sett", "a=1"], "--sett"),
        (["show", "nothing"], "there is no run"),
        (["sql", "DROP TABLE runs"], "exactly one SELECT"),
        (["example", "new", "--policies", "0"], "policies"),
        (["example", "new", "--date", "31/12/2025"], "date"),
        (["example", "toy.toml"], "is not a folder"),
        (["user", "add", "someone", "--role", "owner"], "role"),
        (["verify", "amounts.csv"], "cannot be read as an evidence pack"),
        (["restore", "absent.zip"], "cannot be read as a backup"),
        (["valuate"], "valuate"),
    ],
)
def test_a_wrong_command_exits_2_and_says_why(perenne, arguments, cause):
    assert cause in perenne(*arguments, code=2)


def test_inspect_goes_by_content_and_needs_no_store(perenne):
    Path("export.txt").write_bytes(AMOUNTS)
    found = perenne("inspect", "export.txt", "--json")
    assert (found["kind"], found["row_count"], found["notes"]) == (
        "toy_amounts",
        3,
        ["Read as a toy"],
    )
    assert perenne("inspect", "toy.toml", "--json")["document"]["scale"] == 1
    assert "toy.margin" in perenne("inspect", "rates.toml")
    for content in (b"", b"Dear colleague,\n", bytes(range(256))):
        Path("policies.csv").write_bytes(content)
        refusal = perenne("inspect", "policies.csv", code=2)
        assert ("is not text" if b"\0" in content else "is not recognised") in refusal
    Path("slip.toml").write_text('kind = "toy"\nscale = 2.\n')
    assert "slip.toml, row 2: is not valid TOML" in perenne("inspect", "slip.toml", code=2)
    assert not Path("home").exists()


def test_a_file_that_two_kinds_recognise_says_so(perenne, monkeypatch):
    amounts = study_kind("toy").inputs["amounts"].kind
    kinds = {"toy_amounts": amounts, "twin": dataclasses.replace(amounts, name="twin")}
    monkeypatch.setattr(recognition, "dataset_kinds", lambda: kinds)
    assert "could be toy_amounts or twin" in perenne("inspect", "amounts.csv")
    Path("bad.csv").write_text("toy_id,amount\nA,-1\n")
    assert "bad.csv as twin, row 2" in perenne("inspect", "bad.csv", code=2)


def test_example_writes_every_kind_and_never_silently_overwrites(perenne):
    arguments = ("example", "insurer", "--policies", "50", "--bonds", "5", "--date", "2024-12-31")
    written = perenne(*arguments, "--json")["files"]
    assert {f"{kind}.toml" for kind in study_kind_names()} <= set(written)
    assert "2024-12-31" in Path("insurer/capital.toml").read_text()
    Path("insurer/toy.toml").unlink()
    Path("insurer/rates.toml").write_text("mine")
    assert "rates.toml: already exists" in perenne(*arguments, code=2)
    assert (Path("insurer/rates.toml").read_text(), Path("insurer/toy.toml").exists()) == (
        "mine",
        False,
    )
    examples.write({"rates.toml": RATES}, Path("insurer"), overwrite=True)
    assert Path("insurer/rates.toml").read_bytes() == RATES


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("solvency_ratio", 1.587, "158.7%"),
        ("solvency_ratio_2027", 1.548, "154.8%"),
        ("ratio_change", -0.038, "-3.8 points"),
        ("change_in_solvency_ratio", 0.267, "+26.7 points"),
        ("first_breach_year", 2031.0, "2031"),
        ("scr", 25_211_016.4, "25,211,016"),
    ],
)
def test_a_metric_is_printed_in_its_unit(name, value, expected):
    assert summary.metric_text(name, value) == expected


def test_a_comparison_opens_with_the_checks_that_fail(perenne):
    sound = perenne("run", "toy.toml", "--json")["run"]
    failing = perenne("run", "toy.toml", "--set", "rates.toy.shock=0.5", "--json")["run"]
    assert perenne("compare", sound, failing).startswith(f"FAILED CHECKS in {failing}: solvent\n")


def test_compare_report_export_and_rerun(perenne):
    first = perenne("run", "toy.toml", "--json")["run"]
    second = perenne("run", "toy.toml", "--set", "rates.toy.shock=0.2", "--json")["run"]
    assert "rates.toy.shock" in perenne("compare", first, second)
    assert f"best_estimate:{second}" in perenne(
        "compare", first, second, "--table", "policy_values"
    )
    assert perenne("compare", first, second, "--bridge").splitlines()[-2].split() == [
        "inputs.rates",
        "0",
        "75",
    ]
    assert "inputs.rates" in Path(perenne("report", "latest", "--json")["file"]).read_text()
    assert Path(perenne("report", first, "--excel", "--json")["file"]).read_bytes()[:2] == b"PK"
    assert "already exists" in perenne("report", first, "-o", "toy.toml", code=2)
    assert "has no templates" in perenne("report", first, "-o", "cells.csv", code=2)
    pack = perenne("export", first, "--json")
    assert perenne("verify", pack["file"], "--head", pack["head"]).startswith("Verified")
    assert "to the last digit" in perenne("rerun", first)
    perenne("run", "toy.toml", "--set", "behaviour=random")
    assert "DOES NOT reproduce" in perenne("rerun", "latest", code=1)


def test_a_run_whose_file_was_read_with_a_mapping_is_rerun_and_bridged(perenne):
    first = perenne("run", "toy.toml", "--set", "reading.amounts.decimal=point", "--json")["run"]
    assert "mapping.amounts" in perenne("show", first, "--json")["inputs"]
    assert "to the last digit" in perenne("rerun", first)
    assert "to the last digit" in perenne("rerun", perenne("export", first, "--json")["file"])
    second = perenne("run", "toy.toml", "--set", "scale=2", "--json")["run"]
    bridge = perenne("compare", first, second, "--bridge", "--json")
    assert bridge["metrics"]["change_in_scr"] == 125


def test_a_dataset_that_a_run_produced_or_changed_can_be_downloaded(perenne):
    perenne("run", "toy.toml", "--set", "rates.toy.shock=0.2")
    perenne("download", "toy_shocks@1", "shocks.csv")
    assert Path("shocks.csv").read_text() == '"shock","risk","size"\n"toy","equity",-0.2\n'
    assert "ask for JSON" in perenne("download", "rates@1", "rates.csv", code=2)
    perenne("download", "rates@1", "rates.json")
    assert (
        perenne("upload", "rates.json", "--kind", "toy_rates", "--json")["reference"] == "rates@1"
    )


def test_the_demo_values_the_example_insurer(perenne):
    printed = perenne("demo", "--json")
    stored = perenne("sql", "SELECT sum(best_estimate) AS total FROM policy_values", "--json")
    assert stored[0]["total"] == pytest.approx(printed["metrics"]["best_estimate"], rel=1e-9)
    assert "policies" in perenne("show", "latest", "--json")["inputs"]


def test_a_store_that_cannot_be_used_exits_1_and_says_why(perenne):
    Path("home").mkdir()
    Path("home/perenne.sqlite").write_text("This is no database. " * 100)
    assert "file is not a database" in perenne("runs", code=1)


def test_a_token_makes_commands_act_as_its_user(perenne, monkeypatch):
    reviewer = perenne("user", "add", "reviewer", "--role", "reviewer", "--json")["token"]
    viewer = perenne("user", "add", "viewer", "--role", "viewer", "--entity", "other", "--json")[
        "token"
    ]
    assert perenne("upload", "rates.toml", "--json")["reference"] == "rates@1"
    perenne("run", "toy.toml")
    for subject in ("latest", "rates@1"):
        perenne("review", subject, "submit")
        assert "wrote or submitted" in perenne("review", subject, "approve", code=2)
    monkeypatch.setenv("PERENNE_TOKEN", viewer)
    assert perenne("runs", "--json") == []
    assert "role analyst" in perenne("run", "toy.toml", code=2)
    assert "role admin" in perenne("backup", code=2)
    monkeypatch.setenv("PERENNE_TOKEN", reviewer)
    assert perenne("review", "latest", "approve", "--json")["state"] == "approved"
    assert perenne("audit", "log", "--by", "reviewer", "--json")[0]["action"] == "review.approved"
    perenne("user", "revoke", "reviewer")
    assert "revoked" in perenne("runs", code=2)
    monkeypatch.delenv("PERENNE_TOKEN")
    perenne("user", "change", "viewer", "--disable")
    assert [user["active"] for user in perenne("user", "list", "--json")] == [True, False]


def test_backup_restore_and_verify(perenne, monkeypatch, tmp_path):
    run = perenne("run", "toy.toml", "--json")["run"]
    backup = perenne("backup", "--json")
    assert Path(backup["file"]).stat().st_mode & 0o077 == 0
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "new"))
    assert perenne("restore", backup["file"], "--json")["verified"]
    perenne("audit", "verify", "--head", backup["head"])
    with Store.open() as store:
        execute(store, "UPDATE metrics SET value = 126 WHERE name = 'scr'")
    assert f"run:{run}: its outcome has been altered" in perenne("audit", "verify", code=1)
    next(Path("new").rglob("*.parquet")).unlink()
    assert "is missing" in perenne("backup", "second.zip", "--json", code=1)["problems"][0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_the_store_usable(perenne, number):
    command = [*PERENNE, "run", "toy.toml", "--set", "gate=never"]
    restored = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=restored
    ) as process:
        assert any("Waiting" in line for line in process.stderr)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (130 if number == signal.SIGINT else -9)
    assert perenne("runs", "--json") == []
    perenne("run", "toy.toml")
    perenne("audit", "verify")


@pytest.mark.parametrize("database", DATABASES)
def test_several_first_uses_at_once_all_work(perenne, database, tmp_path):
    with new_configuration(database, tmp_path / "first") as configuration:
        variables = environment(configuration)
        started = [subprocess.Popen([*PERENNE, "run", "toy.toml"], env=variables) for _ in range(3)]
        assert [process.wait() for process in started] == [0, 0, 0]
        found = subprocess.check_output([*PERENNE, "audit", "verify", "--json"], env=variables)
    assert json.loads(found)["runs"] == 3


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", {"sqlalchemy", "polars", "numpy"}),
        ("runs", {"alembic", "polars", "numpy", "litestar", "duckdb"}),
    ],
)
def test_quick_commands_load_no_heavy_library(perenne, command, unwanted):
    perenne("runs")
    script = (
        f"import sys; from perenne_api.cli import main; main(['{command}']); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1]
    assert "cyclopts" in loaded
    assert unwanted.isdisjoint(loaded.split())


def test_the_manual_names_every_command():
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text()
    commands = [name for name in application() if not name.startswith("-")]
    assert len(commands) > 20
    assert [name for name in commands if f"`{name}" not in manual] == []


def test_a_report_takes_its_format_from_a_flag_or_from_its_files_name(perenne):
    run = perenne("run", "toy.toml", "--json")["run"]
    assert perenne("report", run, "--pdf", "--json")["file"] == f"{run}.pdf"
    perenne("report", run, "--word")
    perenne("report", run, "-o", "named.pdf", "--language", "fr")
    starts = [Path(name).read_bytes()[:2] for name in (f"{run}.pdf", f"{run}.docx", "named.pdf")]
    assert starts == [b"%P", b"PK", b"%P"]
    assert "only one of" in perenne("report", run, "--pdf", "--word", code=2)
    assert "must end in .docx" in perenne("report", run, "--word", "-o", "other.pdf", code=2)
    assert not Path("other.pdf").exists()
