"""Commands for the installation's controls, keys and workers."""

from typing import Annotated, Literal

from cyclopts import App, Group, Parameter

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import terminal
from perenne_api.cli.terminal import Json, print_json, print_table, say

TITLE = "Control it"

Purpose = Literal["signing", "pseudonyms"]


def controls(
    *changes: Annotated[str, Parameter(help="NAME=NUMBER, or NAME=none to unset it.")],
    user: Annotated[str | None, Parameter(help="This user's own quotas.")] = None,
    json: Json = False,
) -> None:
    """Show or set the cap on tokens, the retention periods and the quotas."""
    from perenne_db.operations import controls, quotas

    with terminal.session() as (store, actor):
        values = controls.set_controls(store, actor, dict(map(_change, changes)), user)
        used = quotas.usage(store, actor, user) if user else {}
    if json:
        print_json(values)
    elif user:
        rows = [[name, use.used, use.quota, values[name] is not None] for name, use in used.items()]
        print_table(["quota", "used", "limit", "their own"], rows)
    else:
        meanings = [control.meaning for control in controls.CONTROLS.values()]
        print_table(["control", "value", ""], zip(values, values.values(), meanings, strict=True))


def workers(*, json: Json = False) -> int:
    """List workers with their last heartbeat and version. Exits 1 if none is alive."""
    from perenne_db.operations.workers import list_workers

    with terminal.session() as (store, actor):
        found = list_workers(store, actor)
    if json:
        print_json(found)
    elif found:
        rows = [
            [w.name, w.alive, round(w.silent_seconds), w.run, w.version, w.same_engine]
            for w in found
        ]
        print_table(["worker", "alive", "silent seconds", "run", "version", "same engine"], rows)
    else:
        say("No workers.")
    return 0 if any(worker.alive for worker in found) else 1


def new_key(purpose: Purpose, /, *, json: Json = False) -> None:
    """Make a key. From then on packs are signed, or contracts get pseudonyms as they enter."""
    from perenne_db.operations import keys

    with terminal.session() as (store, actor):
        key = keys.create(store, actor, purpose)
        path = keys.path_of(store, key)
    text = f"Wrote {path}\nKeep a copy: only an encrypted backup holds one."
    terminal.report(key, f"{text}\nFingerprint: {key.fingerprint}", json)


def retire_key(purpose: Purpose, /, *, json: Json = False) -> None:
    """Stop using a key. What it signed still verifies, and its pseudonyms stay."""
    from perenne_db.operations import keys

    with terminal.session() as (store, actor):
        key = keys.retire(store, actor, purpose)
    terminal.report(key, f"Retired {key.fingerprint}", json)


def list_keys(*, json: Json = False) -> None:
    """List keys, without their secrets."""
    from perenne_db.operations import keys

    with terminal.session() as (store, _):
        found = keys.list_keys(store)
    if json:
        print_json(found)
    else:
        columns = ["purpose", "created_at", "retired_at", "fingerprint"]
        print_table(columns, [[getattr(key, name) for name in columns] for key in found])


def public_key(*, json: Json = False) -> None:
    """Print the public key that verifies this installation's packs."""
    from perenne_db.errors import NotFound
    from perenne_db.operations import keys

    with terminal.session() as (store, _):
        key = keys.in_use(store, "signing")
    if key is None or key.public_key is None:
        raise NotFound(Message("packs are not signed here: `perenne key new signing` makes a key"))
    terminal.report(key, key.public_key.strip(), json)


def _change(text: str) -> tuple[str, float | None]:
    name, _, value = text.partition("=")
    try:
        return name, None if value.lower() == "none" else float(value)
    except ValueError:
        cause = Message("is not of the form NAME=NUMBER or NAME=none")
        raise InputError(Fault("controls", cause, value=text)) from None


def register(app: App, group: Group) -> None:
    terminal.add_commands(app, group, controls, workers)
    key = App(name="key", help="Keys that sign packs and give pseudonyms.", group=group, sort_key=9)
    key.command(new_key, name="new")
    key.command(public_key, name="public")
    key.command(list_keys, name="list")
    key.command(retire_key, name="retire")
    app.command(key)
