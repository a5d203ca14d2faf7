"""One run with a finding of each severity, read back in every way and in both languages."""

import dataclasses
import datetime
import json
import zipfile
from pathlib import Path

import fastexcel
import pytest

from perenne.errors import Fault
from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Result
from perenne.wording import french
from perenne_api.cli import application, main
from perenne_db.contents import queue, results, runs
from perenne_db.evidence import packs, verification
from perenne_db.evidence.reproduction import compare_rerun
from perenne_db.sql.query import query
from perenne_db.store import Store
from tests.contract.write_store import STORES
from tests.db.stores import ADMIN, ANALYST, FOREIGNER, execute, outcome, request
from tests.web.sites import add_users, site_on, text

FINDINGS = [
    Finding("draft", "rule", "A rule dates from {day}.", day=datetime.date(2027, 1, 30)),
    Finding("unread", "note", "Left out: {name}.", about="inputs.policies", name="<b>{x}"),
    Finding("noisy", "serious", "The error is {error:euros}.", error=1234.0),
    Finding("scr_not_covered", "breach", "The ratio is {ratio:.1%}.", ratio=0.875),
]
FRENCH = {
    "The ratio is {ratio:.1%}.": "Le ratio est de {ratio:.1%}.",
    "The error is {error:euros}.": "L’erreur est de {error:euros}.",
    "Left out: {name}.": "Omis : {name}.",
    "A rule dates from {day}.": "Une règle date du {day}.",
    "is below {least:.1f}": "est inférieur à {least:.1f}",
}
IN_FRENCH = [
    "Le ratio est de 87,5 %.",
    "L’erreur est de 1 234 €.",
    "Omis : <b>{x}.",
    "Une règle date du 30 janvier 2027.",
]


@pytest.fixture(autouse=True)
def _catalogue(monkeypatch):
    entries = french.catalogue() | FRENCH
    monkeypatch.setattr(french, "catalogue", lambda: entries)


@pytest.fixture
def perenne(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    for name in ("DATABASE_URL", "FILES_URL", "TOKEN", "LANGUAGE"):
        monkeypatch.delenv(f"PERENNE_{name}", raising=False)

    def command(*arguments):
        main(arguments)
        output, errors = capsys.readouterr()
        return json.loads(output) if "--json" in arguments else spaced(output + errors)

    return command


def spaced(words):
    return " ".join(words.split())


def in_this_order(page, *parts):
    places = [page.index(part) for part in parts]
    return places == sorted(places)


def breached(store):
    result = Result({"scr": 5e6}, warnings=FINDINGS)
    return results.save_run(
        store, ANALYST, request(), dataclasses.replace(outcome(), result=result)
    )


def test_sql_lists_findings_to_those_who_may_see_the_run(store):
    run = breached(store)
    found = query(store, ANALYST, "SELECT run, code, severity, message, figures FROM findings")
    assert found.row(0) == (run, "scr_not_covered", "breach", FINDINGS[3], '{"ratio": 0.875}')
    assert found["severity"].to_list() == ["breach", "serious", "note", "rule"]
    assert query(store, FOREIGNER, "FROM findings").is_empty()
    assert runs.get_run(store, ANALYST, run).faults == []


def test_a_pack_keeps_findings_and_verification_finds_a_breach_played_down(store, tmp_path):
    run = breached(store)
    with (tmp_path / "pack.zip").open("wb") as file:
        packs.export(store, ANALYST, run, file)
    packed = packs.read(tmp_path / "pack.zip").result().findings
    assert [vars(finding) for finding in packed] == [vars(finding) for finding in FINDINGS[::-1]]
    assert verification.verify(store, ADMIN).verified
    milder = json.dumps([finding.to_record() | {"severity": "note"} for finding in packed])
    execute(store, f"UPDATE runs SET faults = '{milder}'".replace("%", "%%"))
    assert verification.verify(store, ADMIN).problems == [
        f"run:{run}: its outcome has been altered"
    ]


def test_the_terminal_the_report_and_the_workbook_put_each_finding_in_its_place(
    perenne, monkeypatch
):
    with Store.open() as store:
        run = breached(store)
    breach, serious, note, rule = IN_FRENCH
    shown = perenne("show", run, "--language", "fr")
    assert shown.startswith(f"*** DÉPASSEMENT *** {breach}")
    assert in_this_order(shown, serious, "5,000,000", note, "Registre des règles", rule)
    assert perenne("show", run).startswith("*** BREACH *** The ratio is 87.5%.")
    assert perenne("compare", run, run).startswith("*** BREACH")

    monkeypatch.setenv("PERENNE_LANGUAGE", "fr")
    answer = perenne("show", run, "--json")
    assert [spaced(finding["message"]) for finding in answer["findings"]] == IN_FRENCH
    assert answer["warnings"] == FINDINGS[::-1]
    perenne("report", run, "-o", "r.html")
    page = spaced(Path("r.html").read_text("utf-8"))
    escaped = note.replace("<b>", "&lt;b&gt;")
    assert in_this_order(page, breach, serious, "5,00 M€", escaped, 'id="register"', rule)
    perenne("report", run, "-o", "r.xlsx")
    cells = fastexcel.read_excel("r.xlsx").load_sheet("Run", header_row=None).to_polars().rows()
    cover = spaced(" ".join(cell or "" for row in cells for cell in row))
    assert in_this_order(cover, breach, serious, "Auteur", note, "Annexe", rule)


def test_every_command_takes_a_language():
    def commands(app):
        yield from [app] * bool(app.default_command)
        for name in (name for name in app if not name.startswith("-")):
            yield from commands(app[name])

    found = list(commands(application()))
    assert len(found) > 20
    assert all("--language" in command.assemble_argument_collection() for command in found)


def test_a_fault_is_worded_in_french_on_the_terminal(perenne):
    Path("taken.html").touch()
    with Store.open() as store:
        run = breached(store)
    assert "existe déjà" in perenne("--language", "fr", "report", run, "-o", "taken.html")


def test_pages_and_the_api_word_findings_and_stored_faults(store):
    add_users(store)
    run, failed = breached(store), results.enqueue(store, ANALYST, request())
    cause = Message("is below {least:.1f}", least=0.5)
    faults = [Fault("a.csv", cause, row, "Taux", "0") for row in range(2, 42)]
    queue.fail(store, queue.take(store, "worker"), "in English", faults)
    with site_on(store) as site:
        for page in ("", "/tables", "/inputs"):
            shown = text(site.get("viewer", f"/runs/{run}{page}?language=fr"))
            assert in_this_order(shown, f"Limite franchie {IN_FRENCH[0]}", IN_FRENCH[1])
        shown = text(site.get("viewer", f"/runs/{failed}?language=fr"))
        assert shown.count("est inférieur à 0,5") == 5
        assert "et 35 de plus" in shown
        headers = {"Authorization": f"Bearer {site.token('viewer')}"}
        answers = [
            site.client.get(f"/api/v1/runs/{each}?language=fr", headers=headers).json()
            for each in (run, failed)
        ]
    assert [spaced(finding["message"]) for finding in answers[0]["findings"]] == IN_FRENCH
    assert spaced(answers[1]["error"]).startswith("a.csv, colonne Taux : est inférieur à 0,5 (40")
    assert {(f["code"], f["figures"]["least"]) for f in answers[1]["faults"]} == {("is_below", 0.5)}


def test_the_warnings_of_the_first_version_are_notes(perenne, tmp_path):
    with zipfile.ZipFile(STORES / "0.1.0.zip") as archive:
        archive.extractall(tmp_path / "home")
    perenne("migrate")
    (listed,) = perenne("runs", "--kind", "valuation", "--json")
    run = perenne("show", listed["run"], "--json")
    notes = [{"severity": "note", "message": warning} for warning in run["warnings"]]
    asked = f"SELECT severity, message FROM findings WHERE run = '{run['run']}' ORDER BY position"
    assert perenne("sql", asked, "--json") == notes != []


@pytest.mark.parametrize(
    ("before", "same_engine", "reproduced"),
    [
        ("The SCR is not covered.", False, True),
        (Finding("scr_not_covered", "breach", "Worded otherwise."), False, True),
        (Finding("scr_not_covered", "breach", "Worded otherwise."), True, False),
        (Finding("scr_not_covered", "note", "The ratio is 87.5%."), False, False),
    ],
)
def test_a_rerun_by_another_engine_may_reword_a_finding(before, same_engine, reproduced):
    first, again = Result(warnings=[before]), Result(warnings=FINDINGS[3:])
    assert compare_rerun("a", first, "b", again, same_engine).reproduced == reproduced
