"""What forms start from: a closing's inputs and studies, and never a variant's."""

from typing import Any

from perenne_db.access import Actor
from perenne_db.closings import reading, studies
from perenne_db.closings.model import VALUATION, Closing
from perenne_db.store import Store


def pinned_inputs(store: Store, actor: Actor, entity: str | None = None) -> dict[str, str]:
    """By role, each `name@version` that the latest closing pins. Empty before the first closing.

    The mapping with which a role's file was read is under `mapping.ROLE`.
    """
    with store.reading() as connection:
        for closing in reading.latest_first(connection, actor.entity(entity)):
            return {role: version.reference for role, version in closing.pinned.items()}
    return {}


def official_study(
    store: Store, actor: Actor, kind: str = VALUATION, entity: str | None = None
) -> dict[str, Any] | None:
    """The keys of a study file, `inputs` included, from the latest closing that has its inputs.

    If it has no study of this kind, they are the valuation's date, basis and shared inputs, of
    which the caller keeps those that the kind knows. None before the first closing.
    """
    with store.reading() as connection:
        for closing in reading.latest_first(connection, actor.entity(entity)):
            if closing.pinned and all(closing.inputs.values()):
                return _study(closing, kind)
    return None


def _study(closing: Closing, kind: str) -> dict[str, Any]:
    if kind in closing.studies:
        return studies.study_of(closing, kind)
    valuation = studies.study_of(closing, VALUATION)
    basis = {key: v for key, v in valuation.items() if key in (*studies.BASIS, "valuation_date")}
    inputs = {role: v for role, v in valuation["inputs"].items() if role in studies.SHARED_ROLES}
    return {"kind": kind, **basis, "inputs": inputs}
