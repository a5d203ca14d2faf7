"""Home: the ratio against the appetite, what moved it, the worst stresses, and what awaits."""

from perenne_api.services import studies
from perenne_api.web.addresses import address
from perenne_api.web.pages.home import awaiting, guide, position
from perenne_api.web.pages.runs.links import of_metric
from perenne_api.web.routing import POST, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import results, runs
from perenne_db.paging import Window

_FEW = Window(6)


def home(visit: Visit) -> Answer:
    store, actor = visit.store, visit.actor
    standings = {entity: position.standing_of(visit, entity) for entity in visit.entities()}
    own = visit.entity()
    if not (visit.asked("entity") or visit.posted):  # An admin's own entity may have nothing.
        own = next((e for e in (own, *standings) if e in standings and standings[e].figure), own)
    standing = standings.get(own) or position.standing_of(visit, own)
    beginning = not (standing.figure and standing.figure.closing)
    return visit.page(
        "home/home.html",
        entity=own,
        standings=standings,
        standing=standing,
        position=position.highlights_of(visit, standing),
        guide=guide.guide_for(visit, own) if beginning and actor.holds("analyst") else None,
        tasks=awaiting.tasks_of(visit, _FEW),
        under_way=[runs.list_runs(store, actor, _FEW, status=s) for s in ("running", "queued")],
        recent=runs.list_runs(store, actor, _FEW),
        of_metric=of_metric,
    )


def start(visit: Visit) -> Answer:
    with visit.attempt():
        guide.first_valuation(visit)
        return visit.redirect(address(entity=visit.entity()))
    return home(visit)


def load_example(visit: Visit) -> Answer:
    label = visit.say("Fictional example insurer")
    request = studies.example_of(visit.store, visit.actor, "valuation", label, visit.entity())
    return visit.redirect(address("runs", results.enqueue(visit.store, visit.actor, request)))


PAGES = [
    Route("/", home),
    Route("/start", start, POST, "analyst", heavy=True),
    Route("/example", load_example, POST, "analyst", heavy=True),
]
