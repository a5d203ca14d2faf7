"""Routes for closings."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any

import msgspec
from litestar import Response, Router, delete, get, patch, post, put
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.http import common, description, transfers
from perenne_api.http.common import AnyRequest, Caller, Entity, Filter, Paging, TheStore
from perenne_api.reports.documents import Format
from perenne_api.reports.words.language import Code
from perenne_api.services.closings import deciding, dossier, papers, preparing, running
from perenne_api.services.closings.dossier import ClosingDetail
from perenne_db.access import Actor
from perenne_db.closings import official, preparation, reading
from perenne_db.closings.model import Appetite, ClosingSummary, State
from perenne_db.contents import runs
from perenne_db.paging import Page
from perenne_db.store import Store

Date = FromPath[datetime.date]
ONE = "/{date:date}"


class ClosingOpening(common.Body, frozen=True):
    """The new closing starts from the entity's last one before this date."""

    date: datetime.date
    entity: common.Name | None = None


class ClosingWords(common.Body, frozen=True):
    """What is left out stays as it is."""

    company: str | None = None
    appetite: Appetite | None = None
    commentary: str | None = None


class ClosingPins(common.Body, frozen=True):
    """By role, a stored `name@version`, a `builtin:NAME`, or null to do without."""

    inputs: dict[str, str | None]


class ClosingStudyChanges(common.Body, frozen=True):
    """Dotted keys, as `run --set` takes them."""

    changes: dict[str, Any]


class ClosingLaunch(common.Body, frozen=True):
    """By default, every kind that is missing or outdated. To replace a run needs a `reason`."""

    only: Annotated[list[common.Name], msgspec.Meta(max_length=50)] = []
    reason: common.Text = ""


class ClosingChoice(common.Body, frozen=True):
    """The run to make official, or null to go without one of this kind."""

    run: common.Name | None
    reason: common.Text = ""


class ClosingAnswers(common.Body, frozen=True):
    """By the key of each finding."""

    answers: dict[str, common.Text]


class ClosingDecision(common.Body, frozen=True):
    """With the `seal` that was read, it is refused if the closing has changed since.

    `early` allows a signature before the closing's date.
    """

    decision: deciding.Decision
    comment: common.Text = ""
    alone: bool = False
    early: bool = False
    seal: common.Name | None = None


async def _after(
    request: AnyRequest,
    store: Store,
    actor: Actor,
    date: datetime.date,
    entity: str | None,
    work: Callable[[], object],
) -> ClosingDetail:
    def done() -> ClosingDetail:
        work()
        return dossier.detail(store, actor, date, entity)

    return await common.in_turn(request, done)


@get(sync_to_thread=True)
def list_closings(
    store: TheStore,
    actor: Caller,
    window: Paging,
    entity: Filter = None,
    standing: Annotated[State | None, QueryParameter(name="state")] = None,
) -> Page[ClosingSummary]:
    """Closings, the latest date first."""
    return reading.list_closings(store, actor, window, entity=entity, state=standing)


@post(role="analyst")
async def open_closing(
    request: AnyRequest, store: TheStore, actor: Caller, data: JSONBody[ClosingOpening]
) -> ClosingDetail:
    """Open a closing, with the last one's studies, assumptions, mappings, name and appetite."""
    where = (store, actor, data.date, data.entity)
    return await _after(request, *where, lambda: preparing.open_closing(*where))


@get(ONE, sync_to_thread=True)
def get_closing(
    store: TheStore,
    actor: Caller,
    date: Date,
    entity: Entity = None,
    language: FromQuery[Code] = "en",
) -> ClosingDetail:
    """A closing, with its figures, its checklist and the findings to answer."""
    return dossier.detail(store, actor, date, entity, language)


@patch(ONE, role="analyst", sync_to_thread=True)
def describe_closing(
    store: TheStore, actor: Caller, date: Date, data: JSONBody[ClosingWords], entity: Entity = None
) -> ClosingDetail:
    """Set the company's name, the risk appetite or the author's commentary."""
    preparation.describe(store, actor, date, entity, **msgspec.structs.asdict(data))
    return dossier.detail(store, actor, date, entity)


@delete(ONE, role="analyst", sync_to_thread=True)
def discard_closing(
    store: TheStore, actor: Caller, date: Date, entity: Entity = None, reason: Filter = None
) -> None:
    """Remove a closing that was never final. If it has a figure, a reviewer must say why."""
    preparation.discard(store, actor, date, reason or "", entity)


@put(
    f"{ONE}/logo",
    role="analyst",
    request_max_body_size=preparing.LARGEST_LOGO,
    operation_class=common.file_body("A PNG or JPEG image; nothing, to remove the logo"),
)
async def set_closing_logo(
    request: AnyRequest, store: TheStore, actor: Caller, date: Date, entity: Entity = None
) -> ClosingDetail:
    """Set the logo of the board paper."""
    content, where = await request.body(), (store, actor, date, entity)

    def work() -> None:
        preparation.describe(*where, logo=content and preparing.checked_logo("logo", content))

    return await _after(request, *where, work)


@patch(f"{ONE}/inputs", role="analyst")
async def pin_closing_inputs(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    date: Date,
    data: JSONBody[ClosingPins],
    entity: Entity = None,
) -> ClosingDetail:
    """Pin dataset versions by role. An input of one study alone is `KIND.ROLE`."""

    def work() -> None:
        preparing.pin(store, actor, date, data.inputs, entity)

    return await _after(request, store, actor, date, entity, work)


@patch(f"{ONE}/studies/{{kind:str}}", role="analyst")
async def change_closing_study(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    date: Date,
    kind: FromPath[str],
    data: JSONBody[ClosingStudyChanges],
    entity: Entity = None,
) -> ClosingDetail:
    """Change a study's settings, or add a kind. Its basis always follows the valuation's."""

    def work() -> None:
        preparing.change_study(store, actor, date, kind, data.changes, entity)

    return await _after(request, store, actor, date, entity, work)


@post(f"{ONE}/runs", role="analyst", status_code=202)
async def run_closing(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    date: Date,
    data: JSONBody[ClosingLaunch],
    entity: Entity = None,
) -> ClosingDetail:
    """Queue the valuation, the stresses, the ORSA and the analysis of change."""

    def work() -> None:
        running.enqueue(store, actor, date, data.only, data.reason, entity)

    return await _after(request, store, actor, date, entity, work)


@put(f"{ONE}/runs/{{kind:str}}", role="analyst", sync_to_thread=True)
def choose_closing_run(
    store: TheStore,
    actor: Caller,
    date: Date,
    kind: FromPath[str],
    data: JSONBody[ClosingChoice],
    entity: Entity = None,
) -> ClosingDetail:
    """Make a run official. If the kind has one already, this proposes its replacement."""
    if data.run is None:
        official.drop(store, actor, date, kind, data.reason, entity)
    elif runs.get_run(store, actor, data.run).kind == kind:
        official.use(store, actor, date, data.run, data.reason, entity)
    else:
        cause = Message("is not of the kind {kind}", kind=kind)
        raise InputError(Fault("run", cause, value=data.run))
    return dossier.detail(store, actor, date, entity)


@patch(f"{ONE}/answers", role="analyst", sync_to_thread=True)
def answer_closing_findings(
    store: TheStore,
    actor: Caller,
    date: Date,
    data: JSONBody[ClosingAnswers],
    entity: Entity = None,
) -> ClosingDetail:
    """Answer breaches, serious findings and failed checks in writing."""
    preparation.answer(store, actor, date, data.answers, entity)
    return dossier.detail(store, actor, date, entity)


@get(f"{ONE}/differences")
async def get_closing_differences(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    date: Date,
    entity: Entity = None,
    language: FromQuery[Code] = "en",
) -> dossier.ClosingDifferences:
    """Every figure, input, setting and finding that differs from the last closing."""

    def work() -> dossier.ClosingDifferences:
        closing = reading.get_closing(store, actor, date, entity)
        return dossier.differences(store, actor, closing, language)

    return await common.in_turn(request, work)


@post(f"{ONE}/reviews", role="analyst")
async def review_closing(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    date: Date,
    data: JSONBody[ClosingDecision],
    entity: Entity = None,
    language: FromQuery[Code] = "en",
) -> ClosingDetail:
    """Submit, withdraw, sign, reject or reopen it; or accept or decline its proposed runs."""

    def work() -> None:
        asked = msgspec.structs.asdict(data)
        deciding.decide(store, actor, date, entity=entity, language=language, **asked)

    return await _after(request, store, actor, date, entity, work)


@get(f"{ONE}/paper", opt=description.files(*papers.MEDIA_TYPES.values()))
async def get_closing_paper(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    date: Date,
    entity: Entity = None,
    form: Annotated[Format, QueryParameter(name="format")] = "pdf",
    language: FromQuery[Code] = "en",
    edition: Annotated[int | None, QueryParameter(description="A signature, from 1")] = None,
) -> Response[bytes]:
    """The board paper: a draft until the closing is signed, and then always the same file."""
    found = await common.in_turn(
        request, papers.paper, store, actor, date, entity, language, form, edition
    )
    return transfers.download(found.content, papers.MEDIA_TYPES[form], found.name)


@get(f"{ONE}/pack", opt=description.files("application/zip"))
async def get_closing_pack(
    request: AnyRequest, store: TheStore, actor: Caller, date: Date, entity: Entity = None
) -> Response[bytes]:
    """The evidence pack of a signed closing: its inputs, official runs, signature and papers."""
    return await common.in_turn(request, transfers.closing_pack, store, actor, date, entity)


ROUTER = Router(
    "/closings",
    tags=["Closings"],
    route_handlers=[
        *(list_closings, open_closing, get_closing, describe_closing, discard_closing),
        *(set_closing_logo, pin_closing_inputs, change_closing_study, run_closing),
        *(choose_closing_run, answer_closing_findings, get_closing_differences),
        *(review_closing, get_closing_paper, get_closing_pack),
    ],
)
