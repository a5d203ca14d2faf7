"""Installations that hold the toy study's inputs, for the tests that make them suffer."""

from collections import Counter
from contextlib import contextmanager

from perenne.datasets import Source
from perenne_api.services import studies, uploads
from perenne_db.contents import results, runs
from perenne_db.evidence import audit, verification
from perenne_db.paging import Window
from tests.api.processes import installation, until
from tests.db.stores import ADMIN, AMOUNTS, ANALYST, RATES

STUDY = {"kind": "toy", "inputs": {"amounts": "amounts@1", "rates": "rates@1"}}
ENDINGS = ("run.succeeded", "run.failed", "run.cancelled")


@contextmanager
def toy_site(opening):
    """Whatever a test does, each run must end exactly once and the trail must verify."""
    with opening as store, installation(store) as site:
        uploads.upload(store, ANALYST, Source("amounts", AMOUNTS), kind="toy_amounts")
        uploads.upload(store, ANALYST, Source("rates", RATES), kind="toy_rates")
        yield site
        events = audit.list_events(store, ADMIN, Window(10_000)).items
        created = Counter(event.subject for event in events if event.action == "run.created")
        assert Counter(event.subject for event in events if event.action in ENDINGS) == created
        assert verification.verify(store, ADMIN).problems == []


def submit(site, **changes):
    return results.enqueue(
        site.store, ANALYST, studies.from_values(site.store, ANALYST, STUDY, changes)
    )


def reaches(site, run, **state):
    def found():
        detail = runs.get_run(site.store, ADMIN, run)
        if all(getattr(detail, name) == value for name, value in state.items()):
            return detail
        assert detail.status in runs.UNFINISHED, detail
        return None

    return until(found)


def open_gate(site, name="gate"):
    (site.store.configuration.home / name).touch()
