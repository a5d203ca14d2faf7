from concurrent.futures import ThreadPoolExecutor

import pytest

from perenne.messages import Message
from perenne_db.access import Actor
from perenne_db.contents import queue, results, runs
from perenne_db.errors import Conflict, Forbidden
from perenne_db.evidence import audit, verification
from perenne_db.store import Store
from tests.db.stores import ADMIN, ANALYST, execute, outcome, request


def expire(store):
    execute(store, "UPDATE runs SET held_until = 0")


def actions(store, run):
    return [event.action for event in audit.list_events(store, ADMIN, subject=f"run:{run}").items][
        ::-1
    ]


def test_the_reason_for_giving_a_run_back_may_be_a_message(store):
    results.enqueue(store, ANALYST, request())
    queue.give_back(store, queue.take(store, "worker"), Message("the file store did not answer"))
    (event,) = audit.list_events(store, ADMIN, action="run.requeued").items
    assert event.details == {"reason": "the file store did not answer"}


def test_each_run_is_taken_by_one_worker(store):
    queued = [results.enqueue(store, ANALYST, request()) for _ in range(12)]

    def take_all(number):
        with Store.open(store.configuration) as own:
            return [lease.run for lease in iter(lambda: queue.take(own, f"worker:{number}"), None)]

    with ThreadPoolExecutor(4) as pool:
        taken = [run for share in pool.map(take_all, range(4)) for run in share]
    assert sorted(taken) == sorted(queued)


def test_a_late_worker_cannot_publish_renew_or_fail_a_run(store):
    run = results.enqueue(store, ANALYST, request())
    late = queue.take(store, "worker:late")
    assert queue.take(store, "worker:next") is None
    expire(store)
    present = queue.take(store, "worker:next")
    assert not queue.renew(store, late, 0.5, "Projecting")
    assert not results.publish(store, late, "life", outcome(scr=1.0))
    queue.fail(store, late, "too late")
    assert results.publish(store, present, "life", outcome(scr=2.0))
    assert not results.publish(store, present, "life", outcome(scr=3.0))
    assert runs.get_run(store, ANALYST, run).metrics["scr"] == 2.0
    assert actions(store, run) == ["run.created", "run.started", "run.started", "run.succeeded"]
    assert verification.verify(store, ADMIN).verified


def test_renewing_keeps_the_run_and_shows_its_progress(store):
    run = results.enqueue(store, ANALYST, request())
    lease = queue.take(store, "worker:1")
    expire(store)
    assert all(queue.renew(store, lease, share, "Projecting") for share in (0.25, 0.5))
    assert queue.take(store, "worker:2") is None
    assert runs.get_run(store, ANALYST, run).progress == 0.5
    assert [line.message for line in runs.get_log(store, ANALYST, run).items][2:] == ["Projecting"]


def test_a_run_that_loses_three_workers_fails(store):
    run = results.enqueue(store, ANALYST, request())
    for _ in range(3):
        assert queue.take(store, "worker").run == run
        expire(store)
    assert queue.take(store, "worker") is None
    assert "tried 3 times" in runs.get_run(store, ANALYST, run).error


def test_stopping_a_worker_uses_up_no_attempt(store):
    run = results.enqueue(store, ANALYST, request())
    for _ in range(5):
        queue.give_back(store, queue.take(store, "worker"), "stopped", counts=False)
    assert runs.get_run(store, ANALYST, run).status == "queued"


def test_a_run_is_cancelled_at_any_stage_before_its_end(store):
    running, waiting, done = (results.enqueue(store, ANALYST, request()) for _ in range(3))
    lease = queue.take(store, "worker")
    with pytest.raises(Forbidden, match="only its author"):
        queue.cancel(store, Actor("colleague", "analyst", ("life",)), running)
    for run in (running, waiting, waiting):
        queue.cancel(store, ANALYST, run)
    assert not results.publish(store, lease, "life", outcome())
    assert results.publish(store, queue.take(store, "worker"), "life", outcome())
    with pytest.raises(Conflict, match="already succeeded"):
        queue.cancel(store, ANALYST, done)
    assert actions(store, waiting) == ["run.created", "run.cancelled"]
    assert runs.get_run(store, ANALYST, running).metrics == {}


def test_a_key_makes_a_repeated_submission_safe(store):
    def submit(digest, actor=ANALYST):
        return results.enqueue(store, actor, request(), results.Idempotency("closing", digest))

    with ThreadPoolExecutor(4) as pool:
        (run,) = set(pool.map(submit, ["same"] * 8))
    with pytest.raises(Conflict, match="different request"):
        submit("other")
    assert submit("same", ADMIN) != run
