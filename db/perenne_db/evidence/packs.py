"""Evidence packs: one run with its inputs, results and approvals, tied to the audit trail.

The pack of a signed closing is that of its valuation, with the rest of the closing added.
"""

import datetime
import hashlib
from collections.abc import Collection, Iterable, Iterator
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
from perenne_db.closings import reading
from perenne_db.closings.changes import require_intact
from perenne_db.closings.model import VALUATION
from perenne_db.contents import datasets, results, runs, versions
from perenne_db.errors import Conflict
from perenne_db.evidence import audit, records
from perenne_db.evidence.records import Record
from perenne_db.evidence.verification import (
    ERASING,
    Seals,
    SignedClosing,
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


class PackedRun(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The sealed records of one run."""

    request: Record
    outcome: Record


class PackedClosing(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The sealed record of a closing, and its official runs other than the valuation."""

    record: Record
    runs: list[PackedRun]


class Evidence(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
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
    closing: PackedClosing | None = None

    @property
    def runs(self) -> list[PackedRun]:
        return [PackedRun(self.request, self.outcome), *(self.closing.runs if self.closing else ())]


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
    """Write a run's pack. Returns the head of the audit trail, to which the pack is chained."""
    with store.reading() as connection:
        runs.require_result(run, runs.find(connection, actor, run).status)
        evidence = _gather(connection, _packed(connection, run))
    return _write(store, actor, evidence, target)


def export_closing(
    store: Store, actor: Actor, date: datetime.date, entity: str | None, target: IO[bytes]
) -> str:
    """Like `export`, of a signed closing with its pinned versions, official runs and papers."""
    with store.reading() as connection:
        closing = reading.find(connection, actor.entity(entity), date)
        key = reading.key_of(connection, closing.entity, date)
        if key is None or closing.state != "signed":
            raise Conflict(
                Message(
                    "the closing of {date} is not signed, so it has no pack: export its runs one "
                    "by one",
                    date=date,
                )
            )
        require_intact(connection, closing)
        held = {kind: _packed(connection, run) for kind, run in closing.editions[-1].runs.items()}
        valuation, record = held.pop(VALUATION), records.closing_record(connection, key)
        evidence = _gather(connection, valuation, PackedClosing(record, list(held.values())))
    return _write(store, actor, evidence, target)


def _write(store: Store, actor: Actor, evidence: Evidence, target: IO[bytes]) -> str:
    """It is signed if the installation has a key, and lacks the tables that an erasure cut."""
    key = keys.in_use(store, "signing")
    secret = key and keys.secret(store, key)
    if _personal(evidence):
        contracts.require(actor)
    if _personal(evidence) - _erased(evidence):
        subjects = _subjects(evidence.runs, evidence.closing)
        touched = [(evidence.request["entity"], each, "evidence pack") for each in subjects]
        accesses.record_read(store, actor, touched, exporting=True)
    content = msgspec.json.format(msgspec.json.encode(evidence))
    with archives.writing(target) as archive:
        archive.writestr(EVIDENCE, content)
        if secret:
            archive.writestr(SIGNATURE, signatures.sign(secret, content))
            archive.writestr(SIGNER, signatures.public_key(secret))
        for digest in _digests(evidence):
            archives.add_file(archive, digest, store.files.get(digest))
        for member, digest in _papers(evidence).items():
            archive.writestr(member, store.files.get(digest))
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
    closing = None
    try:
        problems = list(_trail_problems(evidence, events[0].previous, head))
        problems += [problem for _, problem in seal_problems(events, _seals(evidence))]
        problems += _file_problems(pack)
        problems = problems or [*_link_problems(pack), *_closing_problems(evidence)]
        closing = _signature(evidence.closing.record) if evidence.closing and not problems else None
    except (
        LookupError,
        TypeError,
        AttributeError,
        msgspec.ValidationError,
        pl.exceptions.PolarsError,
    ) as error:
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
    trusted = found is not None and (found == signer if signer else found in known)
    return Verification(
        verified=not problems,
        head=evidence.head,
        events=len(events),
        runs=len(evidence.runs),
        files=len(pack.files),
        problems=problems,
        erasures=erasures_in(events),
        signer=found,
        signer_trusted=trusted,
        closing=None if problems else closing,
    )


def verify_here(store: Store, pack: Pack, head: str | None, signer: str | None) -> Verification:
    """Like `verify`, trusting this installation's own keys, retired or not."""
    return verify(pack, head, signer, [key.fingerprint for key in keys.list_keys(store)])


def _subject(link: Record) -> str:
    return records.version_subject(link["entity"], link["name"], link["version"])


def _subjects(held: Iterable[PackedRun], closing: PackedClosing | None) -> list[str]:
    found = [records.run_subject(run.request["id"]) for run in held]
    return [*found, _closing_subject(closing.record)] if closing else found


def _closing_subject(record: Record) -> str:
    return records.closing_subject(record["entity"], record["valuation_date"])


def _links(held: Iterable[PackedRun], closing: PackedClosing | None) -> list[Record]:
    """Each dataset version that the runs used or produced, or that the closing pinned."""
    groups = [group for run in held for group in (run.request["inputs"], run.outcome["outputs"])]
    groups += [closing.record["inputs"]] if closing else []
    return [link for group in groups for link in group.values()]


def _papers(evidence: Evidence) -> dict[str, str]:
    """The hash of each kept paper, by its name in the archive."""
    kept = evidence.closing.record["papers"] if evidence.closing else []
    return {f"papers/signed-{p['edition']}-{p['language']}.{p['format']}": p["file"] for p in kept}


def _holders(evidence: Evidence) -> list[Record]:
    tables = [table for run in evidence.runs for table in run.outcome["tables"].values()]
    return [holder for holder in (*evidence.datasets.values(), *tables) if holder["file"]]


def _personal(evidence: Evidence) -> set[str]:
    return {held["file"] for held in _holders(evidence) if contracts.among(held["column_types"])}


def _erased(evidence: Evidence) -> set[str]:
    """The files whose absence the trail explains. No event excuses a table of aggregates."""
    events = (entry for entry in evidence.trail if isinstance(entry, audit.Event))
    return _personal(evidence) & {e.details.get("file") for e in events if e.action in ERASING}


def _digests(evidence: Evidence) -> list[str]:
    return sorted({holder["file"] for holder in _holders(evidence)} - _erased(evidence))


def _packed(connection: sa.Connection, run: str) -> PackedRun:
    return PackedRun(
        records.request_record(connection, run), records.outcome_record(connection, run)
    )


def _gather(
    connection: sa.Connection, first: PackedRun, closing: PackedClosing | None = None
) -> Evidence:
    every = [first, *(closing.runs if closing else ())]
    held, reviews = {}, {}
    for run in (each.request["id"] for each in every):
        reviews[records.run_subject(run)] = records.review_records(connection, "run", run)
    for link in _links(every, closing):
        key = versions.find(connection, link["entity"], f"{link['name']}@{link['version']}").id
        held[_subject(link)] = records.version_record(connection, key)
        reviews[_subject(link)] = records.review_records(connection, "version_id", key)
    columns, shown = schema.audit_events.c, {*held, *_subjects(every, closing)}
    start = sa.select(sa.func.min(columns.sequence)).where(columns.subject.in_(sorted(shown)))
    since = sa.select(schema.audit_events).where(columns.sequence >= start.scalar_subquery())
    events = map(audit.event_from, connection.execute(since.order_by(columns.sequence)))
    trail = [event if event.subject in shown else audit.content_digest(event) for event in events]
    head = audit.head(connection)[1]
    return Evidence(
        "perenne-pack-1", first.request, first.outcome, held, reviews, trail, head, closing
    )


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
    parts: dict[tuple[str, str], list[Record]] = {}
    for run in evidence.runs:
        subject = records.run_subject(run.request["id"])
        parts |= {(subject, "request"): [run.request], (subject, "outcome"): [run.outcome]}
    if evidence.closing:
        parts[_closing_subject(evidence.closing.record), "record"] = [evidence.closing.record]
    parts |= {(subject, "content"): [record] for subject, record in evidence.datasets.items()}
    parts |= {(subject, "review"): steps for subject, steps in evidence.reviews.items()}
    return {key: list(map(audit.seal, held)) for key, held in parts.items()}


def _file_problems(pack: Pack) -> Iterator[str]:
    tables = {archives.file_member(digest): digest for digest in _digests(pack.evidence)}
    expected = tables | _papers(pack.evidence)
    for member in sorted(expected.keys() | pack.files.keys()):
        if member not in pack.files:
            yield f"{member} is missing"
        elif member not in expected:
            yield f"{member} is not part of the evidence"
        elif hashlib.sha256(pack.files[member]).hexdigest() != expected[member]:
            yield f"{member} has been altered"
        elif member in tables and _cells(pack.files[member]) > MOST_CELLS:
            yield f"{member} unpacks to more than the limit of {MOST_CELLS:,} cells"


def _cells(content: bytes) -> int:
    """From the file's footer, before any of it is unpacked."""
    table = pl.scan_parquet(content)
    return int(table.select(pl.len()).collect().item()) * len(table.collect_schema())


def _link_problems(pack: Pack) -> Iterator[str]:
    erased = _erased(pack.evidence)
    links = _links(pack.evidence.runs, pack.evidence.closing)
    for link in {(_subject(link), link["digest"]): link for link in links}.values():
        if pack.evidence.datasets[_subject(link)]["file"] in erased:
            continue
        if pack.dataset(_subject(link)).digest != link["digest"]:
            yield f"{_subject(link)} does not hold the values that the run names"


def _closing_problems(evidence: Evidence) -> Iterator[str]:
    """The seals prove each record. This proves that they are the records that were signed."""
    if evidence.closing is None:
        return
    record = evidence.closing.record
    if record["state"] != "signed":
        yield f"{_closing_subject(record)} is not signed"
        return
    signed = record["steps"][-1]["edition"]["runs"]
    others = sorted(run for kind, run in signed.items() if kind != VALUATION)
    held = sorted(run.request["id"] for run in evidence.closing.runs)
    if (evidence.request["id"], held) != (signed[VALUATION], others):
        yield f"the pack's runs are not those that were signed in {_closing_subject(record)}"


def _signature(record: Record) -> SignedClosing:
    step, date = record["steps"][-1], msgspec.convert(record["valuation_date"], datetime.date)
    at = msgspec.convert(step["at"], datetime.datetime)
    edition = sum(each["edition"] is not None for each in record["steps"])
    signature = (step["author"], at, step["alone"], at.date() < date)
    return SignedClosing(record["entity"], date, edition, *signature)
