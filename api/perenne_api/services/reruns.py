"""Reproduce a run, from the store or from an evidence pack."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.results import Progress, Result, no_progress
from perenne_api.reports.words.labels import ratios_among
from perenne_api.services import studies
from perenne_db.access import Actor
from perenne_db.contents import results, runs
from perenne_db.errors import Conflict
from perenne_db.evidence import packs
from perenne_db.evidence.reproduction import Reproduction, compare_rerun
from perenne_db.evidence.rounding import Scales
from perenne_db.operations import keys
from perenne_db.privacy import pseudonyms
from perenne_db.store import Store

_SEARCHED = {
    "allocation": ("table portfolios.", "table portfolio_weights.", "dataset allocation."),
    "optimisation": ("",),
    "scenarios": ("",),
}
"""By kind, the figures that follow from an optimiser: portfolios, and all of a calibrated set."""


def rerun(store: Store, actor: Actor, run: str, progress: Progress = no_progress) -> Reproduction:
    again = studies.run_now(store, actor, studies.rerun_of(store, actor, run), progress)
    return reproduction(store, actor, again)


def reproduction(store: Store, actor: Actor, run: str) -> Reproduction:
    """How a finished rerun compares with its original."""
    again = runs.get_run(store, actor, run)
    if again.rerun_of is None:
        raise Conflict(Message("the run {run} is not a rerun", run=run))
    original = runs.get_run(store, actor, again.rerun_of)
    before, after = (results.load_result(store, actor, of.run) for of in (original, again))
    return _judged(original.run, original.source_hash, original.libraries, before, again, after)


def rerun_pack(
    store: Store,
    actor: Actor,
    path: Path,
    entity: str | None = None,
    progress: Progress = no_progress,
) -> Reproduction:
    """Verify a pack, then store its inputs here and calculate them."""
    actor.require("analyst", Message("rerun a pack"))
    pack = packs.read(path)
    if problems := packs.verify(pack).problems:
        raise InputError(*(Fault(path.name, problem) for problem in problems))
    asked, original = pack.evidence.request, pack.evidence.request["id"]
    study = studies.on_this_machine(asked["study"])
    request = results.Request(actor.entity(entity), study, pack.inputs(), asked["label"], original)
    run = studies.run_now(store, actor, request, progress)
    again, outcome = runs.get_run(store, actor, run), pack.evidence.outcome
    after = results.load_result(store, actor, run)
    before = pack.result()
    if keys.in_use(store, "pseudonyms"):  # The contracts have just been given theirs.
        tables = {name: pseudonyms.in_table(store, table) for name, table in before.tables.items()}
        before = replace(before, tables=tables)
    machine = outcome["libraries"] or {}
    return _judged(original, outcome["source_hash"], machine, before, again, after)


def _judged(
    original: str,
    source_hash: str | None,
    machine: Mapping[str, str],
    before: Result,
    again: runs.RunDetail,
    after: Result,
) -> Reproduction:
    searched = _SEARCHED.get(again.kind, ()) if machine != again.libraries else ()
    scales = Scales.of(before, ratios_among(before.metrics), searched)
    same_engine, machines = source_hash == again.source_hash, [machine, again.libraries]
    return compare_rerun(original, before, again.run, after, same_engine, machines, scales)
