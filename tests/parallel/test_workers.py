"""Tasks in child processes, the journal around them, and the estimate of a long study."""

import operator
import os
import time

import psutil
import pytest

from perenne.errors import InputError
from perenne.findings import Finding
from perenne.formats.settings import parse_change
from perenne.parallel.duration import announced
from perenne.parallel.engine import Engine
from perenne.parallel.journal import Journal
from perenne.parallel.workers import TASKS_AHEAD, journalled, workers_of

TWO, LONG = Engine(threads=2), 1e3


def test_long_work_goes_to_processes_and_short_work_stays():
    for seconds, is_here in ((LONG, False), (1.0, True)):
        with workers_of(TWO, seconds) as workers:
            assert (workers.submit(os.getpid).result() == os.getpid()) == is_here
            assert workers.count == (1 if is_here else 2)


def test_a_process_keeps_what_is_shared_and_takes_an_earlier_result():
    with workers_of(TWO, LONG) as workers:
        shared = workers.share([1, 2, 3])
        popped = [workers.submit(list.pop, shared).result() for _ in range(3)]
        assert min(popped) < 3
        assert workers.submit(operator.mul, workers.submit(operator.add, 1, 2), 5).result() == 15


def test_a_fault_comes_back_as_itself_and_a_death_is_reported():
    with workers_of(TWO, LONG) as workers:
        with pytest.raises(InputError, match="--set"):
            workers.submit(parse_change, "no equals sign", "--set").result()
        with pytest.raises(ChildProcessError, match="ended with code 3"):
            workers.submit(os._exit, 3).result()


def test_leaving_kills_the_work_under_way():
    with workers_of(TWO, LONG) as workers:
        child = workers.submit(os.getpid).result()
        tasks = [workers.submit(time.sleep, 3600) for _ in range(5)]
    assert not psutil.pid_exists(child)
    assert all(task.cancelled() or task.exception() for task in tasks)


def test_jobs_are_taken_a_few_at_a_time_and_never_done_twice(tmp_path, monkeypatch):
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path))
    journal, taken, done = Journal(TWO, {}), [], []

    def jobs():
        for number in range(100):
            taken.append(number)
            yield ("square", number), (lambda n: done.append(n) or n * n, number)

    with workers_of(TWO) as workers:
        results = journalled(workers, journal, jobs(), lambda: None)
        first = dict(next(results) for _ in range(30))
    assert len(taken) <= 30 + 2 * TASKS_AHEAD
    done.clear()
    with workers_of(TWO) as workers:
        found = dict(journalled(workers, journal, jobs(), lambda: None))
    assert found == {("square", n): n * n for n in range(100)}
    assert sorted(done) == [n for n in range(100) if ("square", n) not in first]


def test_a_study_of_hours_says_so_at_once_and_then_counts_down():
    said = []
    announced(lambda _, stage: said.append(stage), 1000.0, 2, "paths")(0.5, "Paths")
    assert said == ["Paths"]
    announced(lambda _, stage: said.append(stage), 6 * 3600.0, 2, "paths")(0.5, "Paths")
    assert isinstance(said[1], Finding)
    assert "about 3.0 hours on 2 cores" in said[1]
    assert said[2] == "Paths (about 1.5 hours left)"
