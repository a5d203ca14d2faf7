"""`/health` says that the server lives; `/ready`, that a study would get through."""

import shutil

import anyio

from perenne_api.http import readiness
from tests.api.processes import answer, until


def test_ready_needs_a_live_worker_and_files_that_can_be_written(site):
    server = site.serve("--workers", "0")
    client = site.client(server)

    def wrong():
        response = client.get(f"{server.url}/ready")
        found = {name: said for name, said in response.json()["checks"].items() if said != "ok"}
        assert response.status_code == (503 if found else 200)
        return found

    assert wrong() == {"workers": "none is alive"}
    worker = site.start("worker")
    until(lambda: wrong() == {})
    marks = site.store.files.folder / "marks"
    shutil.rmtree(marks)
    marks.touch()  # A plain file where a folder should be fails every write, even root's.
    until(lambda: wrong() == {"files": "cannot be used"})
    marks.unlink()
    worker.kill()
    until(lambda: wrong() == {"workers": "none is alive"})
    assert answer(client.get(f"{server.url}/health")) == {"status": "ok"}


def test_a_disk_that_is_nearly_full_is_not_ready(site, monkeypatch):
    monkeypatch.setattr(readiness, "LEAST_FREE_MB", 10**12)
    found = anyio.run(readiness.Probe(site.store).readiness)
    assert (found.status, found.checks["disk"][:13]) == ("not ready", "has less than")
