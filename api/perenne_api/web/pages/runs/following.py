"""Finding runs, following them, and what can be done to one."""

from typing import Any

from perenne.studies.core.kinds import study_kind_names
from perenne_api.services import analysis_of_change, reruns, studies, what_if
from perenne_api.web.addresses import address
from perenne_api.web.routing import BOTH, POST, Route
from perenne_api.web.tables import grids, log_words
from perenne_api.web.visit import Answer, Visit
from perenne_db.closings.reading import is_official
from perenne_db.contents import queue, results, runs, tags
from perenne_db.evidence import reviews
from perenne_db.paging import Window

RUN = "/runs/{run:str}"
_LOG_LINES = 200


def run_page(visit: Visit, template: str, run: runs.RunDetail, **values: Any) -> Answer:
    """A page under the run's heading."""
    return visit.page(
        template,
        run=run,
        official=is_official(visit.store, run),
        has_what_if=run.kind == what_if.KIND or what_if.values_a_company(run.kind),
        tags=tags.tags_of(visit.store, visit.actor, [run.run])[run.run],
        **values,
    )


def listing(visit: Visit) -> Answer:
    found = runs.list_runs(
        visit.store,
        visit.actor,
        visit.window(),
        status=visit.choice("status", runs.Status),
        review=visit.choice("review", reviews.State),
        valuation_date=visit.date("valuation_date"),
        **visit.filters("search", "kind", "entity", "tag", "dataset"),
    )
    shown = [run.run for run in found.items]
    return visit.page(
        "runs/list.html",
        runs=found,
        tags=tags.tags_of(visit.store, visit.actor, shown),
        ratios=runs.metric_of(visit.store, visit.actor, shown, "solvency_ratio"),
        kinds=[*study_kind_names(), analysis_of_change.KIND, what_if.KIND],
    )


def progress(visit: Visit, run: runs.RunDetail) -> Answer:
    """A run's stage or its faults, and the end of its log."""
    total = runs.get_log(visit.store, visit.actor, run.run, Window(1)).total
    last = Window(_LOG_LINES, max(total - _LOG_LINES, 0))
    lines = runs.get_log(visit.store, visit.actor, run.run, last)
    faults = runs.faults_of(visit.store, visit.actor, run.run) if run.faults else []
    return run_page(visit, "runs/log.html", run, log=lines, faults=faults, logged=log_words.worded)


def log(visit: Visit, run: str) -> Answer:
    return progress(visit, visit.run(run))


def review(visit: Visit, run: str) -> Answer:
    store, actor = visit.store, visit.actor
    if visit.posted:
        with visit.attempt():
            if "tags" in visit.form:
                tags.set_tags(store, actor, run, visit.typed("tags").split(","))
            else:
                decision: reviews.Decision = visit.choice("decision", reviews.Decision) or "submit"
                runs.review_run(store, actor, run, decision, visit.typed("comment"))
            return visit.redirect(address("runs", run, "review"))
    found = visit.run(run)
    steps = reviews.next_steps(actor, found.author, found.reviews)
    decisions = steps if found.status == "succeeded" else []
    return run_page(visit, "runs/review.html", found, decisions=decisions)


def cancel(visit: Visit, run: str) -> Answer:
    queue.cancel(visit.store, visit.actor, run)
    return visit.redirect(address("runs", run))


def rerun(visit: Visit, run: str) -> Answer:
    request = studies.rerun_of(visit.store, visit.actor, run)
    again = results.enqueue(visit.store, visit.actor, request)
    return visit.redirect(address("runs", again, "reproduction"))


def reproduction(visit: Visit, run: str) -> Answer:
    found = visit.run(run)
    if found.status != "succeeded":
        return progress(visit, found)
    verdict = reruns.reproduction(visit.store, visit.actor, run)
    gaps = [
        (gap.what, grids.plain_values(visit, [gap.original, gap.rerun, gap.relative_gap]))
        for gap in sorted(verdict.differences, key=lambda gap: gap.rounding)
    ]
    machine = [(each.key, grids.plain_values(visit, each.values)) for each in verdict.machine]
    shown = {"verdict": verdict, "gaps": gaps, "machine": machine}
    return run_page(visit, "runs/reproduction.html", found, **shown)


PAGES = [
    Route("/runs", listing),
    Route(f"{RUN}/log", log),
    Route(f"{RUN}/review", review, BOTH),
    Route(f"{RUN}/cancel", cancel, POST, "analyst"),
    Route(f"{RUN}/rerun", rerun, POST, "analyst", heavy=True),
    Route(f"{RUN}/reproduction", reproduction, heavy=True),
]
