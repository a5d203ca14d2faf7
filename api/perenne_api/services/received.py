"""A file that was sent to the server. It waits on disk, and is read in a process of the pool."""

from dataclasses import dataclass
from pathlib import Path

from perenne.datasets import Dataset, Source
from perenne_api.services import uploads
from perenne_db.access import Actor
from perenne_db.contents.versions import Version
from perenne_db.evidence import packs
from perenne_db.evidence.verification import Verification
from perenne_db.store import Store


@dataclass(frozen=True)
class Received:
    """`name` is the sender's, for messages."""

    name: str
    path: Path

    def source(self) -> Source:
        return Source(self.name, self.path.read_bytes())


def upload(
    store: Store,
    file: Received,
    actor: Actor,
    name: str,
    kind: str | None,
    entity: str,
    mapping: Dataset | None,
) -> Version:
    return uploads.upload(store, actor, file.source(), name, kind, entity, mapping)


def verify_pack(store: Store, file: Received, head: str | None, signer: str | None) -> Verification:
    with file.path.open("rb") as content:
        return packs.verify_here(store, packs.read(content), head, signer)
