"""The installation: its controls, its keys and its workers."""

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.web.addresses import address
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db.operations import controls, keys, workers

LABELS = {
    "token_days": "Longest life of a token, in days",
    "retention_years": "Retention of contract data, in years since its last use",
    "access_record_days": "Retention of the record of access, in days",
    "unfinished_runs": "Runs queued or running",
    "storage_mb": "Storage, in megabytes",
}


def installation(visit: Visit) -> Answer:
    store, actor = visit.store, visit.actor
    if visit.posted:
        with visit.attempt():
            if purpose := visit.choice("make", keys.Purpose):
                keys.create(store, actor, purpose)
            else:
                controls.set_controls(store, actor, typed_controls(visit))
            return visit.redirect(address("installation", saved="yes"))
    return visit.page(
        "oversight/installation.html",
        controls=controls.get_controls(store, actor),
        labels=LABELS,
        keys=keys.list_keys(store),
        workers=workers.list_workers(store, actor),
    )


def typed_controls(visit: Visit) -> dict[str, float | None]:
    """Those that the form holds. A blank unsets one."""
    typed = {name: visit.typed(name).strip() for name in LABELS if name in visit.form}
    return {name: _number(visit, name, text) if text else None for name, text in typed.items()}


def _number(visit: Visit, name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(Fault(name, Message("is not a number"), value=text)) from None


PAGES = [Route("/installation", installation, BOTH, "admin")]
