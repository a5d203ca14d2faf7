"""Interrupted studies, and a real Dask scheduler with worker processes, on loopback alone."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from polars.testing import assert_frame_equal

from perenne import engine_version
from perenne.errors import InputError
from perenne.orsa import schedule
from perenne.parallel import cluster
from perenne.parallel.engine import Engine
from perenne.parallel.workers import workers_of
from tests.support import unavailable

STUDY = {"pathways": ["delayed_transition"], "horizon": 2028}
TASKS = 8
"""The opening date, three years on two pathways, and the add-on."""


class Cancelled(Exception):
    pass


def after(count, action):
    """A progress callback that acts once, when so many tasks have finished."""
    pending = [action]

    def progress(share, stage):
        if pending and stage.startswith("Valued") and int(stage.split()[1]) >= count:
            pending.pop()()

    return progress


def cancel():
    raise Cancelled


def assert_same(result, expected):
    assert result.metrics == pytest.approx(expected.metrics, rel=1e-10)
    assert result.warnings == expected.warnings
    assert list(result.tables) == list(expected.tables)
    for name in (
        "solvency_path",
        "orsa_figures",
        "orsa_accounts",
        "sector_losses",
        "climate_add_ons",
    ):
        assert_frame_equal(result.tables[name], expected.tables[name], rel_tol=1e-10, abs_tol=1e-6)


@pytest.fixture(scope="module")
def local(example):
    return example.run(**STUDY)


def test_a_cancelled_study_resumes_from_its_finished_dates(example, local, monkeypatch):
    unfinished = example.folder / "home" / "unfinished"
    assert list(unfinished.iterdir()) == []
    with pytest.raises(Cancelled):
        example.run(progress=after(4, cancel), **STUDY)
    damaged, *kept = sorted(unfinished.glob("*/*.json"))
    assert 3 <= len(kept) < TASKS - 2
    damaged.write_text(damaged.read_text().replace('"scr": ', '"scr": 1'))
    for other in ({"scenarios__seed": 2}, {"inputs__curve": "builtin:illustrative"}):
        stages = []
        with pytest.raises(Cancelled):
            example.run(
                progress=lambda _, stage, seen=stages: (
                    seen.append(stage),
                    "Valued" in stage and cancel(),
                ),
                **STUDY | other,
            )
        assert stages[-1] == f"Valued 0 of {TASKS}"

    valued, real = [], schedule.solvency_at
    monkeypatch.setattr(schedule, "solvency_at", lambda *given: valued.append(1) or real(*given))
    monkeypatch.setattr("perenne.studies.orsa.solvency_at", schedule.solvency_at)
    assert_same(example.run(engine__threads=2, **STUDY), local)
    assert len(valued) == TASKS - 1 - len(kept)
    assert list(unfinished.iterdir()) == []


@pytest.fixture(scope="module")
def client():
    try:
        import distributed
    except ImportError:
        unavailable("dask.distributed is not installed")
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as scheduler,
        distributed.Client(scheduler, set_as_default=False) as connected,
    ):
        yield connected


@contextmanager
def worker(client, folder, **variables):
    """A process of its own, in an empty folder, that has none of the study's files."""
    folder.mkdir(exist_ok=True)
    before = set(client.nthreads())
    options = (
        "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
    )
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            client.scheduler.address,
            *options.split(),
            "--local-directory",
            str(folder),
        ],
        cwd=folder,
        env=os.environ | {"PERENNE_HOME": str(folder / "home")} | variables,
        stderr=subprocess.DEVNULL,
    )
    try:
        client.wait_for_workers(len(before) + 1, timeout=60)
        yield process
    finally:
        process.kill()
        process.wait()
        while set(client.nthreads()) - before:
            time.sleep(0.01)


def test_a_cluster_gives_the_local_figures_even_if_a_worker_is_killed(
    example, local, client, tmp_path
):
    there = {"engine__scheduler": client.scheduler.address}
    with worker(client, tmp_path / "one"):
        with worker(client, tmp_path / "two") as doomed:
            assert_same(example.run(**STUDY, **there), local)
            assert_same(example.run(progress=after(2, doomed.kill), **STUDY, **there), local)
            assert doomed.poll() is not None
        with _tasks(client) as names:
            plain = example.run("valuation", **there)
        assert len(names) == 1
        assert plain.metrics["scr"] == pytest.approx(local.metrics["scr"], rel=1e-10)
        with pytest.raises(InputError, match=r"output\.replay"):
            example.run("valuation", output__replay=[99], **there)
    assert not list(tmp_path.glob("*/home"))


@contextmanager
def _tasks(client):
    """The tasks that the scheduler saw within the block."""
    log, names = client.cluster.scheduler.transition_log, set()
    before = {transition.key for transition in list(log)}
    yield names
    names.update({transition.key for transition in list(log)} - before)


def test_a_worker_of_another_engine_is_refused_whenever_it_joins(example, client, tmp_path):
    other = shutil.copytree(
        engine_version.PACKAGE,
        tmp_path / "other" / "perenne",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (other / "patch.py").write_text("")
    address, message = (
        client.scheduler.address,
        r"the worker tcp://127\.0\.0\.1:\d+ runs the engine",
    )
    with (
        worker(client, tmp_path / "ours") as ours,
        workers_of(Engine(scheduler=address)) as workers,
        worker(client, tmp_path / "theirs", PYTHONPATH=str(other.parent)),
    ):
        with pytest.raises(InputError, match=message):
            example.run(engine__scheduler=address, **STUDY)
        ours.kill()
        with pytest.raises(InputError, match=message):
            workers.result(workers.submit(engine_version.source_hash))


def test_a_scheduler_with_no_worker_is_reported(example, client, monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.2)
    with pytest.raises(InputError, match="has no worker"):
        example.run("valuation", engine__scheduler=client.scheduler.address)
