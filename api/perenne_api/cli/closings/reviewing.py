"""Commands that read a closing, decide on it and write its paper."""

import datetime
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from perenne_api.cli import language, terminal
from perenne_api.cli.closings.common import Date, then_shown
from perenne_api.cli.results import Limit, Output, print_page
from perenne_api.cli.terminal import Entity, Json, Overwrite

if TYPE_CHECKING:
    from perenne_api.reports.documents import Format
    from perenne_api.services.closings.deciding import Decision

Comment = Annotated[str, Parameter(help="Needed to reject, decline or reopen.")]
Alone = Annotated[
    bool, Parameter(help="Decide on your own work, where there is no other user. It is recorded.")
]


def list_closing(*, entity: Entity = None, limit: Limit = 50, json: Json = False) -> None:
    """List closings, the latest first."""
    from perenne_db.closings.reading import list_closings
    from perenne_db.paging import Window

    with terminal.session() as (store, actor):
        page = list_closings(store, actor, Window(limit), entity=entity)
    columns = ["date", "entity", "state", "solvency_ratio", "own_funds", "scr", "valuation"]
    print_page(page, columns, "closings", json)


def show(date: Date, /, *, entity: Entity = None, json: Json = False) -> None:
    """Show a closing's figures, its checklist, and its findings with their answers."""
    with then_shown(date, entity, json, whole=True):
        pass


def differences(date: Date, /, *, entity: Entity = None, json: Json = False) -> None:
    """Show every figure, input, setting and finding that differs from the last closing."""
    from perenne_api.cli.closings import printing
    from perenne_api.services.closings import dossier
    from perenne_db.closings import reading

    with terminal.session() as (store, actor):
        closing = reading.get_closing(store, actor, date, entity)
        found = dossier.differences(store, actor, closing, language.chosen())
    if json:
        terminal.print_json(found)
    else:
        printing.print_differences(date, found)


def _decide(
    date: datetime.date,
    decision: "Decision",
    comment: str,
    entity: str | None,
    as_json: bool,
    alone: bool = False,
    early: bool = False,
) -> None:
    from perenne_api.services.closings.deciding import decide

    with then_shown(date, entity, as_json) as (store, actor):
        asked = (date, decision, comment, entity)
        decide(store, actor, *asked, alone=alone, early=early, language=language.chosen())


def _deciding(decision: "Decision", about: str) -> Callable[..., None]:
    def command(
        date: Date, /, *, comment: Comment = "", entity: Entity = None, json: Json = False
    ) -> None:
        _decide(date, decision, comment, entity, json)

    command.__name__, command.__doc__ = decision, about
    return command


def accept(
    date: Date,
    /,
    *,
    comment: Comment = "",
    alone: Alone = False,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Accept the runs that someone else has proposed in place of official ones."""
    _decide(date, "accept", comment, entity, json, alone)


def sign(
    date: Date,
    /,
    *,
    comment: Comment = "",
    alone: Alone = False,
    early: Annotated[
        bool, Parameter(help="Sign before the closing's date, for a rehearsal. The paper says so.")
    ] = False,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Sign a closing that someone else prepared. It is then frozen."""
    _decide(date, "sign", comment, entity, json, alone, early)


def paper(
    date: Date,
    /,
    *,
    word: Annotated[bool, Parameter(help="As Word, not PDF.")] = False,
    edition: Annotated[
        int | None, Parameter(help="As an earlier signature left it, counting from 1.")
    ] = None,
    output: Output = None,
    overwrite: Overwrite = False,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Write the board paper. It is a draft until the closing is signed."""
    from perenne_api.services.closings import papers
    from perenne_db.storage.files import replacing

    form: Format = "docx" if word or (output and output.suffix == ".docx") else "pdf"
    with terminal.session() as (store, actor):
        found = papers.paper(store, actor, date, entity, language.chosen(), form, edition)
    path = terminal.new_file(output or Path(found.name), overwrite)
    with replacing(path) as file:
        file.write(found.content)
    terminal.report({"file": str(path), "edition": found.edition}, f"Wrote {path}", json)


def export(
    date: Date,
    /,
    *,
    output: Output = None,
    overwrite: Overwrite = False,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Write a signed closing's evidence pack, by default ENTITY-DATE.zip."""
    from perenne_api.services.closings import papers
    from perenne_db.storage.files import replacing

    with terminal.session() as (store, actor):
        path = terminal.new_file(output or Path(f"{actor.entity(entity)}-{date}.zip"), overwrite)
        with replacing(path) as file:
            head = papers.export(store, actor, date, entity, file)
    written = {"file": str(path), "head": head}
    terminal.report(written, f"Wrote {path}\nHead of the audit trail: {head}", json)


COMMANDS: tuple[Callable[..., None], ...] = (
    *(list_closing, show, differences, accept),
    _deciding("decline", "Decline the proposed runs, and keep the official ones."),
    _deciding("submit", "Submit a complete closing for its signature."),
    _deciding("withdraw", "Take a submitted closing back, to change it."),
    sign,
    _deciding("reject", "Send a submitted closing back to its author."),
    _deciding("reopen", "Reopen a signed closing. The paper that was signed stays."),
    paper,
    export,
)
