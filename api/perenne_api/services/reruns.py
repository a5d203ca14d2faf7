"""Reproduce a run, from the store or from an evidence pack."""

from dataclasses import replace
from pathlib import Path

from perenne.errors import Fault, InputError
from perenne.results import Progress, no_progress
from perenne_api.services import studies
from perenne_db import comparison, packs, results, runs
from perenne_db.access import Actor
from perenne_db.comparison import Reproduction
from perenne_db.errors import Conflict
from perenne_db.operations import keys
from perenne_db.privacy import pseudonyms
from perenne_db.store import Store


def rerun(store: Store, actor: Actor, run: str, progress: Progress = no_progress) -> Reproduction:
    again = studies.run_now(store, actor, studies.rerun_of(store, actor, run), progress)
    return reproduction(store, actor, again)


def reproduction(store: Store, actor: Actor, run: str) -> Reproduction:
    """How a finished rerun compares with its original."""
    again = runs.get_run(store, actor, run)
    if again.rerun_of is None:
        raise Conflict(f"the run {run} is not a rerun")
    original = runs.get_run(store, actor, again.rerun_of)
    before, after = (results.load_result(store, actor, of.run) for of in (original, again))
    same_engine = original.source_hash == again.source_hash
    return comparison.reproduction(original.run, before, run, after, same_engine)


def rerun_pack(
    store: Store,
    actor: Actor,
    path: Path,
    entity: str | None = None,
    progress: Progress = no_progress,
) -> Reproduction:
    """Verify a pack, then store its inputs here and calculate them."""
    actor.require("analyst", "rerun a pack")
    pack = packs.read(path)
    if problems := packs.verify(pack).problems:
        raise InputError(*(Fault(path.name, problem) for problem in problems))
    asked, original = pack.evidence.request, pack.evidence.request["id"]
    study = studies.on_this_machine(asked["study"])
    request = results.Request(actor.entity(entity), study, pack.inputs(), asked["label"], original)
    run = studies.run_now(store, actor, request, progress)
    same_engine = (
        runs.get_run(store, actor, run).source_hash == pack.evidence.outcome["source_hash"]
    )
    after = results.load_result(store, actor, run)
    before = pack.result()
    if keys.in_use(store, "pseudonyms"):  # The contracts have just been given theirs.
        tables = {name: pseudonyms.in_table(store, table) for name, table in before.tables.items()}
        before = replace(before, tables=tables)
    return comparison.reproduction(original, before, run, after, same_engine)
