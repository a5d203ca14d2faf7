"""Whether a run is what its closing now asks for."""

import sqlalchemy as sa

from perenne_db.closings import reading, studies
from perenne_db.closings.model import CHANGE, VALUATION, Closing, Nomination
from perenne_db.schema import runs

_SAMPLING = ("scenarios.count", "scenarios.seed", "scenarios.ratio_precision")


def departures(connection: sa.Connection, closing: Closing, named: Nomination) -> list[str]:
    """The inputs and keys in which a run differs from the closing's study of its kind.

    An analysis of change may depart at its `opening`, or at its `closing`.
    """
    if named.run is None:
        return []
    study = connection.execute(sa.select(runs.c.study).where(runs.c.id == named.run)).scalar_one()
    if named.kind == CHANGE:
        last = [each.valuation for each in reading.earlier(connection, closing)[-1:]]
        own = closing.named("official")
        if named.state == "proposed":
            own |= closing.named("proposed")
        ends = {"opening": last, "closing": [own[VALUATION].run] if VALUATION in own else []}
        return [end for end, run in ends.items() if [study.get(end, {}).get("run")] != run]
    used = {
        role: version["digest"]
        for role, version in reading.inputs_of_run(connection, named.run).items()
        if not role.startswith(studies.MAPPING)
    }
    pinned = {role: v.digest for role, v in studies.inputs_of(closing, named.kind).items()}
    roles = [f"inputs.{role}" for role in pinned | used if pinned.get(role) != used.get(role)]
    keys = studies.differing_keys(studies.study_of(closing, named.kind), study)
    if named.kind != VALUATION and named.origin != "closing":  # It may have its own draws.
        keys = [key for key in keys if key not in _SAMPLING]
    return roles + keys


def current_runs(connection: sa.Connection, closing: Closing) -> dict[str, str]:
    """The runs that a paper may show together: the valuation, and those that agree with it."""
    if closing.state == "signed":
        return closing.editions[-1].runs
    named = closing.named("official")
    gaps = {kind: set(departures(connection, closing, named[kind])) for kind in closing.runs}
    # What has changed since the valuation has changed since the runs that were made with it.
    since = gaps.get(VALUATION, set())
    shared = {gap for gap in since if studies.is_shared(gap)}
    return {
        kind: run
        for kind, run in closing.runs.items()
        if kind == VALUATION or gaps[kind] == (set() if kind == CHANGE else shared)
    }
