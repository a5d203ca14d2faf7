"""Commands that run Perenne for a team."""

import os
import sys
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import App, Group, Parameter, validators

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import terminal
from perenne_api.cli.evidence import print_verification
from perenne_api.cli.results import Limit, print_page
from perenne_api.cli.terminal import Json, Overwrite

TITLE = "Run it for a team"

Role = Literal["observer", "viewer", "analyst", "reviewer", "admin"]
Entities = Annotated[
    list[str] | None, Parameter(name="--entity", help="A legal entity to work on; repeatable.")
]
PasswordStdin = Annotated[bool, Parameter(help="Read a password from standard input.")]
Days = Annotated[
    int, Parameter(help="The token's life.", validator=validators.Number(gte=1, lte=366))
]


def serve(
    *,
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 8000,
    host: Annotated[str, Parameter(help="The address to listen on.")] = "127.0.0.1",
    workers: Annotated[
        int, Parameter(help="Built-in workers.", validator=validators.Number(gte=0, lte=64))
    ] = 1,
) -> None:
    """Serve the HTTP API, with a built-in worker."""
    from perenne_api.http.server import serve
    from perenne_db.store import Store

    with Store.open() as store:
        serve(store, host, port, workers)


def worker() -> None:
    """Calculate queued runs, one at a time, until stopped."""
    from perenne_api.worker.supervisor import work_until_signalled
    from perenne_db.store import Store

    with Store.open() as store:
        work_until_signalled(store)


def migrate(
    *,
    adopt_files: Annotated[
        bool, Parameter(help="Make this file store the database's own, after a move or a loss.")
    ] = False,
    json: Json = False,
) -> None:
    """Create the database's schema, or bring it up to date."""
    from perenne_db.access import operator
    from perenne_db.configuration import Configuration
    from perenne_db.operations import adoption
    from perenne_db.store import Store

    with Store(Configuration.from_environment()) as store:
        store.migrate()
        if adopt_files:
            adoption.adopt_files(store, operator())
        revision = store.revision()
    terminal.report({"schema": revision}, f"The schema is at revision {revision}.", json)


def backup(
    file: Annotated[Path | None, Parameter(help="By default perenne-DATE-TIME.zip.")] = None,
    /,
    *,
    encrypt: Annotated[
        bool, Parameter(help="Ask for a passphrase, unless PERENNE_BACKUP_PASSPHRASE gives it.")
    ] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> int:
    """Write the whole store, database and files, to one archive."""
    from perenne_db.operations import backups
    from perenne_db.schema import now
    from perenne_db.storage.files import replacing

    passphrase = _passphrase(ask=encrypt, twice=True)
    if encrypt and passphrase is None:
        cause = Message("is needed to encrypt, where no terminal can ask for a passphrase")
        raise InputError(Fault("PERENNE_BACKUP_PASSPHRASE", cause))
    name = f"perenne-{now():%Y%m%d-%H%M%S}.{'zip' if passphrase is None else 'encrypted'}"
    path = terminal.new_file(file or Path(name), overwrite)
    with terminal.session(older=True) as (store, actor), replacing(path, private=True) as archive:
        head, problems, erasures = backups.back_up(store, actor, archive, passphrase)
    lines = [f"Wrote {path}{'' if passphrase is None else ', encrypted'}"]
    lines += [f"LEFT OUT: {problem}" for problem in problems]
    lines += [f"It lacks what erasure {terminal.cell(erasures)} removed."] * bool(erasures)
    text = "\n".join([*lines, f"Head of the audit trail: {head}"])
    written = {"file": str(path), "head": head, "problems": problems, "erasures": erasures}
    terminal.report(written | {"encrypted": passphrase is not None}, text, json)
    return 1 if problems else 0


def restore(file: Path, /, *, json: Json = False) -> int:
    """Fill an empty store from a backup of either database, then verify it."""
    from perenne_db.access import operator
    from perenne_db.evidence import verification
    from perenne_db.operations import backups
    from perenne_db.operations.encryption import is_encrypted
    from perenne_db.store import Store

    passphrase = _passphrase(ask=is_encrypted(file), twice=False)
    with Store.open() as store:
        head = backups.restore(store, operator(), file, passphrase)
        return print_verification(verification.verify(store, operator(), head), json)


def add_user(
    name: str,
    /,
    *,
    role: Role,
    entities: Entities = None,
    password_stdin: PasswordStdin = False,
    days: Days = 90,
    json: Json = False,
) -> None:
    """Add a user and print a first token. On a terminal, it asks for a password."""
    from perenne_db.accounts import tokens, users

    password = _password(password_stdin, prompt=not json and sys.stdin.isatty())
    with terminal.session() as (store, actor):
        user = users.add_user(store, actor, name, role, entities, password)
        token = tokens.issue(store, actor, name, days)
    added = {"name": user.name, "role": role, "entities": user.entities}
    added |= {"token": token.token, "expires_at": token.expires_at.isoformat()}
    until = f"{token.expires_at:%Y-%m-%d %H:%M} UTC"
    text = (
        f"Added {user.name} as {role}. This token, shown once, lasts until {until}:\n{token.token}"
    )
    terminal.report(added, text, json)


def change_user(
    name: str,
    /,
    *,
    role: Role | None = None,
    entities: Entities = None,
    active: Annotated[bool | None, Parameter(name="--enable", negative="--disable")] = None,
    password_stdin: PasswordStdin = False,
    json: Json = False,
) -> None:
    """Change a user's role, entities or password, or disable the account."""
    from perenne_db.accounts import users

    password = _password(password_stdin, prompt=False)
    with terminal.session() as (store, actor):
        user = users.change_user(store, actor, name, role, entities, active, password)
    state = f"{user.role} of {', '.join(user.entities)}" if user.active else "disabled"
    terminal.report(user, f"{name} is {state}.", json)


def leave(name: str, /, *, json: Json = False) -> None:
    """Close all of a leaver's access, with the tokens that they issued to others."""
    from perenne_db.accounts import leavers

    with terminal.session() as (store, actor):
        left = leavers.leave(store, actor, name)
    lines = [
        f"{left.name} is disabled. Tokens revoked: {left.tokens_revoked}. "
        f"Runs cancelled: {left.runs_cancelled}.",
        *(f"They chose the password of {other}: change it." for other in left.others_to_reset),
    ]
    terminal.report(left, "\n".join(lines), json)


def list_users(*, limit: Limit = 1000, json: Json = False) -> None:
    """List users."""
    from perenne_db.accounts import users
    from perenne_db.paging import Window

    with terminal.session() as (store, actor):
        page = users.list_users(store, actor, Window(limit))
    print_page(page, ["name", "role", "active", "single_sign_on", "entities"], "users", json)


def issue_token(name: str, /, *, days: Days = 90, json: Json = False) -> None:
    """Print a new token for a user."""
    from perenne_db.accounts import tokens

    with terminal.session() as (store, actor):
        token = tokens.issue(store, actor, name, days)
    terminal.report(token, token.token, json)


def revoke_tokens(name: str, /, *, json: Json = False) -> None:
    """Revoke all of a user's tokens."""
    from perenne_db.accounts import tokens

    with terminal.session() as (store, actor):
        count = tokens.revoke_all(store, actor, name)
    terminal.report({"revoked": count}, f"Tokens revoked: {count}.", json)


def _password(from_stdin: bool, *, prompt: bool) -> str | None:
    from getpass import getpass

    if from_stdin:
        return terminal.read_line()
    password = getpass("Password (blank for tokens only): ") if prompt else ""
    if password and getpass("Again: ") != password:
        raise InputError(Fault("password", Message("the two entries differ")))
    return password or None


def _passphrase(*, ask: bool, twice: bool) -> str | None:
    from getpass import getpass

    given = os.getenv("PERENNE_BACKUP_PASSPHRASE") or None
    if given is None and ask and sys.stdin.isatty():
        given = getpass("Passphrase: ")
        if twice and getpass("Again: ") != given:
            raise InputError(Fault("passphrase", Message("the two entries differ")))
    return given


def register(app: App, group: Group) -> None:
    terminal.add_commands(app, group, serve, worker, migrate, backup, restore)
    user = App(name="user", help="Manage users and their tokens.", group=group, sort_key=9)
    user.command(add_user, name="add")
    user.command(change_user, name="change")
    user.command(leave)
    user.command(list_users, name="list")
    user.command(issue_token, name="token")
    user.command(revoke_tokens, name="revoke")
    app.command(user)
