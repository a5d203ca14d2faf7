import hashlib
import io
import json
import zipfile
from contextlib import nullcontext

import pytest

from perenne.errors import InputError
from perenne_db.accounts import tokens, users
from perenne_db.contents import queue, results, runs
from perenne_db.errors import Conflict, Forbidden
from perenne_db.evidence import audit, packs, verification
from perenne_db.operations import backups
from perenne_db.paging import Window
from tests.db.stores import (
    ADMIN,
    ANALYST,
    FOREIGNER,
    REVIEWER,
    VIEWER,
    execute,
    flip_a_byte,
    new_store,
    outcome,
    request,
    stored_run,
)


@pytest.fixture
def run(store):
    """An approved run, with another entity's events in among its own."""
    users.add_user(store, ADMIN, "analyst", "analyst", ["life"])
    run = stored_run(store)
    stored_run(store, FOREIGNER, scr=9.0)
    runs.review_run(store, ANALYST, run, "submit")
    runs.review_run(store, REVIEWER, run, "approve", "Signed off, à l'été")
    return run


def lift_the_guard(store):
    if store.embedded:
        execute(store, *(f"DROP TRIGGER audit_events_refuse_{on}" for on in ("update", "delete")))
    else:
        execute(store, "DROP TRIGGER audit_events_are_final ON audit_events")


def test_the_chain_can_be_recomputed_from_its_description(store, run):
    previous = "0" * 64
    for event in reversed(audit.list_events(store, ADMIN).items):
        at = event.at.isoformat().replace("+00:00", "Z")
        fields = [event.sequence, at, event.actor, event.action, event.entity, event.subject]
        text = json.dumps([*fields, event.details], sort_keys=True, separators=(",", ":"))
        content = hashlib.sha256(text.encode()).hexdigest()
        previous = hashlib.sha256((previous + content).encode()).hexdigest()
    found = verification.verify(store, VIEWER)
    assert (found.verified, found.head, found.runs) == (True, previous, 2)


CHANGES = [
    (
        "UPDATE metrics SET value = 4.000000000000001 WHERE value = 4",
        "its outcome has been altered",
    ),
    ("DELETE FROM checks WHERE NOT passed", "its outcome has been altered"),
    ("UPDATE runs SET status = 'queued'", "its outcome has been altered"),
    ("UPDATE runs SET label = 'Closinh'", "its request has been altered"),
    ("DELETE FROM run_inputs WHERE role = 'policies'", "its request has been altered"),
    ("UPDATE assumptions SET number = 0.26 WHERE key = 'tax'", "assumptions@1: its content has"),
    ("UPDATE dataset_versions SET document = '{}'", "assumptions@1: its content has"),
    ("UPDATE reviews SET author = 'reviewes' WHERE state = 'approved'", "its review has been"),
    ("DELETE FROM reviews", "its review is missing"),
    ("UPDATE users SET role = 'admin'", "user:analyst: its rights"),
    ("UPDATE audit_events SET actor = 'analysu' WHERE sequence = 2", "event 2 has been altered"),
    ("UPDATE audit_events SET details = details || ' ' WHERE sequence = 2", "event 2 has been"),
    ("DELETE FROM audit_events WHERE sequence = 3", "event 4 does not follow event 2"),
    ("DELETE FROM audit_events WHERE action = 'review.approved'", "its review has been altered"),
]


def test_any_change_behind_the_services_is_detected(store, run, monkeypatch):
    lift_the_guard(store)
    reading = store.reading
    for statement, expected in CHANGES:
        with reading() as connection:  # Never committed, so each change is tried alone.
            connection.exec_driver_sql(statement)
            monkeypatch.setattr(store, "reading", lambda held=connection: nullcontext(held))
            assert expected in "\n".join(verification.verify(store, ADMIN).problems), statement
    monkeypatch.undo()
    assert verification.verify(store, ADMIN).verified


def test_one_changed_byte_or_a_lost_file_is_detected(store, run):
    altered, lost, *_ = store.files.folder.rglob("*.parquet")
    flip_a_byte(altered)
    lost.unlink()
    assert set(verification.verify(store, ADMIN).problems) == {
        f"the stored file {altered.stem} has been altered",
        f"the stored file {lost.stem} is missing",
    }


def test_only_a_head_kept_elsewhere_shows_a_trail_cut_short(store, run):
    kept = verification.verify(store, ADMIN).head
    stored_run(store)
    assert verification.verify(store, ADMIN, kept).verified
    tokens.issue(store, ADMIN, "analyst", 1)
    latest = verification.verify(store, ADMIN).head
    lift_the_guard(store)
    execute(store, "DELETE FROM audit_events WHERE action = 'token.issued'")
    assert verification.verify(store, ADMIN).verified
    assert not verification.verify(store, ADMIN, latest).verified


def test_a_problem_in_another_entity_is_counted_but_not_described(store, run):
    execute(store, "UPDATE metrics SET value = 0 WHERE value = 9")
    assert verification.verify(store, VIEWER).problems == [
        "a record that you cannot see does not verify"
    ]


def members(archive):
    with zipfile.ZipFile(archive) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content


def test_a_pack_verifies_alone_and_discloses_no_other_entity(store, run, monkeypatch):
    content, earlier = io.BytesIO(), audit.list_events(store, ADMIN).items[3].hash
    head = packs.export(store, VIEWER, run, content)
    pack = packs.read(content)
    assert head == verification.verify(store, ADMIN).head
    assert packs.verify(pack, head).problems == []
    assert not packs.verify(pack, earlier).verified
    assert pack.result().metrics == outcome().result.metrics
    assert pack.inputs()["policies"].dataset.digest == request().inputs["policies"].dataset.digest
    assert b"pensions" not in members(content)["evidence.json"]
    monkeypatch.setattr(packs, "MOST_CELLS", 5)
    assert "limit of 5 cells" in packs.verify(pack).problems[0]


def test_any_change_to_a_pack_is_detected(store, run):
    content = io.BytesIO()
    packs.export(store, VIEWER, run, content)
    files = members(content)
    table = next(name for name in files if name.startswith("files/"))
    edits = [(b"4.0", b"4.1"), (b"Signed off", b"Signed of."), (b"0.25", b"0.26")]
    edits += [(b'"actor": "reviewer"', b'"actor": "reviewes"'), (b'"tables"', b'"tablet"')]
    changed = [files | {"evidence.json": files["evidence.json"].replace(*edit)} for edit in edits]
    changed += [files | {table: files[table] + b"\0"}, files | {"notes.txt": b"added"}]
    changed.append({name: data for name, data in files.items() if name != table})
    assert packs.verify(packs.read(zipped(files))).verified
    assert [packs.verify(packs.read(zipped(each))).verified for each in changed] == [False] * 8


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"other.txt": b""}, "cannot be read as an evidence pack"),
        ({"evidence.json": b"{}"}, "missing required field"),
        ({"evidence.json": None}, "unpacks to more than the limit"),
    ],
)
def test_what_is_not_a_pack_is_refused(files, cause):
    oversized = {name: bytes(60_000_000) if data is None else data for name, data in files.items()}
    with pytest.raises(InputError, match=cause):
        packs.read(zipped(oversized))


@pytest.mark.parametrize("target", ["sqlite", "postgresql"])
def test_a_backup_of_either_database_restores_to_either(store, run, target, tmp_path):
    token = tokens.issue(store, ADMIN, "analyst", 1).token
    stored_run(store, scr=-0.0, tax=-0.0)  # Only PostgreSQL could keep the sign.
    waiting = results.enqueue(store, ANALYST, request())
    with (tmp_path / "backup.zip").open("wb") as file:
        head = backups.back_up(store, ADMIN, file).head
    with new_store(target, tmp_path / "restored") as restored:
        backups.restore(restored, ADMIN, tmp_path / "backup.zip")
        assert runs.get_run(restored, VIEWER, run) == runs.get_run(store, VIEWER, run)
        assert tokens.authenticate(restored, token) == ANALYST
        assert queue.take(restored, "worker").run == waiting
        runs.review_run(restored, ANALYST, stored_run(restored, tax=0.3), "submit")
        assert verification.verify(restored, ADMIN, head).problems == []
        with pytest.raises(Conflict, match="not empty"):
            backups.restore(restored, ADMIN, tmp_path / "backup.zip")


def test_a_damaged_backup_restores_nothing(store, run, tmp_path):
    content, path = io.BytesIO(), tmp_path / "backup.zip"
    with pytest.raises(Forbidden):
        backups.back_up(store, REVIEWER, content)
    backups.back_up(store, ADMIN, content)
    files = members(content)
    table = next(name for name in files if name.startswith("files/"))
    damaged = [
        zipped(files | {name: files[name] + b" "}).getvalue()
        for name in ("tables/metrics.jsonl", table)
    ]
    with new_store("sqlite", tmp_path / "restored") as restored:
        for archive in (*damaged, content.getvalue()[:-100]):
            path.write_bytes(archive)
            with pytest.raises(InputError, match=r"altered|cannot be read"):
                backups.restore(restored, ADMIN, path)
        assert audit.list_events(restored, ADMIN, Window(1)).total == 0
