"""Closings of runs whose results are written by hand, so that no test waits for a calculation."""

import datetime

import polars as pl

from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.results import Result
from perenne.studies.core.kinds import study_kind
from perenne_db.closings import checklist, official, preparation, reading, signing, studies
from perenne_db.contents import results, runs
from perenne_db.contents.datasets import Named
from perenne_db.schema import now
from tests.db.stores import ANALYST, REVIEWER, assumptions, policies

DECEMBER, MARCH = datetime.date(2025, 12, 31), datetime.date(2026, 3, 31)


def doubt(share=0.02):
    return Finding("leak", "serious", "It leaks {share:.0%}.", about="scenarios.count", share=share)


def request(kind="valuation", date=DECEMBER, tax=0.25, entity="life", more=None, **settings):
    def table(name):
        return Named(name, Dataset(name, f"{name}.csv", pl.DataFrame({"year": [date.toordinal()]})))

    inputs = {
        "policies": Named("policies", policies(10.0, float(date.month))),
        "assumptions": Named("assumptions", assumptions(tax)),
        "assets": table("assets"),
        "curve": table("curve"),
    }
    inputs |= {role: table(role) for role in more or ()}
    study = studies.spelt_out({"kind": kind, "valuation_date": str(date), **settings})
    roles = [role for role in inputs if role in study_kind(kind).inputs]
    return results.Request(entity, study | {"inputs": dict.fromkeys(roles, "")}, inputs)


def outcome(ratio=1.8, findings=(), checks=(), tables=None):
    metrics = {"solvency_ratio": ratio, "own_funds": 5e6 * ratio, "scr": 5e6, "mcr": 2e6}
    result = Result(metrics, tables or {}, list(checks), list(findings))
    return results.Outcome(result, now(), "0.1.0", "f" * 64)


def run(store, ratio=1.8, actor=ANALYST, findings=(), checks=(), tables=None, **asked):
    made = outcome(ratio, findings, checks, tables)
    return results.save_run(store, actor, request(**asked), made)


def approve(store, made):
    runs.review_run(store, ANALYST, made, "submit")
    runs.review_run(store, REVIEWER, made, "approve")
    return made


def valued(store, date=DECEMBER, ratio=1.8, actor=ANALYST, **asked):
    """Open a closing with a valuation, which is returned."""
    preparation.start(store, actor, date, "life")
    made = run(store, ratio, actor, date=date, **asked)
    official.use(store, actor, date, made, entity="life")
    return made


def sign(store, date=DECEMBER):
    signing.decide(store, ANALYST, date, "submit")
    signing.decide(store, REVIEWER, date, "sign", "Read")


def signed(store, date=DECEMBER, ratio=1.8, **asked):
    made = valued(store, date, ratio, **asked)
    sign(store, date)
    return made


def read(store, date=DECEMBER):
    return reading.get_closing(store, ANALYST, date)


def obstacles(store, date=DECEMBER):
    closing = read(store, date)
    with store.reading() as connection:
        last = checklist.last_closing(connection, closing)
        found = checklist.points(connection, ANALYST, closing, last)
    return {point.subject: str(point.message) for point in checklist.obstacles(found)}
