"""Routes for the installation's controls, keys and workers, and for personal data."""

import datetime
from typing import Annotated

import msgspec
from litestar import Router, get, patch, post
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter

from perenne_api.http import common
from perenne_api.http.common import AnyRequest, Caller, Filter, Paging, TheStore
from perenne_db.operations import controls, keys, quotas, workers
from perenne_db.paging import Page
from perenne_db.privacy import accesses, erasures, pseudonyms

Changes = dict[str, float | None]
Identifiers = Annotated[
    list[Annotated[str, msgspec.Meta(max_length=500)]],
    msgspec.Meta(max_length=erasures.MOST_CONTRACTS),
]


class NewKey(common.Body, frozen=True):
    purpose: keys.Purpose


class LookUp(common.Body, frozen=True):
    contracts: Identifiers


class ErasureRequest(common.Body, frozen=True):
    """Give one of `datasets`, `contracts` and `expired`. The `reason` stays in the audit trail."""

    reason: common.Text
    entity: common.Name | None = None
    datasets: Annotated[list[common.Text], msgspec.Meta(max_length=1000)] = []
    contracts: Identifiers = []
    expired: bool = False


class ErasureDecision(common.Body, frozen=True):
    decision: erasures.Decision
    comment: common.Text = ""


@get("/controls", role="admin", sync_to_thread=True)
def get_controls(store: TheStore, actor: Caller) -> Changes:
    """The cap on tokens, the retention periods and everyone's quotas. Null is not set."""
    return controls.get_controls(store, actor)


@patch("/controls", role="admin", sync_to_thread=True)
def set_controls(store: TheStore, actor: Caller, data: JSONBody[Changes]) -> Changes:
    """Change the controls that are given. Null unsets one."""
    return controls.set_controls(store, actor, data)


@get("/users/{name:str}/quotas", sync_to_thread=True)
def get_quotas(store: TheStore, actor: Caller, name: FromPath[str]) -> dict[str, quotas.Use]:
    """What a user takes of each quota. Only an admin sees another's."""
    return quotas.usage(store, actor, name)


@patch("/users/{name:str}/quotas", role="admin", sync_to_thread=True)
def set_quotas(
    store: TheStore, actor: Caller, name: FromPath[str], data: JSONBody[Changes]
) -> dict[str, quotas.Use]:
    """Give a user quotas of their own. Null returns one to everyone's."""
    controls.set_controls(store, actor, data, name)
    return quotas.usage(store, actor, name)


@get("/workers", role="admin", sync_to_thread=True)
def list_workers(store: TheStore, actor: Caller) -> list[workers.Worker]:
    """The workers heard in the last day, with their versions."""
    return workers.list_workers(store, actor)


@get("/keys", sync_to_thread=True)
def list_keys(store: TheStore) -> list[keys.Key]:
    """The installation's keys, without their secrets. A signing key has its public key."""
    return keys.list_keys(store)


@post("/keys", role="admin", sync_to_thread=True)
def create_key(store: TheStore, actor: Caller, data: JSONBody[NewKey]) -> keys.Key:
    """Make a key on the server. From then on packs are signed, or contracts get pseudonyms."""
    return keys.create(store, actor, data.purpose)


@get("/accesses", role="admin", sync_to_thread=True)
def list_accesses(
    store: TheStore,
    actor: Caller,
    window: Paging,
    by: Filter = None,
    action: FromQuery[accesses.Action | None] = None,
    subject: Filter = None,
    entity: Filter = None,
    since: FromQuery[datetime.date | None] = None,
    until: FromQuery[datetime.date | None] = None,
) -> Page[accesses.Access]:
    """Reads and exports of contract data, and failed sign-ins, newest first."""
    days = {"since": since, "until": until}
    return accesses.list_accesses(
        store, actor, window, by=by, action=action, subject=subject, entity=entity, **days
    )


@post("/pseudonyms", role="viewer", status_code=200, sync_to_thread=True)
def look_up_pseudonyms(store: TheStore, actor: Caller, data: JSONBody[LookUp]) -> dict[str, str]:
    """The pseudonym under which each contract is stored. The look-up is recorded."""
    return pseudonyms.look_up(store, actor, data.contracts)


@get("/erasures", role="reviewer", sync_to_thread=True)
def list_erasures(
    store: TheStore,
    actor: Caller,
    window: Paging,
    wanted: Annotated[erasures.State | None, QueryParameter(name="state")] = None,
) -> Page[erasures.Erasure]:
    """Erasures, newest first."""
    return erasures.list_erasures(store, actor, window, state=wanted)


@post("/erasures", role="reviewer")
async def request_erasure(
    request: AnyRequest, store: TheStore, actor: Caller, data: JSONBody[ErasureRequest]
) -> erasures.Erasure:
    """Ask to erase contract data. Nothing is erased until an admin, someone else, approves."""

    def ask() -> erasures.Erasure:
        return erasures.request(
            store,
            actor,
            data.reason,
            data.entity,
            datasets=data.datasets,
            identifiers=data.contracts,
            expired=data.expired,
        )

    return await common.in_turn(request, ask)


@post("/erasures/{erasure:int}/decision", role="reviewer", status_code=200)
async def decide_erasure(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    erasure: FromPath[int],
    data: JSONBody[ErasureDecision],
) -> erasures.Erasure:
    """As an admin, approve someone else's request, which erases for good. Or decline one."""

    def decide() -> erasures.Erasure:
        decided = erasures.decide(store, actor, erasure, data.decision, data.comment)
        request.app.state.waiting.drop_erased()
        return decided

    return await common.in_turn(request, decide)


ROUTER = Router(
    "/",
    tags=["Oversight"],
    route_handlers=[
        *(get_controls, set_controls, get_quotas, set_quotas, list_workers, list_keys, create_key),
        *(list_accesses, look_up_pseudonyms, list_erasures, request_erasure, decide_erasure),
    ],
)
