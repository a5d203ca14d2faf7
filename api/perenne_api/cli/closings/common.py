"""What the commands of a closing share."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from perenne_api.cli import language, terminal

if TYPE_CHECKING:
    from perenne_db.access import Actor
    from perenne_db.store import Store

Date = Annotated[datetime.date, Parameter(help="The closing's date, YYYY-MM-DD.")]
Reason = Annotated[str, Parameter(help="Why. Needed to replace an official run.")]


@contextmanager
def then_shown(
    date: datetime.date, entity: str | None, as_json: bool, whole: bool = False
) -> Iterator[tuple["Store", "Actor"]]:
    """A session, after which the closing is printed: `whole`, or only what is left to do."""
    from perenne_api.cli.closings import printing
    from perenne_api.services.closings import dossier

    with terminal.session() as (store, actor):
        yield store, actor
        closing = dossier.detail(store, actor, date, entity, language.chosen())
    if as_json:
        terminal.print_json(closing)
    else:
        printing.print_closing(closing, whole)
