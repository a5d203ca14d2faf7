"""Commands about contract data: who read it, its pseudonyms and its erasure."""

import datetime
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Group, Parameter

from perenne.messages import Message
from perenne_api.cli import terminal
from perenne_api.cli.results import Limit, print_page
from perenne_api.cli.terminal import Entity, Json

if TYPE_CHECKING:
    from perenne_db.privacy.erasures import Decision, Erasure

TITLE = "Protect contract data"


def accesses(
    *,
    by: Annotated[str | None, Parameter(help="Who acted.")] = None,
    action: Literal["contracts.read", "contracts.exported", "sign_in.failed"] | None = None,
    subject: Annotated[str | None, Parameter(help="Such as run:ID, or sql.")] = None,
    entity: Entity = None,
    since: datetime.date | None = None,
    until: datetime.date | None = None,
    limit: Limit = 50,
    json: Json = False,
) -> None:
    """List reads and exports of contract data, and failed sign-ins, newest first."""
    from perenne_db.paging import Window
    from perenne_db.privacy.accesses import list_accesses

    days = {"since": since, "until": until}
    with terminal.session() as (store, actor):
        page = list_accesses(
            store,
            actor,
            Window(limit),
            by=by,
            action=action,
            subject=subject,
            entity=entity,
            **days,
        )
    columns = ["at", "actor", "action", "entity", "subject", "detail", "address"]
    print_page(page, columns, "accesses", json)


def pseudonym(
    *contracts: Annotated[str, Parameter(help="Contracts' identifiers.")], json: Json = False
) -> None:
    """Print the pseudonym under which each contract is stored."""
    from perenne_db.privacy.pseudonyms import look_up

    with terminal.session() as (store, actor):
        found = look_up(store, actor, list(contracts))
    terminal.report(found, "\n".join(f"{name}  {given}" for name, given in found.items()), json)


def request(
    *,
    reason: Annotated[str, Parameter(help="Kept in the audit trail: name no person or contract.")],
    contract: Annotated[list[str] | None, Parameter(help="An identifier; repeatable.")] = None,
    dataset: Annotated[list[str] | None, Parameter(help="A NAME@VERSION; repeatable.")] = None,
    expired: Annotated[bool, Parameter(help="All that has passed the retention period.")] = False,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Ask to erase contract data. Nothing is erased until an admin, someone else, approves."""
    from perenne_db.privacy import erasures

    named = {"datasets": dataset or (), "identifiers": contract or ()}
    with terminal.session() as (store, actor):
        _print(erasures.request(store, actor, reason, entity, expired=expired, **named), json)


def approve(number: int, /, *, comment: str = "", json: Json = False) -> None:
    """Erase for good what someone else has asked to."""
    _decide(number, "approve", comment, json)


def decline(number: int, /, *, comment: str = "", json: Json = False) -> None:
    """Turn a request down, or take back your own."""
    _decide(number, "decline", comment, json)


def list_erasures(*, limit: Limit = 50, json: Json = False) -> None:
    """List erasures, newest first."""
    from perenne_db.paging import Window
    from perenne_db.privacy import erasures

    with terminal.session() as (store, actor):
        page = erasures.list_erasures(store, actor, Window(limit))
    columns = ["id", "state", "entity", "datasets", "contract_count", "contracts", "requested_by"]
    print_page(page, [*columns, "decided_by", "reason"], "erasures", json)


def sweep(
    *,
    strays: Annotated[
        bool, Parameter(help="Also files of contracts, over a day old, that nothing refers to.")
    ] = False,
    json: Json = False,
) -> None:
    """Delete erased files that are still here, as in another machine's cache."""
    from perenne_db.privacy import sweeping

    with terminal.session() as (store, actor):
        actor.require("admin", Message("sweep erased files"))
        count = sweeping.sweep(store) + (sweeping.sweep_strays(store) if strays else 0)
    terminal.report({"deleted": count}, f"Files deleted: {count}.", json)


def _decide(number: int, decision: "Decision", comment: str, as_json: bool) -> None:
    from perenne_db.privacy import erasures

    with terminal.session() as (store, actor):
        _print(erasures.decide(store, actor, number, decision, comment), as_json)


def _print(erasure: "Erasure", as_json: bool) -> None:
    lines = [
        f"Erasure {erasure.id} is {erasure.state}.",
        f"Contracts: {erasure.contract_count or 'all'}, in {', '.join(erasure.datasets) or 'none'}",
        f"Runs that then cannot be calculated again: {', '.join(erasure.runs) or 'none'}",
    ]
    terminal.report(
        erasure, "\n".join(lines[:1] if erasure.state == "declined" else lines), as_json
    )


def register(app: App, group: Group) -> None:
    terminal.add_commands(app, group, accesses, pseudonym)
    erasure = App(
        name="erasure", help="Erase contract data. It takes two people.", group=group, sort_key=9
    )
    for command in (request, approve, decline, sweep):
        erasure.command(command)
    erasure.command(list_erasures, name="list")
    app.command(erasure)
