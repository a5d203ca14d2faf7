"""A calculation that freezes, or never ends, does not keep its run or its worker."""

import psutil

from perenne_db.contents import runs
from tests.api.toy_sites import open_gate, reaches, submit
from tests.db.stores import ADMIN


def test_a_frozen_calculation_is_killed_and_its_run_tried_again(site):
    worker, run = site.start("worker", PERENNE_STALL_SECONDS="5"), submit(site, gate="gate")
    first = reaches(site, run, stage="Waiting").attempts
    (calculator,) = psutil.Process(worker.pid).children()
    calculator.suspend()
    open_gate(site)
    assert reaches(site, run, status="succeeded").attempts > first
    assert not calculator.is_running()
    log = [line.message for line in runs.get_log(site.store, ADMIN, run).items]
    assert "Queued again: the calculation gave no sign of life for 5 s" in log


def test_a_run_that_passes_its_time_limit_fails_at_once_and_frees_the_worker(site):
    site.start("worker", PERENNE_RUN_SECONDS="1")
    failed = reaches(site, submit(site, gate="never"), status="failed")
    assert (failed.attempts, failed.error) == (1, "it took longer than the limit of 1 s")
    following = submit(site, gate="never")
    assert reaches(site, following, status="failed").attempts == 1
