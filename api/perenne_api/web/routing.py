"""What every page goes through: the session, the role, the form's proof, and errors as pages."""

import contextlib
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import anyio
from litestar.handlers import HTTPRouteHandler

from perenne.errors import Fault
from perenne.messages import Message
from perenne_api.http import common, problems, transfers
from perenne_api.http.common import AnyRequest
from perenne_api.http.turns import Lane
from perenne_api.web import sessions, unsent
from perenne_api.web.addresses import address
from perenne_api.web.forms.posted import LARGEST_FORM, fields_and_file
from perenne_api.web.visit import Answer, Visit
from perenne_db.access import Role
from perenne_db.accounts import tokens
from perenne_db.errors import Unauthenticated
from perenne_db.store import Store

GET, POST, BOTH = ("GET",), ("POST",), ("GET", "POST")

_TITLES = {
    403: "This is not open to you",
    404: "There is nothing at this address",
    409: "This does not fit the present state",
    413: "This is too large",
    500: "The server failed",
    503: "The server cannot reach its data",
}
_STALE = Message(
    "This form has expired or came from another site, so nothing was changed. Open the page "
    "again. Signing in needs cookies, and HTTPS from any machine but the server itself."
)


@dataclass(frozen=True)
class Route:
    """A page. `role` is the least that may open it; without one it is public.

    `answer` takes the visit, then the path's parameters by name. `heavy` work waits its turn
    in its `lane`.
    """

    path: str
    answer: Callable[..., Answer]
    methods: Sequence[str] = GET
    role: Role | None = "observer"
    heavy: bool = False
    takes_file: bool = False
    lane: Lane = "other"


def handler(route: Route, store: Store) -> HTTPRouteHandler:
    async def handle(request: AnyRequest) -> Answer:
        visit = Visit(request, store)
        try:
            async with contextlib.AsyncExitStack() as kept:
                return await _answer(route, visit, kept)
        except Exception as error:
            return failure(visit, error)

    methods: list[object] = list(route.methods)
    return HTTPRouteHandler(
        route.path,
        http_method=methods,  # type: ignore[arg-type]
        status_code=200,
        request_max_body_size=None if route.takes_file else LARGEST_FORM,
    )(handle)


def failure(visit: Visit, error: Exception) -> Answer:
    problem = problems.problem_of(visit.request, error)
    visit.faults = problems.faults_of(error)
    title = _TITLES.get(problem.status, "This request cannot be met")
    return visit.page("failure.html", problem.status, title=visit.say(title))


def recognise(visit: Visit) -> None:
    token = visit.request.cookies.get(sessions.SESSION, "")
    with contextlib.suppress(Unauthenticated):
        visit.user = tokens.authenticate(visit.store, token) if token else None
    visit.secret = token if visit.user else visit.request.cookies.get(sessions.VISITOR, "")


async def _answer(route: Route, visit: Visit, kept: contextlib.AsyncExitStack) -> Answer:
    """Too low a role is turned away before any of the body is read, as is a stranger's file."""
    request = visit.request
    await anyio.to_thread.run_sync(recognise, visit)
    request.state.actor = visit.user
    if route.role and visit.user is None:
        return await _to_sign_in(route, visit)
    if route.role:
        visit.actor.require(route.role, Message("do this"))
    if visit.posted:
        if route.takes_file:
            path = await kept.enter_async_context(transfers.place_for_a_file(request))
            fields, visit.file = await fields_and_file(request, path)
            _keep(visit, fields.items())
        else:
            await _read_form(visit)
        if not sessions.is_genuine(request, visit.secret, visit.typed("proof")):
            if visit.user and (form := unsent.of(visit)):
                return unsent.offer(visit, form)
            visit.faults = [Fault("", _STALE)]
            return visit.page("failure.html", 403, title=visit.say("The form was not accepted"))
    work = partial(route.answer, visit, **request.path_params)
    if route.heavy:
        return await common.in_turn(request, work, lane=route.lane)
    return await anyio.to_thread.run_sync(work)


async def _to_sign_in(route: Route, visit: Visit) -> Answer:
    if visit.posted and not route.takes_file and sessions.from_own_page(visit.request):
        await _read_form(visit)
        if form := unsent.of(visit):
            visit.form = {key: visit.typed(key) for key in ("language", "origin")}
            return sign_in_form(visit, form)
    back = visit.here() if "GET" in route.methods and visit.here() != "/" else None
    return visit.redirect(address("sign-in", next=back, language=visit.asked("language")))


def sign_in_form(visit: Visit, kept: unsent.Unsent | None, empty: bool = False) -> Answer:
    """`kept` is a form that waits for the session. An `empty` installation has no user."""
    visit.secret = visit.secret or secrets.token_urlsafe(32)
    answer = visit.page("accounts/sign_in.html", empty=empty, unsent=kept)
    if not visit.user:
        seconds = sessions.VISITOR_SECONDS
        sessions.keep(visit.request, answer, sessions.VISITOR, visit.secret, seconds)
    return answer


async def _read_form(visit: Visit) -> None:
    _keep(visit, (await visit.request.form()).multi_items())


def _keep(visit: Visit, fields: Iterable[tuple[str, object]]) -> None:
    typed = ((name, value) for name, value in fields if isinstance(value, str))
    visit.form |= {name: value.replace("\r\n", "\n") for name, value in typed}
