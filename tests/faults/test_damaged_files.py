"""No figure comes from a damaged file, an upload repairs it, and files keep to their database."""

import dataclasses
import os
import shutil

import polars as pl
import pytest

from perenne_db.contents import datasets
from perenne_db.errors import StoreError
from perenne_db.evidence import audit, verification
from perenne_db.sql import bundles, gathering
from perenne_db.sql.query import query
from perenne_db.storage import ledger
from perenne_db.store import Store
from tests.api.processes import answer, installation
from tests.api.toy_sites import reaches, submit
from tests.db.stores import (
    ADMIN,
    AMOUNTS,
    ANALYST,
    VIEWER,
    execute,
    flip_a_byte,
    new_store,
    policies,
    stored_run,
)

TOTAL = "SELECT sum(best_estimate) AS total FROM policy_values"


def file_of(store, column):
    (path,) = (
        p for p in store.files.folder.rglob("*.parquet") if column in pl.read_parquet_schema(p)
    )
    return path


def falsify(path):
    """Other figures in a file that still reads, with the times that it had."""
    before = path.stat()
    pl.read_parquet(path.read_bytes()).with_columns(best_estimate=7.0).write_parquet(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_sql_refuses_a_file_that_changes_after_it_was_trusted(site):
    client = site.client(site.serve("--workers", "0"), site.token("viewer", "viewer"))
    stored_run(site.store)
    path = file_of(site.store, "best_estimate")
    sound = path.read_bytes()
    assert answer(client.post("/sql", json={"query": TOTAL})) == [{"total": 31}]
    falsify(path)
    detail = answer(client.post("/sql", json={"query": TOTAL}), 500)["detail"]
    assert detail == f"the stored file {path.stem} has been altered"
    ran = site.command("sql", TOTAL)
    assert (ran.returncode, ran.stdout, detail in ran.stderr.decode()) == (1, b"", True)
    path.write_bytes(sound)
    assert answer(client.post("/sql", json={"query": TOTAL})) == [{"total": 31}]


def test_a_file_is_hashed_once_until_it_changes_or_a_day_has_passed(tmp_path, monkeypatch):
    hashed, real = [], ledger.hashlib.file_digest
    monkeypatch.setattr(ledger, "_CLOCK_TICK_SECONDS", -1)
    monkeypatch.setattr(ledger.hashlib, "file_digest", lambda *a: hashed.append(1) or real(*a))
    with new_store("sqlite", tmp_path) as store:
        digest = store.files.put(b"figures")
        path = store.files.local_path(digest)
        assert (store.files.local_path(digest), len(hashed)) == (path, 1)
        monkeypatch.setattr(ledger, "TRUSTED_SECONDS", -1)
        assert (store.files.local_path(digest), len(hashed)) == (path, 2)
        monkeypatch.setattr(ledger, "TRUSTED_SECONDS", 1000)
        before = os.stat(path)  # noqa: PTH116
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns - 10**9))
        flip_a_byte(path)
        with pytest.raises(StoreError, match="altered"):
            store.files.local_path(digest)


def test_a_file_that_changes_during_a_query_gives_no_answer(tmp_path, monkeypatch):
    real = gathering.pieces

    def then_damaged(store, *arguments):
        yield from real(store, *arguments)
        falsify(file_of(store, "best_estimate"))

    monkeypatch.setattr(gathering, "pieces", then_damaged)
    with new_store("sqlite", tmp_path) as store:
        stored_run(store)
        with pytest.raises(StoreError, match="changed while"):
            query(store, VIEWER, TOTAL)


def test_a_damaged_bundle_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "FILES_IN_A_BUNDLE", 2)
    with new_store("sqlite", tmp_path) as store:
        stored_run(store), stored_run(store)
        falsify(next((tmp_path / "bundles").iterdir()))
        assert query(store, VIEWER, TOTAL).item() == 62
        assert verification.verify(store, ADMIN).verified


@pytest.mark.parametrize("harm", [flip_a_byte, lambda p: shutil.rmtree(p.parents[1])])
def test_uploading_a_file_again_repairs_its_version(site, harm):
    harm(file_of(site.store, "toy_id"))
    assert not verification.verify(site.store, ADMIN).verified
    client = site.client(site.serve(), site.token("analyst", "analyst"))
    assert answer(client.post("/datasets?name=amounts", content=AMOUNTS), 201)["version"] == 1
    assert reaches(site, submit(site), status="succeeded").metrics["scr"] == 125
    (event,) = audit.list_events(site.store, ADMIN, action="dataset.repaired").items
    assert (event.actor, event.subject) == ("analyst", "dataset:life/amounts@1")


def test_the_same_values_in_other_bytes_become_a_version_that_can_be_used(store):
    first = policies(10.0, 20.0)
    datasets.save(store, ANALYST, "policies", first)
    file_of(store, "reserve").unlink()
    turned = dataclasses.replace(first, table=first.table.select("reserve", "policy_id"))
    for _ in range(2):
        assert datasets.save(store, ANALYST, "policies", turned).version == 2
    assert datasets.load(store, ANALYST, "policies@2").dataset.digest == first.digest


def test_a_command_with_the_teams_database_and_its_own_folder_is_refused(toy, tmp_path):
    (tmp_path / "amounts.csv").write_bytes(AMOUNTS)
    upload, own = ("upload", str(tmp_path / "amounts.csv")), {"PERENNE_HOME": str(tmp_path / "own")}
    with new_store("postgresql", tmp_path / "team") as store, installation(store) as site:
        ran = site.command(*upload, **own)
        assert (ran.returncode, b"not the database's own files" in ran.stderr) == (1, True)
        assert audit.list_events(store, ADMIN).total == 0
        assert site.command(*upload).returncode == 0
        shutil.move(store.files.folder, tmp_path / "own")  # A move takes the mark along.
        assert site.command("audit", "verify", **own).returncode == 0
        with pytest.raises(StoreError, match="own files"):
            stored_run(store)
        assert site.command("migrate", "--adopt-files").returncode == 0
        assert site.command(*upload).returncode == 0
        assert verification.verify(store, ADMIN).verified
        assert site.command("runs", **own).returncode == 1


def test_an_upgraded_database_takes_only_the_folder_that_holds_its_files(tmp_path):
    with new_store("postgresql", tmp_path / "team") as store:
        stored_run(store)
        execute(store, "DELETE FROM file_store")
        with pytest.raises(StoreError, match="own files"):
            Store.open(dataclasses.replace(store.configuration, home=tmp_path / "own"))
        with Store.open(store.configuration) as again:
            assert stored_run(again)
