"""A run's results by product, fund and year."""

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.reports.content import Section, Table
from perenne_api.web.pages.runs.following import RUN, run_page
from perenne_api.web.routing import Route
from perenne_api.web.tables import breakdowns, words, workbooks
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import results
from perenne_db.errors import NotFound


def breakdown(visit: Visit, run: str) -> Answer:
    found, result = visit.run(run), results.browse_result(visit.store, visit.actor, run)
    views = {by: view for by, view in breakdowns.VIEWS.items() if view.needs in found.tables}
    by = visit.asked("by") or next(iter(views), "")
    if by not in views:
        raise NotFound(Message("the run {run} has no such breakdown", run=run))
    offered = {key: breakdowns.choices(result, key) for key in views[by].filters}
    chosen = {key: visit.asked(key) for key in offered}
    for key, value in chosen.items():
        if value and value not in offered[key]:
            raise InputError(Fault(key, visit.say("is not one of the choices"), value=value))
    blocks = list(views[by].blocks(result, breakdowns.Chosen(**chosen)))
    if visit.asked("format") == "xlsx":
        sheets = workbooks.of_sections([Section(by, "", blocks)], visit.language)
        name = "-".join(filter(None, (run, by, *chosen.values())))
        return workbooks.response(list(sheets), name)
    filters = {
        key: {name: words.cell("", key, name, visit.language) for name in names}
        for key, names in offered.items()
        if len(names) > 1
    }
    return run_page(
        visit,
        "runs/breakdown.html",
        found,
        by=by,
        views=views,
        filters=filters,
        empty=not any(len(block.frame) for block in blocks if isinstance(block, Table)),
        sections=visit.drawn([Section(by, "", blocks)]),
    )


PAGES = [Route(f"{RUN}/results", breakdown, heavy=True)]
