"""Commands that review a run, reproduce it and prove where it came from."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Group, Parameter

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import language, terminal
from perenne_api.cli.results import Limit, Output, print_page
from perenne_api.cli.terminal import Entity, Json, Overwrite, RunName, print_json, print_table, say

if TYPE_CHECKING:
    from perenne_db.evidence.verification import Verification

TITLE = "Govern and prove"

Head = Annotated[
    str | None, Parameter(help="A head hash kept elsewhere, which the chain must hold.")
]


def review(
    subject: Annotated[str, Parameter(help="A run, or a dataset's NAME@VERSION.")],
    decision: Literal["submit", "approve", "reject", "withdraw"],
    /,
    *,
    comment: Annotated[str, Parameter(help="Required to reject or withdraw.")] = "",
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Submit a run or a dataset for review, decide on someone else's, or withdraw an approval."""
    from perenne_db.contents import runs, versions

    with terminal.session() as (store, actor):
        if "@" in subject:
            step = versions.review_version(store, actor, subject, decision, comment, entity)
        else:
            subject = runs.identify(store, actor, subject)
            step = runs.review_run(store, actor, subject, decision, comment)
    terminal.report(step, f"{subject} is {step.state}.", json)


def rerun(
    run: Annotated[str, Parameter(help="A stored run, or an evidence pack's file.")],
    /,
    *,
    entity: Annotated[str | None, Parameter(help="Where a pack's run is stored.")] = None,
    json: Json = False,
) -> int:
    """Calculate a run again from its stored inputs, and report any difference."""
    from perenne_api.cli import summary
    from perenne_api.services import reruns
    from perenne_db.contents import runs

    with terminal.session() as (store, actor):
        with terminal.progress_bar() as progress:
            if Path(run).is_file() or run.endswith(".zip"):
                found = reruns.rerun_pack(store, actor, Path(run), entity, progress)
            else:
                found = reruns.rerun(store, actor, runs.identify(store, actor, run), progress)
        again = runs.get_run(store, actor, found.run, language.chosen())
    if json:
        import msgspec

        print_json(summary.outcome(again) | msgspec.structs.asdict(found))
    else:
        summary.print_breaches(again)
        verdict = "reproduces" if found.reproduced else "DOES NOT reproduce"
        exactly = " to the last digit" if found.identical else ""
        say(f"Run {found.run} {verdict} {found.original}{exactly}.")
        if not found.same_engine:
            say("The engine's source has changed since the original.")
        if found.machine and not found.identical:
            print_table(
                ["machine", "original", "rerun"], [[d.key, *d.values] for d in found.machine]
            )
        if rounded := sum(d.rounding for d in found.differences):
            say(f"Figures that differ by rounding alone: {rounded:,}. --json lists them.")
        if changed := [d for d in found.differences if not d.rounding]:
            rows = [[d.what, d.original, d.rerun, d.relative_gap] for d in changed]
            print_table(["difference", "original", "rerun", "relative gap"], rows)
    return 0 if found.reproduced else 1


def export(
    run: RunName, /, *, output: Output = None, overwrite: Overwrite = False, json: Json = False
) -> None:
    """Write a run's evidence pack, by default RUN.zip."""
    from perenne_db.contents import runs
    from perenne_db.evidence import packs
    from perenne_db.storage.files import replacing

    with terminal.session() as (store, actor):
        run = runs.identify(store, actor, run)
        path = terminal.new_file(output or Path(f"{run}.zip"), overwrite)
        with replacing(path) as file:
            head = packs.export(store, actor, run, file)
    written = {"run": run, "file": str(path), "head": head}
    terminal.report(written, f"Wrote {path}\nHead of the audit trail: {head}", json)


def verify(
    pack: Path,
    /,
    *,
    head: Head = None,
    key: Annotated[Path | None, Parameter(help="The public key that must have signed it.")] = None,
    json: Json = False,
) -> int:
    """Verify the evidence pack of a run or a closing. It needs no store."""
    from perenne_db.evidence import packs

    signer = _fingerprint(key) if key else None
    return print_verification(packs.verify(packs.read(pack), head, signer), json)


def _fingerprint(key: Path) -> str:
    from perenne.datasets import Source
    from perenne_db.operations.signatures import fingerprint

    content = Source.from_path(key).content
    try:  # PowerShell redirects output as UTF-16.
        return fingerprint(content.decode("utf-16").encode() if b"\0" in content else content)
    except ValueError:
        cause = Message("is not a public key as `perenne key public` prints one")
        raise InputError(Fault(key.name, cause)) from None


def audit_verify(*, head: Head = None, json: Json = False) -> int:
    """Check the chain of events, and every stored figure and file against it."""
    from perenne_db.evidence import verification

    with terminal.session() as (store, actor):
        return print_verification(verification.verify(store, actor, head), json)


def audit_log(
    *,
    subject: Annotated[str | None, Parameter(help="Such as run:ID or user:NAME.")] = None,
    action: str | None = None,
    by: Annotated[str | None, Parameter(help="Who acted.")] = None,
    entity: Entity = None,
    limit: Limit = 50,
    json: Json = False,
) -> None:
    """List audit events, newest first."""
    from perenne_db.evidence.audit import list_events
    from perenne_db.paging import Window

    with terminal.session() as (store, actor):
        page = list_events(
            store, actor, Window(limit), subject=subject, action=action, by=by, entity=entity
        )
    print_page(page, ["sequence", "at", "actor", "action", "subject"], "events", json)


def print_verification(found: "Verification", as_json: bool) -> int:
    counts = f"{found.events:,} events, {found.runs:,} runs, {found.files:,} files"
    lines = [f"{'Verified' if found.verified else 'NOT VERIFIED'}: {counts}."]
    lines += [f"  {problem}" for problem in found.problems]
    if signed := found.closing:
        how = [f"signed by {signed.signed_by} on {signed.signed_at.date()}"]
        how += ["with no second review"] * signed.alone + ["before its own date"] * signed.early
        what = f"Closing of {signed.entity} at {signed.date}, edition {signed.edition}"
        lines.append(f"{what}: {', '.join(how)}.")
    if found.erasures:
        lines.append(f"Contract data was removed by erasure {terminal.cell(found.erasures)}.")
    if found.signer:
        whose = "the key given" if found.signer_trusted else "a key that --key has not confirmed"
        lines.append(f"Signed by {whose}: {found.signer}")
    lines.append(f"Head: {found.head}")
    terminal.report(found, "\n".join(lines), as_json)
    return 0 if found.verified else 1


def register(app: App, group: Group) -> None:
    terminal.add_commands(app, group, review, rerun, export, verify)
    audit = App(name="audit", help="Read and verify the audit trail.", group=group, sort_key=9)
    audit.command(audit_verify, name="verify")
    audit.command(audit_log, name="log")
    app.command(audit)
