"""Evidence packs: one run with its inputs, results and approvals, tied to the audit trail."""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import msgspec
import polars as pl
import sqlalchemy as sa

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.reading.files import check_expansion
from perenne.messages import Message
from perenne.results import Result
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.contents import datasets, results, runs, versions
from perenne_db.evidence import audit, records
from perenne_db.evidence.records import Record
from perenne_db.evidence.verification import (
    ERASING,
    Seals,
    Verification,
    erasures_in,
    head_problems,
    seal_problems,
)
from perenne_db.operations import keys, signatures
from perenne_db.privacy import accesses, contracts
from perenne_db.storage import archives
from perenne_db.store import Store

EVIDENCE = "evidence.json"
SIGNATURE, SIGNER = "evidence.sig", "signer.pem"
"""The signature of `EVIDENCE`, which holds the hash of every other file, and its public key."""
MOST_CELLS = 500_000_000


class Evidence(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The sealed records, with datasets and reviews under their subjects in the audit trail.

    `trail` goes from the first event about any of them to the head at the time of export. An event
    about something else appears only as the digest of its content.
    """

    format: Literal["perenne-pack-1"]
    request: Record
    outcome: Record
    datasets: dict[str, Record]
    reviews: dict[str, list[Record]]
    trail: list[audit.Event | str]
    head: str


@dataclass(frozen=True)
class Pack:
    """A pack as it was read. Trust nothing in it until `verify` has passed."""

    name: str
    evidence: Evidence
    files: dict[str, bytes]
    signed: tuple[bytes, bytes, bytes] | None = None
    """The public key, the signature and what it signs."""

    def inputs(self) -> dict[str, datasets.Named]:
        if _erased(self.evidence):
            cause = Message("cannot be calculated again, since its contracts were erased")
            raise InputError(Fault(self.name, cause))
        return {
            role: datasets.Named(datasets.name_from(link["name"]), self.dataset(_subject(link)))
            for role, link in self.evidence.request["inputs"].items()
        }

    def result(self) -> Result:
        outcome = self.evidence.outcome
        tables = {name: self.file(table["file"]) for name, table in outcome["tables"].items()}
        outputs = {role: self.dataset(_subject(link)) for role, link in outcome["outputs"].items()}
        return results.result_from(outcome, tables) | Result(datasets=outputs)

    def dataset(self, subject: str) -> Dataset:
        record = self.evidence.datasets[subject]
        return datasets.dataset_from(record, record["file"] and self.file(record["file"]))

    def file(self, digest: str) -> bytes:
        return self.files[archives.file_member(digest)]


def export(store: Store, actor: Actor, run: str, target: IO[bytes]) -> str:
    """Write a run's pack. Returns the head of the audit trail, to which the pack is chained.

    It is signed if the installation has a key, and lacks the tables that an erasure cut.
    """
    key = keys.in_use(store, "signing")
    secret = key and keys.secret(store, key)
    with store.reading() as connection:
        runs.require_result(run, runs.find(connection, actor, run).status)
        evidence = _gather(connection, run)
    if _personal(evidence):
        contracts.require(actor)
    if _personal(evidence) - _erased(evidence):
        touched = (evidence.request["entity"], records.run_subject(run), "evidence pack")
        accesses.record_read(store, actor, [touched], exporting=True)
    content = msgspec.json.format(msgspec.json.encode(evidence))
    with archives.writing(target) as archive:
        archive.writestr(EVIDENCE, content)
        if secret:
            archive.writestr(SIGNATURE, signatures.sign(secret, content))
            archive.writestr(SIGNER, signatures.public_key(secret))
        for digest in _digests(evidence):
            archives.add_file(archive, digest, store.files.get(digest))
    return evidence.head


def read(source: Path | IO[bytes]) -> Pack:
    name = source.name if isinstance(source, Path) else "pack"
    with archives.reading(source, name, Message("an evidence pack")) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        packed = source.stat().st_size if isinstance(source, Path) else source.seek(0, 2)
        check_expansion(name, packed, sum(member.file_size for member in members))
        files = {member.filename: archive.open(member).read(member.file_size) for member in members}
        if len(files) != len(members):
            raise InputError(Fault(name, Message("holds two files of one name")))
        content, signed = files.pop(EVIDENCE), None
        if SIGNATURE in files or SIGNER in files:
            signed = (files.pop(SIGNER, b""), files.pop(SIGNATURE, b""), content)
        return Pack(name, msgspec.json.decode(content, type=Evidence), files, signed)


def verify(
    pack: Pack, head: str | None = None, signer: str | None = None, known: Collection[str] = ()
) -> Verification:
    """Without a `head` or a `signer` from another source, this shows only that a pack is whole.

    `signer` is the fingerprint of the key that must have signed it; those `known` may have.
    """
    evidence = pack.evidence
    events = [entry for entry in evidence.trail if isinstance(entry, audit.Event)]
    try:
        problems = list(_trail_problems(evidence, events[0].previous, head))
        problems += [problem for _, problem in seal_problems(events, _seals(evidence))]
        problems += _file_problems(pack)
        problems = problems or list(_link_problems(pack))
    except (LookupError, TypeError, AttributeError, pl.exceptions.PolarsError) as error:
        problems = [f"{EVIDENCE} is incomplete or malformed ({type(error).__name__}: {error})"]
    found, signer = None, signer and signer.strip().lower()
    if pack.signed and signatures.holds(*pack.signed):
        found = signatures.fingerprint(pack.signed[0])
    elif pack.signed:
        problems.append(f"the signature does not match {EVIDENCE}")
    if signer and not pack.signed:
        problems.append("the pack is not signed")
    elif signer and found not in (None, signer):
        problems.append(f"the pack was signed by another key, {found}")
    counts = (len(events), 1, len(pack.files))
    trusted = found is not None and (found == signer if signer else found in known)
    return Verification(
        not problems, evidence.head, *counts, problems, erasures_in(events), found, trusted
    )


def verify_here(store: Store, pack: Pack, head: str | None, signer: str | None) -> Verification:
    """Like `verify`, trusting this installation's own keys, retired or not."""
    return verify(pack, head, signer, [key.fingerprint for key in keys.list_keys(store)])


def _subject(link: Record) -> str:
    return records.version_subject(link["entity"], link["name"], link["version"])


def _links(request: Record, outcome: Record) -> list[Record]:
    return [*request["inputs"].values(), *outcome["outputs"].values()]


def _holders(evidence: Evidence) -> list[Record]:
    held = [*evidence.datasets.values(), *evidence.outcome["tables"].values()]
    return [holder for holder in held if holder["file"]]


def _personal(evidence: Evidence) -> set[str]:
    return {held["file"] for held in _holders(evidence) if contracts.among(held["column_types"])}


def _erased(evidence: Evidence) -> set[str]:
    """The files whose absence the trail explains. No event excuses a table of aggregates."""
    events = (entry for entry in evidence.trail if isinstance(entry, audit.Event))
    return _personal(evidence) & {e.details.get("file") for e in events if e.action in ERASING}


def _digests(evidence: Evidence) -> list[str]:
    return sorted({holder["file"] for holder in _holders(evidence)} - _erased(evidence))


def _gather(connection: sa.Connection, run: str) -> Evidence:
    request = records.request_record(connection, run)
    outcome = records.outcome_record(connection, run)
    held, reviews = {}, {records.run_subject(run): records.review_records(connection, "run", run)}
    for link in _links(request, outcome):
        key = versions.find(connection, link["entity"], f"{link['name']}@{link['version']}").id
        held[_subject(link)] = records.version_record(connection, key)
        reviews[_subject(link)] = records.review_records(connection, "version_id", key)
    columns = schema.audit_events.c
    first = sa.select(sa.func.min(columns.sequence)).where(columns.subject.in_(list(reviews)))
    since = sa.select(schema.audit_events).where(columns.sequence >= first.scalar_subquery())
    events = map(audit.event_from, connection.execute(since.order_by(columns.sequence)))
    trail = [event if event.subject in reviews else audit.content_digest(event) for event in events]
    head = audit.head(connection)[1]
    return Evidence("perenne-pack-1", request, outcome, held, reviews, trail, head)


def _trail_problems(evidence: Evidence, start: str, head: str | None) -> Iterator[str]:
    hashes, vouched = [start], 0
    for entry in evidence.trail:
        content = entry if isinstance(entry, str) else audit.content_digest(entry)
        hashes.append(audit.link(hashes[-1], content))
        if isinstance(entry, audit.Event):
            vouched = len(hashes) - 1
            if [entry.previous, entry.hash] != hashes[-2:]:
                yield f"event {entry.sequence}, or one before it, has been altered"
                return
    if hashes[-1] != evidence.head:
        yield "the events do not lead to the pack's head"
    # A head vouches only for the events before it.
    if head_problems(head, hashes[vouched:]):
        yield f"the head {head} is not one that follows this pack's last event"


def _seals(evidence: Evidence) -> Seals:
    run = records.run_subject(evidence.request["id"])
    parts = {(run, "request"): [evidence.request], (run, "outcome"): [evidence.outcome]}
    parts |= {(subject, "content"): [record] for subject, record in evidence.datasets.items()}
    parts |= {(subject, "review"): steps for subject, steps in evidence.reviews.items()}
    return {key: list(map(audit.seal, held)) for key, held in parts.items()}


def _file_problems(pack: Pack) -> Iterator[str]:
    expected = {archives.file_member(digest): digest for digest in _digests(pack.evidence)}
    for member in sorted(expected.keys() | pack.files.keys()):
        if member not in pack.files:
            yield f"{member} is missing"
        elif member not in expected:
            yield f"{member} is not part of the evidence"
        elif hashlib.sha256(pack.files[member]).hexdigest() != expected[member]:
            yield f"{member} has been altered"
        elif _cells(pack.files[member]) > MOST_CELLS:
            yield f"{member} unpacks to more than the limit of {MOST_CELLS:,} cells"


def _cells(content: bytes) -> int:
    """From the file's footer, before any of it is unpacked."""
    table = pl.scan_parquet(content)
    return int(table.select(pl.len()).collect().item()) * len(table.collect_schema())


def _link_problems(pack: Pack) -> Iterator[str]:
    erased = _erased(pack.evidence)
    for link in _links(pack.evidence.request, pack.evidence.outcome):
        if pack.evidence.datasets[_subject(link)]["file"] in erased:
            continue
        if pack.dataset(_subject(link)).digest != link["digest"]:
            yield f"{_subject(link)} does not hold the values that the run names"
