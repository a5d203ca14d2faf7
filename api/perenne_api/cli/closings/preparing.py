"""Commands that prepare a closing and run it."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import language, terminal
from perenne_api.cli.closings.common import Date, Reason, then_shown
from perenne_api.cli.terminal import Entity, Json, RunName

Ratio = Annotated[str | None, Parameter(help="A solvency ratio of the risk appetite: 1.3 or 130%.")]


def open_closing(date: Date, /, *, entity: Entity = None, json: Json = False) -> None:
    """Open a closing. It starts from the last one's studies, assumptions, mappings and appetite."""
    from perenne_api.services.closings import preparing

    with then_shown(date, entity, json) as (store, actor):
        preparing.open_closing(store, actor, date, entity)


def study(
    date: Date,
    source: Annotated[str, Parameter(name="STUDY", help="A study's TOML file, or a kind.")],
    /,
    *,
    changes: Annotated[
        list[str] | None, Parameter(name="--set", help="KEY=VALUE, as `perenne run` takes it.")
    ] = None,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Take a study file's settings and pin its inputs, or change a study that the closing has."""
    from perenne.formats.settings import parse_change
    from perenne.studies.core.kinds import study_kind_names
    from perenne_api.services.closings import preparing

    values = dict(parse_change(text, "--set") for text in changes or [])
    with then_shown(date, entity, json) as (store, actor):
        if source in study_kind_names():
            ignored = preparing.change_study(store, actor, date, source, values, entity)
        else:
            ignored = preparing.load_study(store, actor, date, Path(source), values, entity)
        if ignored:
            said = Message("These follow the closing, not this study: {keys}.", keys=ignored)
            terminal.note(language.in_words(said))


def pin(
    date: Date,
    /,
    *inputs: Annotated[
        str,
        Parameter(
            help="ROLE=FILE, ROLE=NAME@VERSION or ROLE=builtin:NAME; ROLE= alone to do without. "
            "An input of one study is KIND.ROLE."
        ),
    ],
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Pin inputs by role. A file is stored, and read with the mapping that its role has."""
    from perenne_api.services.closings import preparing

    if malformed := [text for text in inputs or [""] if "=" not in text]:
        cause = Message("must be ROLE=FILE, such as policies=policies.csv")
        raise InputError(*(Fault("inputs", cause, value=text) for text in malformed))
    references = {role: name or None for role, _, name in (text.partition("=") for text in inputs)}
    with then_shown(date, entity, json) as (store, actor):
        preparing.pin(store, actor, date, references, entity, Path())


def set_closing(
    date: Date,
    /,
    *,
    company: Annotated[str | None, Parameter(help="The name on the paper.")] = None,
    logo: Annotated[str | None, Parameter(help='A PNG or JPEG file; "" for none.')] = None,
    limit: Ratio = None,
    target: Ratio = None,
    commentary: Annotated[str | None, Parameter(help="The author's, or @FILE to read it.")] = None,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Set the company's name and logo, the risk appetite or the commentary."""
    from perenne.datasets import Source
    from perenne_api.services.closings.preparing import checked_logo
    from perenne_db.closings import preparation, reading
    from perenne_db.closings.model import Appetite

    image = None if logo is None else b""
    if logo:
        image = checked_logo(logo, Source.from_path(Path(logo)).content)
    if commentary and commentary.startswith("@"):
        commentary = _text(Source.from_path(Path(commentary[1:])).content)
    with then_shown(date, entity, json) as (store, actor):
        held = reading.get_closing(store, actor, date, entity).appetite
        appetite = Appetite(
            _ratio("--limit", limit) if limit else held.limit,
            held.target if target is None else _ratio("--target", target) if target else None,
        )
        words = {"company": company, "commentary": commentary}
        preparation.describe(store, actor, date, entity, appetite=appetite, logo=image, **words)


def _ratio(option: str, text: str) -> float:
    try:
        number = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(
            Fault(option, Message("must be a ratio, such as 1.3 or 130%"), value=text)
        ) from None
    return number / 100 if text.endswith("%") else number


def _text(content: bytes) -> str:
    """As Notepad or PowerShell may have written it."""
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = content.decode("windows-1252", errors="replace")
    return text.replace("\r\n", "\n")


def run(
    date: Date,
    /,
    *,
    only: Annotated[
        list[str] | None, Parameter(help="A kind of study, run even if up to date; repeatable.")
    ] = None,
    reason: Reason = "",
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Run what is missing or outdated: the valuation, stresses, ORSA and analysis of change."""
    from perenne_api.services.closings import running

    with then_shown(date, entity, json) as (store, actor), terminal.progress_bar() as progress:
        progress(0.0, "Reading the inputs")
        running.run_now(store, actor, date, only or (), reason, entity, progress)


def use(
    date: Date, run: RunName, /, *, reason: Reason = "", entity: Entity = None, json: Json = False
) -> None:
    """Make official a run that was made apart, or propose it in place of the official one."""
    from perenne_db.closings import official
    from perenne_db.contents import runs

    with then_shown(date, entity, json) as (store, actor):
        official.use(store, actor, date, runs.identify(store, actor, run), reason, entity)


def drop(
    date: Date,
    kind: Annotated[str, Parameter(help="A kind of study.")],
    /,
    *,
    reason: Reason = "",
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Propose to go without the official run of a kind."""
    from perenne_db.closings import official

    with then_shown(date, entity, json) as (store, actor):
        official.drop(store, actor, date, kind, reason, entity)


def answer(
    date: Date,
    finding: Annotated[str, Parameter(help="Its key, or a code for all that have it.")],
    text: Annotated[str, Parameter(help="The answer.")],
    /,
    *,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Answer a breach, a serious finding or a failed check in writing."""
    from perenne_db.closings import preparation

    with then_shown(date, entity, json) as (store, actor):
        preparation.answer(store, actor, date, {finding: text}, entity)


def discard(
    date: Date,
    /,
    *,
    reason: Annotated[str, Parameter(help="Why. Needed if it has a figure.")] = "",
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Remove a closing that was never signed. Its runs stay."""
    from perenne_db.closings import preparation

    with terminal.session() as (store, actor):
        preparation.discard(store, actor, date, reason, entity)
    said = Message("The closing of {date} is discarded.", date=date)
    terminal.report({"discarded": date}, language.in_words(said), json)


COMMANDS: tuple[Callable[..., None], ...] = (
    open_closing,
    study,
    pin,
    set_closing,
    run,
    use,
    drop,
    answer,
    discard,
)
