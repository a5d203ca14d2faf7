"""The list of closings, and one closing's figures, checklist and runs."""

import calendar
import datetime
from typing import Literal

from perenne.errors import Fault, InputError
from perenne_api.reports.content import Figure, Figures, Section, Text, Value
from perenne_api.reports.words.labels import label, metric_unit
from perenne_api.services.closings import deciding, dossier, preparing, running
from perenne_api.services.closings.dossier import ClosingDetail
from perenne_api.web.addresses import address, of_closing
from perenne_api.web.pages.closings.common import CLOSING, closing_page, found, to, typed_date
from perenne_api.web.pages.runs.links import links_of
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db.closings import official, people, preparation, reading
from perenne_db.closings.approvals import can_be_official
from perenne_db.closings.model import VALUATION
from perenne_db.contents import runs
from perenne_db.paging import Window

Action = Literal["open", "run", "use", "drop", "accept", "decline", "discard"]
_VARIANTS = Window(20)


def listing(visit: Visit) -> Answer:
    store, actor = visit.store, visit.actor
    if visit.posted:
        with visit.attempt():
            opened = preparing.open_closing(store, actor, typed_date(visit), visit.entity())
            if run := visit.typed("run"):
                official.use(store, actor, opened.date, run, entity=opened.entity)
                return visit.redirect(of_closing(opened))
            return visit.redirect(of_closing(opened, "inputs"))
    closings = reading.list_closings(store, actor, visit.window(), **visit.filters("entity"))
    latest = closings.items[0].date if closings.items else None
    return visit.page("closings/list.html", closings=closings, suggested=_next_date(latest))


def _next_date(last: datetime.date | None) -> datetime.date:
    """The end of the quarter after the last closing, or else the last year's end."""
    if last is None:
        return datetime.date(datetime.date.today().year - 1, 12, 31)
    after = last + datetime.timedelta(1)
    month = 3 * ((after.month + 2) // 3)
    return datetime.date(after.year, month, calendar.monthrange(after.year, month)[1])


def overview(visit: Visit, entity: str, date: str) -> Answer:
    store, actor, closing = visit.store, visit.actor, found(visit, entity, date)
    if visit.posted:
        with visit.attempt():
            return _act(visit, closing)
    named = {each.run for each in closing.nominations if each.state in ("official", "proposed")}
    same = runs.list_runs(
        store, actor, _VARIANTS, entity=entity, valuation_date=closing.date, status="succeeded"
    )
    variants = [run for run in same.items if run.run not in named and can_be_official(run.kind)]
    shown = [*filter(None, (each.run for each in closing.nominations)), *(r.run for r in variants)]
    proposed = closing.named("proposed")
    with store.reading() as connection:
        own = actor.name in people.makers(connection, proposed.values())
        alone = people.works_alone(connection, actor, entity)
    return closing_page(
        visit,
        "overview",
        closing,
        figures=figures_of(visit, closing),
        due=running.due(store, closing),
        proposed=proposed,
        own_proposal=own,
        alone=alone,
        variants=variants,
        ratios=runs.metric_of(store, actor, shown, "solvency_ratio"),
    )


def figures_of(visit: Visit, closing: ClosingDetail) -> str:
    """The headline figures, each with the last closing's."""
    if VALUATION not in closing.official:
        return ""
    before: dict[str, float] = {}
    if closing.last_closing:
        last = reading.get_closing(visit.store, visit.actor, closing.last_closing, closing.entity)
        before = visit.run(last.runs[VALUATION]).metrics

    def figure(name: str) -> Figure:
        unit = metric_unit(name)
        then = {"date": Value(closing.last_closing), "figure": Value(before.get(name), unit)}
        note = Text("{figure} at {date}", then) if name in before else ""
        return Figure(label(name), closing.metrics[name], unit, note)

    shown = [figure(name) for name in dossier.HEADLINE[:5] if name in closing.metrics]
    links = links_of(visit.run(closing.official[VALUATION]))
    return visit.drawn([Section("figures", "", [Figures(shown)])], links)


def _act(visit: Visit, closing: ClosingDetail) -> Answer:
    store, actor, date, entity = visit.store, visit.actor, closing.date, closing.entity
    reason = visit.typed("reason")
    action: Action = visit.choice("action", Action) or "run"
    if action == "open":
        preparing.open_closing(store, actor, date, entity)
    elif action == "run":
        only = [key.removeprefix("only.") for key in visit.form if key.startswith("only.")]
        if not only and "choosing" in visit.form:
            raise InputError(Fault("", visit.say("Tick at least one study")))
        running.enqueue(store, actor, date, only, reason, entity)
    elif action == "use":
        official.use(store, actor, date, visit.typed("run"), reason, entity)
    elif action == "drop":
        official.drop(store, actor, date, visit.typed("kind"), reason, entity)
    elif action == "discard":
        preparation.discard(store, actor, date, reason, entity)
        return visit.redirect(address("closings"))
    else:
        alone, seal = bool(visit.typed("alone")), visit.typed("seal")
        deciding.decide(
            store, actor, date, action, visit.typed("comment"), entity, alone=alone, seal=seal
        )
    return to(visit, closing)


PAGES = [Route("/closings", listing, BOTH), Route(CLOSING, overview, BOTH, heavy=True)]
