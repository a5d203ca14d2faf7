"""Change an assumption, the allocation or the market, and see the ratio beside the base's."""

import time

from perenne.messages import Message
from perenne.studies.valuing.what_if import Question
from perenne_api.reports.kinds import what_if as report
from perenne_api.services import downloads, what_if
from perenne_api.web.addresses import address
from perenne_api.web.forms.studies.question import QuestionForm
from perenne_api.web.pages.runs.following import RUN, run_page
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.tables import log_words
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import results, runs
from perenne_db.errors import Conflict, NotFound

_PATIENCE = {"queued": 0.5, "running": 4.0}
"""Seconds for which the page waits for an answer. After that it follows the run's progress."""
_GLANCE_SECONDS = 0.03


def ask(visit: Visit, run: str) -> Answer:
    store, actor, base = visit.store, visit.actor, visit.run(run)
    if base.kind == what_if.KIND:
        return visit.redirect(address("runs", base.study["base"]["run"], "what-if", answer=run))
    runs.require_result(run, base.status)
    if not what_if.values_a_company(base.kind):
        raise Conflict(Message("a what-if needs a run that values a company"))
    answer = _answer(visit, base) if not visit.posted else None
    form = QuestionForm(visit, base, what_if.question_of(answer.study) if answer else Question())
    if visit.posted and not visit.typed("add"):
        with visit.attempt():
            asked = results.enqueue(store, actor, what_if.request(store, actor, base, *form.read()))
            _await(visit, asked)
            return visit.redirect(address("runs", run, "what-if", answer=asked))
    sections = []
    if answer and answer.status == "succeeded":
        sections = report.sections(downloads.run_view(store, actor, answer.run))
    earlier = what_if.asked_of(store, actor, run)
    return run_page(
        visit,
        "studies/what_if.html",
        base,
        form=form,
        answer=answer,
        headline=visit.drawn(sections[:1]),
        details=visit.drawn(sections[1:]),
        faults=runs.faults_of(store, actor, answer.run) if answer and answer.faults else [],
        earlier=earlier,
        ratios=runs.metric_of(store, actor, [each.run for each in earlier], "solvency_ratio"),
        logged=log_words.worded,
    )


def _answer(visit: Visit, base: runs.RunDetail) -> runs.RunDetail | None:
    if not visit.asked("answer"):
        return None
    answer = visit.run(visit.asked("answer"))
    if answer.kind != what_if.KIND or answer.study["base"]["run"] != base.run:
        raise NotFound(Message("there is no run {run}", run=answer.run))
    return answer


def _await(visit: Visit, run: str) -> None:
    """A quick answer is shown as soon as it is stored, not at the page's next refresh."""
    began = time.monotonic()
    while True:
        with visit.store.reading() as connection:
            status = runs.find(connection, visit.actor, run).status
        if time.monotonic() - began >= _PATIENCE.get(status, 0.0):
            return
        time.sleep(_GLANCE_SECONDS)


PAGES = [Route(f"{RUN}/what-if", ask, BOTH, "analyst", heavy=True)]
