"""What awaits one user: closings to sign, decide on or finish, then runs and data to review."""

from dataclasses import dataclass

from perenne_api.web.addresses import address, of_closing, of_version
from perenne_api.web.visit import Visit
from perenne_db.closings import checklist, people, reading, signing
from perenne_db.closings.model import Closing
from perenne_db.contents import runs, versions
from perenne_db.paging import Window

_UNSIGNED = 12


@dataclass(frozen=True)
class Task:
    what: str
    target: str
    detail: str


@dataclass(frozen=True)
class Tasks:
    shown: list[Task]
    total: int


def tasks_of(visit: Visit, window: Window) -> Tasks:
    store, actor = visit.store, visit.actor
    tasks = of_closings(visit, mine=True, preparing=True)
    reviewed = runs.list_runs(store, actor, window, to_review=True)
    stored = versions.list_versions(store, actor, window, to_review=True)
    total = len(tasks) + reviewed.total + stored.total
    for run in reviewed.items:
        what = visit.say("Review {subject}", subject=run.label or visit.name(run.kind))
        tasks.append(Task(what, address("runs", run.run, "review"), run.author))
    for version in stored.items:
        what = visit.say("Review {subject}", subject=version.reference)
        tasks.append(Task(what, of_version(version, "review"), version.author))
    return Tasks(tasks[: window.limit], total)


def of_closings(visit: Visit, *, mine: bool, preparing: bool = False) -> list[Task]:
    """Those that await a decision: this user's, if `mine`. `preparing` adds the unfinished."""
    actor, found = visit.actor, []
    with visit.store.reading() as connection:
        for closing in reading.unsigned(connection, actor, _UNSIGNED):
            proposed = closing.named("proposed").values()
            deciding = actor.holds("reviewer") and actor.name not in people.makers(
                connection, proposed
            )
            if closing.state == "submitted":
                if not mine or "sign" in signing.next_steps(connection, actor, closing):
                    what = visit.say("Sign the closing of {date}", date=closing.date)
                    found.append(_task(closing, what, closing.steps[-1].author, "review"))
            elif proposed and (deciding or not mine):
                what = visit.say("Decide on a replacement at {date}", date=closing.date)
                found.append(_task(closing, what, next(iter(proposed)).author))
            elif preparing and actor.holds("analyst"):
                last = checklist.last_closing(connection, closing)
                left = checklist.obstacles(checklist.points(connection, actor, closing, last))
                state = (
                    visit.say("Left to do: {count}", count=len(left))
                    if left
                    else visit.say("Ready")
                )
                state = visit.name("rejected") if closing.state == "rejected" else state
                what = visit.say("Finish the closing of {date}", date=closing.date)
                found.append(_task(closing, what, state))
    return found


def _task(closing: Closing, what: str, detail: str, *page: str) -> Task:
    return Task(what, of_closing(closing, *page), f"{closing.company or closing.entity} · {detail}")
