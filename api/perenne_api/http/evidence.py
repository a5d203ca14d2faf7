"""Routes for the audit trail and for evidence packs."""

from typing import Annotated

from litestar import Router, get, post
from litestar.params import QueryParameter

from perenne_api.http import common, transfers
from perenne_api.http.common import AnyRequest, Caller, Filter, Paging, TheStore
from perenne_api.services import received
from perenne_db.evidence import audit, verification
from perenne_db.paging import Page

Head = Annotated[
    str | None,
    QueryParameter(max_length=64, description="A head hash kept elsewhere, for the chain to hold"),
]
Signer = Annotated[
    str | None,
    QueryParameter(max_length=64, description="The fingerprint of the key that must have signed"),
]


@get("/audit", sync_to_thread=True)
def list_events(
    store: TheStore,
    actor: Caller,
    window: Paging,
    subject: Filter = None,
    action: Filter = None,
    by: Filter = None,
    entity: Filter = None,
) -> Page[audit.Event]:
    """Events, newest first. A subject is `run:ID`, `dataset:ENTITY/NAME@VERSION` or `user:NAME`."""
    return audit.list_events(
        store, actor, window, subject=subject, action=action, by=by, entity=entity
    )


@get("/audit/verification")
async def verify_store(
    request: AnyRequest, store: TheStore, actor: Caller, head: Head = None
) -> verification.Verification:
    """Check the chain of events, and every stored figure and file against it."""
    return await common.in_turn(request, verification.verify, store, actor, head)


@post(
    "/packs/verification",
    status_code=200,
    request_max_body_size=None,
    operation_class=common.file_body("An evidence pack, from any installation"),
)
async def verify_pack(
    request: AnyRequest, head: Head = None, signer: Signer = None
) -> verification.Verification:
    """Verify an evidence pack. Nothing is stored."""
    async with transfers.uploaded(request, "pack") as file:
        task = (request, received.verify_pack, file, head, signer)
        return await common.in_turn(request, transfers.read_apart, *task, lane="uploads")


ROUTER = Router("/", tags=["Evidence"], route_handlers=[list_events, verify_store, verify_pack])
