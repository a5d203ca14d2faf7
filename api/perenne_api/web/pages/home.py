"""The approved position, the runs under way, and what awaits review."""

from dataclasses import dataclass

from markupsafe import Markup

from perenne_api.reports.content import Block, Figures, Listing, Section, Value
from perenne_api.reports.parts.solvency import figures_of, scr_waterfall
from perenne_api.services import studies
from perenne_api.web.addresses import address
from perenne_api.web.pages.links import links_of
from perenne_api.web.routing import POST, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db import results, runs, versions
from perenne_db.paging import Window

_FEW = Window(6)
_CLOSINGS = 5


@dataclass(frozen=True)
class _Position:
    run: runs.RunDetail
    figures: Markup


def home(visit: Visit) -> Answer:
    store, actor = visit.store, visit.actor
    approved = runs.approved_positions(store, actor)
    recent = runs.list_runs(store, actor, _FEW)
    return visit.page(
        "home.html",
        positions=[_position(visit, dated) for dated in approved.values()],
        under_way=[runs.list_runs(store, actor, _FEW, status=s) for s in ("running", "queued")],
        runs=runs.list_runs(store, actor, _FEW, to_review=True),
        versions=versions.list_versions(store, actor, _FEW, to_review=True),
        recent=recent,
        empty=not recent.total,
    )


def _position(visit: Visit, dated: list[str]) -> _Position:
    *earlier, run = (visit.run(each) for each in dated[-_CLOSINGS:])
    figures = figures_of(
        run.metrics, solvency_ratio="ratio", own_funds="euro", scr="euro", mcr="euro"
    )
    blocks: list[Block] = [Figures(figures)]
    if "scr_tree" in run.tables:
        tree = results.load_table(visit.store, visit.actor, run.run, "scr_tree")
        blocks.append(scr_waterfall(tree, "euro"))
    if earlier:
        rows = [
            (
                Value(each.valuation_date),
                *(Value(each.metrics.get(name), "euro") for name in ("own_funds", "scr")),
                Value(each.metrics.get("solvency_ratio"), "ratio"),
            )
            for each in (run, *reversed(earlier))
        ]
        headings = ("Valuation date", "Eligible own funds", "SCR", "Solvency ratio")
        blocks.append(Listing("Approved closings", headings, rows))
    section = Section(f"position-{run.run}", "", blocks)
    return _Position(run, visit.drawn([section], links_of(run)))


def load_example(visit: Visit) -> Answer:
    label = visit.say("Fictional example insurer")
    request = studies.example(visit.store, visit.actor, label, visit.entity())
    return visit.redirect(address("runs", results.enqueue(visit.store, visit.actor, request)))


PAGES = [Route("/", home), Route("/example", load_example, POST, "analyst", heavy=True)]
