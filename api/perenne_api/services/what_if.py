"""A what-if as a run. It takes its base's settings and inputs, and carries the base's figures.

So it is queued, rerun and exported like any other run, and the base's SCR is calculated once.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from perenne.change import TABLES as BRIDGE_TABLES
from perenne.company.settings import FundSettings
from perenne.datasets import Dataset
from perenne.engine_version import source_hash
from perenne.formats.settings import decode, encode, with_values
from perenne.messages import Message
from perenne.results import Progress, Result
from perenne.solvency.reporting import explanation
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne.studies.valuing import what_if
from perenne.studies.valuing.inputs import INPUTS
from perenne.studies.valuing.what_if import COMPARED, Question, WhatIf
from perenne_db.access import Actor
from perenne_db.contents import datasets, results, runs
from perenne_db.errors import Conflict
from perenne_db.paging import Window
from perenne_db.store import Store

KIND = "what_if"
TABLES = what_if.TABLES | explanation.TABLES | {"causes": BRIDGE_TABLES["causes"]}
HEADLINE = ("opening_solvency_ratio", "solvency_ratio", "change_in_solvency_ratio")

_ROLES = INPUTS.keys() - {"shocks"}
_LONGEST_LABEL = 180
_LISTED = Window(10)


def values_a_company(kind: str) -> bool:
    return kind in study_kind_names() and issubclass(study_kind(kind).settings, FundSettings)


def settings_of(base: runs.RunDetail) -> dict[str, Any]:
    """On as many scenarios as the base settled on, and on this machine."""
    own = {key: base.study[key] for key in FundSettings.__struct_fields__ if key in base.study}
    changes: dict[str, Any] = {"scenarios.ratio_precision": None, "engine.scheduler": None}
    if "scenario_count" in base.metrics:
        changes["scenarios.count"] = round(base.metrics["scenario_count"])
    return encode(decode(with_values(own, changes), FundSettings, "study"))


def request(
    store: Store, actor: Actor, base: runs.RunDetail, question: Question, words: str
) -> results.Request:
    """It is refused here if it could not be answered. `words` say what is asked."""
    actor.require("analyst", Message("submit a run"))
    runs.require_result(base.run, base.status)
    if not values_a_company(base.kind):
        raise Conflict(Message("a what-if needs a run that values a company"))
    held = datasets.load_inputs(store, base.run)
    inputs = {role: named for role, named in held.items() if role in _ROLES}
    study = {
        "kind": KIND,
        **settings_of(base),
        "question": encode(question),
        "base": {"run": base.run, "source_hash": source_hash()},
    }
    if known := _known_figures(store, actor, base):
        study["base"]["metrics"] = known
    _posed(study, {role: named.dataset for role, named in inputs.items()}).check()
    return results.Request(base.entity, study, inputs, f"{words[:_LONGEST_LABEL]} · {base.run}")


def asked_of(store: Store, actor: Actor, base: str) -> list[runs.Run]:
    """The latest what-ifs on a run."""
    return runs.list_runs(store, actor, _LISTED, kind=KIND, label=f" · {base}").items


def question_of(study: Mapping[str, Any]) -> Question:
    return msgspec.convert(study["question"], Question)


def calculate(
    values: Mapping[str, Any], inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    """Figures of another engine are not set beside this one's."""
    base = values["base"]
    known = base.get("metrics") if base["source_hash"] == source_hash() else None
    return _posed(values, inputs).answer(known, progress)


def _posed(values: Mapping[str, Any], inputs: Mapping[str, Dataset]) -> WhatIf:
    own = {key: values[key] for key in FundSettings.__struct_fields__ if key in values}
    return WhatIf(decode(own, FundSettings, "study"), inputs, question_of(values))


def _known_figures(store: Store, actor: Actor, base: runs.RunDetail) -> dict[str, float] | None:
    """A valuation's own. Other kinds keep too few, or those of another case: an earlier what-if
    may have found them."""
    if base.kind == "valuation" and base.source_hash == source_hash():
        return {name: base.metrics[name] for name in COMPARED if name in base.metrics}
    for earlier in asked_of(store, actor, base.run):
        if earlier.status == "succeeded":
            found = runs.get_run(store, actor, earlier.run)
            if (found.source_hash, found.study["base"]["run"]) == (source_hash(), base.run):
                table = results.load_table(store, actor, earlier.run, "what_if_figures")
                return dict(table["metric", "base"].rows())
    return None
