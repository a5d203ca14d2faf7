"""Keyed pseudonyms in place of contracts' identifiers, from the moment that a file enters.

A pseudonym is `ps_`, four digits of the key's fingerprint, `_`, and 24 of HMAC-SHA-256(key,
identifier). A contract keeps it from one closing to the next, and whoever holds the key can
compute it.
"""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping

import polars as pl

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db.access import Actor
from perenne_db.errors import Conflict
from perenne_db.operations import keys
from perenne_db.privacy import accesses, contracts
from perenne_db.privacy.contracts import IDENTIFIER
from perenne_db.store import Store

_FORM = r"^(ps_[0-9a-f]{4}_)[0-9a-f]{24}$"
_ROWS_AT_ONCE = 100_000


def on_entry(store: Store, dataset: Dataset) -> Dataset:
    """The dataset as it may be stored. Identifiers that are pseudonyms already are left alone."""
    table = in_table(store, dataset.table)
    if table is dataset.table:
        return dataset
    return dataclasses.replace(dataset, table=table, document=contracts.unquoted(dataset.document))


def in_table(store: Store, table: pl.DataFrame) -> pl.DataFrame:
    key = keys.in_use(store, "pseudonyms") if IDENTIFIER in table.columns else None
    if key is None:
        return table
    identifiers = table[IDENTIFIER].cast(pl.String)
    kept = identifiers.str.contains(_FORM).fill_null(True)
    if kept.all():
        return table
    secret, given = keys.secret(store, key), identifiers.fill_null("")
    made = [
        pl.Series(_pseudonyms(key, secret, given.slice(start, _ROWS_AT_ONCE).to_list()))
        for start in range(0, len(given), _ROWS_AT_ONCE)
    ]
    return table.with_columns(identifiers.zip_with(kept, pl.concat(made, rechunk=True)))


def require_alike(store: Store, stored: Mapping[str, Dataset], new: Mapping[str, Dataset]) -> None:
    """A study may match contracts across its inputs, and would miss those named in two ways."""
    held = {role: d.table for role, d in {**stored, **new}.items() if IDENTIFIER in d.table.columns}
    if len(held) < 2:
        return
    key = keys.in_use(store, "pseudonyms")
    ways: set[str] = set()
    for role, table in held.items():
        numbers = _prefix(key) if key and role in new else ""
        prefixes = table[IDENTIFIER].cast(pl.String).drop_nulls().str.extract(_FORM)
        ways.update(prefixes.unique().fill_null(numbers))
    if len(ways) > 1:
        cause = Message(
            "{roles} do not all name contracts by number, or all by the pseudonyms of one key; "
            "upload the older ones again from their original files",
            roles=list(held),
        )
        raise InputError(Fault("study", cause, column="inputs"))


def look_up(store: Store, actor: Actor, identifiers: list[str]) -> dict[str, str]:
    """The pseudonym of each, by which its rows are found. The look-up is recorded."""
    contracts.require(actor)
    key = keys.in_use(store, "pseudonyms")
    if key is None:
        raise Conflict(Message("this installation gives no pseudonyms"))
    found = _pseudonyms(key, keys.secret(store, key), [each.strip() for each in identifiers])
    accesses.record_read(store, actor, [(None, "pseudonyms", f"look-up of {len(found)}")])
    return dict(zip(identifiers, found, strict=True))


def spellings(store: Store, identifiers: list[str]) -> dict[str, str]:
    """Every form under which each identifier may be stored, with the identifier."""
    found = {identifier: identifier for identifier in identifiers}
    for key in keys.list_keys(store):
        destroyed = key.retired_at and not keys.path_of(store, key).exists()
        if key.purpose == "pseudonyms" and not destroyed:
            found |= zip(
                _pseudonyms(key, keys.secret(store, key), identifiers), identifiers, strict=True
            )
    return found


def _prefix(key: keys.Key) -> str:
    return f"ps_{key.fingerprint[:4]}_"


def _pseudonyms(key: keys.Key, secret: bytes, identifiers: Iterable[str]) -> list[str]:
    """HMAC (RFC 2104) with its two keyed states made once, which is three times as quick."""
    block, prefix = bytes.fromhex(secret.decode()).ljust(64, b"\0"), _prefix(key)
    inner, outer = (hashlib.sha256(bytes(b ^ pad for b in block)).copy for pad in (0x36, 0x5C))
    found = []
    for identifier in identifiers:
        first, second = inner(), outer()
        first.update(identifier.encode(errors="replace"))
        second.update(first.digest())
        found.append(prefix + second.hexdigest()[:24])
    return found
