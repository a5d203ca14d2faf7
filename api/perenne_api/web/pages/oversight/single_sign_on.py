"""To the identity provider, and back with a session."""

import logging
import secrets
from urllib.parse import quote, unquote

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.operations.provider import CALLBACK, Provider, ProviderError
from perenne_api.web import sessions
from perenne_api.web.addresses import local
from perenne_api.web.routing import Route
from perenne_api.web.visit import Answer, Visit
from perenne_db.accounts import identities
from perenne_db.errors import NotFound
from perenne_db.privacy import accesses

_COOKIE, _SECONDS_AWAY = "perenne_sign_in", 600

logger = logging.getLogger("perenne.http")


def depart(visit: Visit) -> Answer:
    secret = secrets.token_urlsafe(32)
    try:
        answer = visit.redirect(_provider(visit).invitation(secret))
    except ProviderError as error:
        return _failure(visit, error, 503)
    kept = f"{secret}.{quote(local(visit.asked('next'))[:1000], safe='')}"
    sessions.keep(visit.request, answer, _COOKIE, kept, _SECONDS_AWAY)
    return answer


def arrive(visit: Visit) -> Answer:
    provider, address = _provider(visit), accesses.present().address
    secret, _, target = visit.request.cookies.get(_COOKIE, "").partition(".")
    try:
        identity = provider.identify(secret, dict(visit.request.query_params.items()))
        token = identities.sign_in(visit.store, identity, provider.hours, address)
    except (ProviderError, InputError) as error:
        identities.record_refusal(visit.store, address)
        return _failure(visit, error, 403)
    answer = visit.redirect(local(unquote(target)))
    sessions.keep(visit.request, answer, _COOKIE, "", 0)
    sessions.keep(visit.request, answer, sessions.SESSION, token.token, int(provider.hours * 3600))
    return answer


def _provider(visit: Visit) -> Provider:
    provider: Provider | None = visit.request.app.state.provider
    if provider is None:
        raise NotFound(Message("this installation has no single sign-on"))
    return provider


def _failure(visit: Visit, error: Exception, status: int) -> Answer:
    logger.warning("single sign-on failed: %r", str(error))
    visit.faults = [
        Fault("", Message("Try again. If it still fails, the server's log tells an admin why."))
    ]
    return visit.page("failure.html", status, title=visit.say("Single sign-on failed"))


PAGES = [Route("/sign-in/provider", depart, role=None), Route(CALLBACK, arrive, role=None)]
