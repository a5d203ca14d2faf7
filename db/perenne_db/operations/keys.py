"""The installation's keys. Secrets are files; the database says which is in use.

So a machine that lacks the file refuses the work, rather than sign nothing or give a contract
another pseudonym.
"""

import datetime
import hashlib
import secrets
from pathlib import Path
from typing import Literal

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.errors import Conflict, StoreError
from perenne_db.evidence import audit, records
from perenne_db.operations import signatures
from perenne_db.schema import keys
from perenne_db.storage.files import replacing
from perenne_db.store import Store

Purpose = Literal["signing", "pseudonyms"]

_IN_USE = sa.select(keys).where(
    keys.c.purpose == sa.bindparam("purpose"), keys.c.retired_at.is_(None)
)


class Key(msgspec.Struct, frozen=True):
    """What may be known of a key. A signing key has a `public_key`, in PEM."""

    fingerprint: str
    purpose: Purpose
    public_key: str | None
    created_at: datetime.datetime
    retired_at: datetime.datetime | None


def list_keys(store: Store) -> list[Key]:
    """Oldest first."""
    with store.reading() as connection:
        return msgspec.convert(records.key_records(connection), list[Key])


def in_use(store: Store, purpose: Purpose) -> Key | None:
    with store.reading() as connection:
        return _in_use(connection, purpose)


def create(store: Store, actor: Actor, purpose: Purpose) -> Key:
    """From now on packs are signed, or contracts get pseudonyms."""
    actor.require("admin", Message("make a key"))
    content = signatures.new_key() if purpose == "signing" else secrets.token_hex(32).encode()
    public = signatures.public_key(content) if purpose == "signing" else None
    key = Key(_fingerprint(purpose, content), purpose, public, schema.now(), None)
    with store.writing() as connection:
        if _in_use(connection, purpose):
            raise Conflict(
                Message("a key for {purpose} is in use: retire it first", purpose=purpose)
            )
        keep(store, key, content)
        connection.execute(keys.insert(), msgspec.structs.asdict(key))
        _record(connection, actor, "key.created", key)
    return key


def retire(store: Store, actor: Actor, purpose: Purpose) -> Key:
    """Stop using a key. Its file stays, and old packs and pseudonyms are still recognised."""
    actor.require("admin", Message("retire a key"))
    with store.writing() as connection:
        key = _in_use(connection, purpose)
        if key is None:
            raise Conflict(Message("no key for {purpose} is in use", purpose=purpose))
        key = msgspec.structs.replace(key, retired_at=schema.now())
        own = keys.update().where(keys.c.fingerprint == key.fingerprint)
        connection.execute(own, {"retired_at": key.retired_at})
        _record(connection, actor, "key.retired", key)
    return key


def path_of(store: Store, key: Key) -> Path:
    configuration = store.configuration
    return Path(configuration.keys or configuration.home / "keys", file_name(key))


def file_name(key: Key) -> str:
    return f"{key.purpose}-{key.fingerprint[:16]}.key"


def secret(store: Store, key: Key) -> bytes:
    try:
        content = path_of(store, key).read_bytes().strip()
        if _fingerprint(key.purpose, content) == key.fingerprint:
            return content
    except (FileNotFoundError, ValueError):
        pass
    raise StoreError(
        Message(
            "the key {file_name} is missing or damaged: copy it into PERENNE_KEYS, by default the "
            "folder keys of the data folder",
            file_name=file_name(key),
        )
    )


def keep(store: Store, key: Key, content: bytes) -> None:
    path = path_of(store, key)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with replacing(path, private=True) as file:
        file.write(content)


def _fingerprint(purpose: Purpose, content: bytes) -> str:
    if purpose == "signing":
        return signatures.fingerprint(signatures.public_key(content).encode())
    return hashlib.sha256(b"perenne-fingerprint" + content).hexdigest()


def _in_use(connection: sa.Connection, purpose: Purpose) -> Key | None:
    row = connection.execute(_IN_USE, {"purpose": purpose}).first()
    return None if row is None else msgspec.convert(schema.values_of(row), Key)


def _record(connection: sa.Connection, actor: Actor, action: str, key: Key) -> None:
    details = {"purpose": key.purpose, "fingerprint": key.fingerprint}
    details["seal"] = audit.seal(records.key_records(connection))
    audit.record(connection, actor.name, action, "store", None, details)
