"""Turn a study file, a study sent over HTTP or an earlier run into a request for a run."""

import dataclasses
import importlib.util
import re
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from perenne import examples
from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, Faults, InputError
from perenne.examples import ExampleOptions
from perenne.formats.settings import parse_toml
from perenne.messages import Message
from perenne.results import Progress, no_progress
from perenne.studies.core.changes import Changed
from perenne.studies.core.inputs import BUILTIN
from perenne.studies.core.readiness import require_ready
from perenne.studies.core.study import Study
from perenne_api.services import analysis_of_change, what_if
from perenne_api.services.calculation import calculate
from perenne_db.access import Actor
from perenne_db.contents import datasets, results, runs
from perenne_db.contents.datasets import Named
from perenne_db.contents.results import Request
from perenne_db.contents.versions import REFERENCE, require_kind
from perenne_db.errors import Conflict, NotFound
from perenne_db.operations import quotas
from perenne_db.privacy import pseudonyms
from perenne_db.store import Store

Finder = Callable[[DatasetKind, str], Named]

EXAMPLE = "example-"
"""Before the name of a fictional dataset, which no form takes by default."""

_PATH_OR_URL = re.compile(r"\w://|^(/|~/|\.\.?[/\\]|\\\\|[A-Za-z]:[/\\])")


def from_file(
    store: Store,
    actor: Actor,
    path: Path,
    changes: Mapping[str, Any] | None = None,
    entity: str | None = None,
    label: str = "",
) -> Request:
    """A study file. Its inputs are files beside it, stored versions or built-ins."""
    actor.require("analyst", Message("run a study"))
    entity = actor.entity(entity)
    find = files_or(stored_in(store, actor, entity), path.parent)
    values, text = parse_toml(Source.from_path(path))
    study, inputs = _read(Changed.of(values, changes or {}, path.name), find, path.name, text)
    return _request(store, entity, study, inputs, label)


def from_values(
    store: Store,
    actor: Actor,
    values: Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    entity: str | None = None,
    label: str = "",
    made: Mapping[str, Named] | None = None,
) -> Request:
    """A study from someone who has no access to this machine: it can name nothing on it.

    It is refused if it could not start. `made` are, by role, datasets that a form has just made.
    """
    actor.require("analyst", Message("submit a run"))
    entity = actor.entity(entity)
    new = {f"{named.name}@0": (role, named) for role, named in (made or {}).items()}
    naming = {f"inputs.{role}": reference for reference, (role, _) in new.items()}
    changed = Changed.of(values, {**(changes or {}), **naming}, "study")
    values = changed.values
    faults = Faults()
    faults.extend(_outside_references(values))
    if faults.found:
        with faults.gathering():
            Study.from_values(values)
    faults.raise_any()
    stored = stored_in(store, actor, entity)
    study, inputs = _read(changed, lambda kind, at: new[at][1] if at in new else stored(kind, at))
    require_ready(study, {role: named.dataset for role, named in inputs.items()})
    return _request(store, entity, study, inputs, label)


def _request(
    store: Store, entity: str, study: Study, inputs: Mapping[str, Named], label: str
) -> Request:
    new = {role: named.dataset for role, named in inputs.items() if named.version_id is None}
    stored = {role: named.dataset for role, named in inputs.items() if role not in new}
    pseudonyms.require_alike(store, stored, new)
    return Request(entity, study.to_values(), inputs, label)


def example(store: Store, actor: Actor, label: str, entity: str | None = None) -> Request:
    """A valuation of the fictional example insurer."""
    with tempfile.TemporaryDirectory(prefix="perenne-example-") as folder:
        examples.write(examples.example_files(ExampleOptions(), ["valuation"]), Path(folder))
        return from_file(store, actor, Path(folder, "valuation.toml"), None, entity, label)


def has_example(kind: str) -> bool:
    return importlib.util.find_spec(f"{examples.__name__}.{kind}") is not None


def example_of(
    store: Store, actor: Actor, kind: str, label: str, entity: str | None = None
) -> Request:
    """The example of any kind of study, with its datasets under names of their own."""
    if not has_example(kind):
        raise NotFound(Message("there is no example of {kind}", kind=kind))
    kinds = list(dict.fromkeys(("valuation", kind)))
    with tempfile.TemporaryDirectory(prefix="perenne-example-") as folder:
        examples.write(examples.example_files(ExampleOptions(), kinds), Path(folder))
        request = from_file(store, actor, Path(folder, f"{kind}.toml"), None, entity, label)
    inputs = {role: Named(EXAMPLE + n.name, n.dataset) for role, n in request.inputs.items()}
    return dataclasses.replace(request, inputs=inputs)


def rerun_of(store: Store, actor: Actor, run: str) -> Request:
    """The same study on the same stored inputs."""
    actor.require("analyst", Message("rerun a run"))
    original = _succeeded(store, actor, run)
    inputs = datasets.load_inputs(store, run)
    return Request(original.entity, on_this_machine(original.study), inputs, original.label, run)


def change_between(
    store: Store, actor: Actor, opening: str, closing: str, by_input: bool = False
) -> Request:
    """An analysis of change from one run to another: by cause if it can be, unless `by_input`."""
    actor.require("analyst", Message("analyse a change"))
    first, last = _succeeded(store, actor, opening), _succeeded(store, actor, closing)
    if (first.kind, first.entity) != (last.kind, last.entity):
        raise Conflict(Message("an analysis of change needs two runs of one kind and one entity"))
    if first.kind == what_if.KIND:
        raise Conflict(Message("a what-if has its own bridge, from its base"))
    if first.kind == analysis_of_change.KIND:
        raise Conflict(Message("an analysis of change cannot itself be bridged"))
    study: dict[str, Any] = {"kind": analysis_of_change.KIND}
    inputs: dict[str, Named] = {}
    for side, run in (("opening", first), ("closing", last)):
        figures = {"source_hash": run.source_hash, "metrics": run.metrics}
        study[side] = {"run": run.run, "study": on_this_machine(run.study), **figures}
        loaded = datasets.load_inputs(store, run.run)
        inputs |= {f"{side}.{role}": named for role, named in loaded.items()}
    study["by"] = "input" if by_input else analysis_of_change.method_for(first.study, last.study)
    study["valuation_date"] = last.study.get("valuation_date")
    return Request(first.entity, study, inputs, _bridge_label(opening, closing))


def bridge_between(store: Store, actor: Actor, opening: str, closing: str) -> runs.Run | None:
    """The latest analysis of change from one run to another, if one was asked for."""
    label, kind = _bridge_label(opening, closing), analysis_of_change.KIND
    return next(iter(runs.list_runs(store, actor, kind=kind, label=label).items), None)


def _bridge_label(opening: str, closing: str) -> str:
    return f"From {opening} to {closing}"


def run_now(store: Store, actor: Actor, request: Request, progress: Progress = no_progress) -> str:
    """Calculate in this process, then store the inputs and the result together."""
    actor.require("analyst", Message("run a study"))
    quotas.require_storage(store, actor)
    request = dataclasses.replace(request, inputs=_entering(store, request.inputs))
    inputs = {role: named.dataset for role, named in request.inputs.items()}
    with ThreadPoolExecutor(1) as pool:
        # Storing needs the inputs' hashes, and a calculation begins with one core idle.
        pool.submit(lambda: [dataset.digest for dataset in inputs.values()])
        outcome = calculate(request.study, inputs, progress)
    progress(1.0, "Storing")
    return results.save_run(store, actor, request, outcome)


def _entering(store: Store, inputs: Mapping[str, Named]) -> dict[str, Named]:
    """Pseudonyms are given before the calculation, whose results name the contracts."""
    new = {role: named for role, named in inputs.items() if named.version_id is None}
    return {**inputs} | {
        role: Named(named.name, pseudonyms.on_entry(store, named.dataset))
        for role, named in new.items()
    }


def on_this_machine(study: Mapping[str, Any]) -> dict[str, Any]:
    """A stored study without its scheduler, which changes no figure and may be anyone's address."""
    return {
        key: on_this_machine(value) if isinstance(value, Mapping) else value
        for key, value in study.items()
        if key != "scheduler"
    }


def _succeeded(store: Store, actor: Actor, run: str) -> runs.RunDetail:
    found = runs.get_run(store, actor, run)
    runs.require_result(run, found.status)
    return found


def files_or(stored: Finder, folder: Path) -> Finder:
    """Finds a file of this machine, or else a stored version."""

    def find(kind: DatasetKind, reference: str) -> Named:
        file = folder / reference
        if REFERENCE.fullmatch(reference) and not file.exists():
            return stored(kind, reference)
        return Named(datasets.name_from(file.stem), kind.read(Source.from_path(file)))

    return find


def stored_in(store: Store, actor: Actor, entity: str) -> Finder:
    def find(kind: DatasetKind, reference: str) -> Named:
        try:
            named = datasets.load(store, actor, reference, entity)
        except NotFound as error:
            raise InputError(
                Fault(reference, Message("is not stored for the entity {entity}", entity=entity))
            ) from error
        require_kind(reference, named.dataset.kind, kind.name)
        return named

    return find


def _outside_references(values: Mapping[str, Any]) -> list[Fault]:
    faults = []
    for key, value in datasets.flattened(values):
        if key == "engine.scheduler" and value is not None:
            cause = Message("cannot be set over HTTP")
        elif not isinstance(value, str):
            continue
        elif key.startswith("inputs."):
            if REFERENCE.fullmatch(value) or value.startswith(BUILTIN):
                continue
            cause = Message(
                'must be a stored "name@version" or a "builtin:NAME"; upload the file first'
            )
        elif _PATH_OR_URL.search(value):
            cause = Message("is a path or a URL, which a study sent over HTTP cannot name")
        else:
            continue
        faults.append(Fault("study", cause, column=key, value=str(value)))
    return faults


def _read(
    changed: Changed, find: Finder, source: str = "study", text: str = ""
) -> tuple[Study, dict[str, Named]]:
    found: dict[Dataset, Named] = {}
    names: dict[str, str] = {}

    def resolve(kind: DatasetKind, reference: str) -> Dataset:
        named = find(kind, reference)
        found[named.dataset], names[reference] = named, named.name
        return named.dataset

    study, read = changed.with_inputs(resolve, source, text)
    inputs = {}
    for role, dataset in read.items():
        reference = study.inputs.get(role, role)
        name = names.get(reference) if role in changed.documents else None
        inputs[role] = found.get(dataset, Named(name or datasets.name_from(reference), dataset))
    return study, inputs
