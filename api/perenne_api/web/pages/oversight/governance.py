"""The review queue, the audit trail, and verification of the store or of a pack."""

from perenne.errors import Fault, InputError
from perenne_api.http import transfers
from perenne_api.services import received
from perenne_api.web.pages.home import awaiting
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import runs, versions
from perenne_db.evidence import audit, verification


def queue(visit: Visit) -> Answer:
    store, actor, window = visit.store, visit.actor, visit.window()
    mine = actor.holds("reviewer") and not visit.asked("all")
    return visit.page(
        "oversight/reviews.html",
        mine=mine,
        closings=awaiting.of_closings(visit, mine=mine),
        runs=runs.list_runs(store, actor, window, review="submitted", to_review=mine),
        versions=versions.list_versions(store, actor, window, review="submitted", to_review=mine),
    )


def trail(visit: Visit) -> Answer:
    events = audit.list_events(
        visit.store,
        visit.actor,
        visit.window(),
        since=visit.date("since"),
        until=visit.date("until"),
        **visit.filters("subject", "action", "by", "entity"),
    )
    details = {event.sequence: grids.keyed_values(visit, event.details) for event in events.items}
    return visit.page("oversight/audit.html", events=events, details=details, actions=ACTIONS)


def verify(visit: Visit) -> Answer:
    verdict, head = None, visit.typed("head").strip() or None
    if visit.posted:
        with visit.attempt():
            if not visit.typed("pack"):
                verdict = verification.verify(visit.store, visit.actor, head)
            elif visit.file is None:
                raise InputError(Fault("", visit.say("Choose a file")))
            else:
                asked = (visit.file, head, visit.typed("signer").strip() or None)
                verdict = transfers.read_apart(visit.request, received.verify_pack, *asked)
    return visit.page("oversight/verify.html", verdict=verdict)


ACTIONS = {
    "dataset.stored": "Dataset stored",
    "dataset.repaired": "Dataset's file repaired",
    "run.created": "Run created",
    "run.started": "Run started",
    "run.requeued": "Run queued again",
    "run.succeeded": "Run succeeded",
    "run.failed": "Run failed",
    "run.cancelled": "Run cancelled",
    "run.tagged": "Run tagged",
    "review.submitted": "Submitted for review",
    "review.approved": "Approval",
    "review.rejected": "Rejection",
    "review.withdrawn": "Approval withdrawn",
    "run.kept_as_variant": "Kept as a variant",
    "closing.opened": "Closing opened",
    "closing.planned": "Closing's inputs or studies set",
    "closing.changed": "Closing's name, appetite or commentary set",
    "closing.runs_named": "Official runs named or proposed",
    "closing.replaced": "Replacement accepted",
    "closing.replacement_declined": "Replacement declined",
    "closing.answered": "Findings answered",
    "closing.submitted": "Closing submitted",
    "closing.withdrawn": "Closing taken back",
    "closing.rejected": "Closing rejected",
    "closing.signed": "Closing signed",
    "closing.paper_kept": "Signed paper kept",
    "closing.reopened": "Closing reopened",
    "closing.discarded": "Closing discarded",
    "erasure.requested": "Erasure requested",
    "erasure.declined": "Erasure declined",
    "erasure.done": "Erasure carried out",
    "dataset.erased": "Contracts erased from a dataset",
    "run.erased": "Contracts erased from a run",
    "controls.changed": "Limits changed",
    "key.created": "Key made",
    "key.retired": "Key retired",
    "user.left": "User left",
    "user.added": "User added",
    "user.changed": "User changed",
    "token.issued": "Token issued",
    "token.revoked": "Token revoked",
    "store.files_adopted": "File store adopted",
    "store.restored": "Backup restored",
}

PAGES = [
    Route("/reviews", queue),
    Route("/audit", trail),
    Route("/audit/verification", verify, BOTH, heavy=True, takes_file=True),
]
