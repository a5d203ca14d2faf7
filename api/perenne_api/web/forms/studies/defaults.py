"""What a blank form starts with: the official data, and never what was made for a variant."""

from collections.abc import Mapping, Sequence
from typing import Any

from perenne.formats.settings import with_values
from perenne.studies.core.inputs import BUILTIN, builtin
from perenne.studies.core.kinds import StudyKind
from perenne_api.services.studies import EXAMPLE
from perenne_api.web.forms.studies.layouts import layout_of
from perenne_api.web.visit import Visit
from perenne_db.closings import defaults
from perenne_db.contents import versions

Offered = Mapping[str, Sequence[versions.Version]]
"""By kind of dataset, the latest first."""

_CHANGED_BY_KEY = " was set to "


def blank_study(
    visit: Visit, kind: StudyKind[Any], entity: str, offered: Offered
) -> dict[str, Any]:
    """The latest closing's study, or its pins. Before any closing, the latest versions."""
    store, actor = visit.store, visit.actor
    official = defaults.official_study(store, actor, kind.name, entity) or {
        "inputs": defaults.pinned_inputs(store, actor, entity)
    }
    inputs = {role: each for role, each in official["inputs"].items() if role in kind.inputs}
    asked = {role: each for role in kind.inputs if (each := visit.asked(f"inputs.{role}"))}
    if asked.get("curve", inputs.get("curve")) != inputs.get("curve"):
        official.pop("valuation_date", None)  # Files just imported may be of a later date.
    inputs |= asked
    for role, entry in kind.inputs.items():
        if entry.required and role not in inputs:
            latest = latest_for(visit, role, offered[entry.kind.name])
            inputs |= {role: latest} if latest else {}
    known = {k: v for k, v in official.items() if k in kind.settings.__struct_encode_fields__}
    study = {**kind.suggested, **known, "inputs": inputs}
    if "curve" in kind.inputs:
        study = _on_its_curve(visit, kind, entity, inputs) | study
    start = layout_of(kind).start
    return study if start.keys() & known.keys() else with_values(study, start)


def own(stored: Sequence[versions.Version]) -> list[versions.Version]:
    return [version for version in stored if not version.name.startswith(EXAMPLE)]


def latest_for(visit: Visit, role: str, stored: Sequence[versions.Version]) -> str | None:
    """Of the dataset that bears the role's name, or of the only one of its kind."""
    alone = len({version.name for version in own(stored)}) == 1
    for version in (each for each in own(stored) if each.name == role or alone):
        held = versions.get_version(visit.store, visit.actor, version.reference, version.entity)
        for_a_variant = any(_CHANGED_BY_KEY in note for note in held.notes)
        refused = version.review in ("rejected", "withdrawn")
        if version.review == "approved" or not (for_a_variant or refused):
            return version.reference
    return None


def _on_its_curve(
    visit: Visit, kind: StudyKind[Any], entity: str, inputs: dict[str, str]
) -> dict[str, Any]:
    """With no stored curve, the latest that is built in. A dated curve gives the study its date."""
    curves = kind.inputs["curve"].kind
    dated = max(name for name in curves.builtins if name.startswith("eur-"))
    if (chosen := inputs.setdefault("curve", BUILTIN + dated)).startswith(BUILTIN):
        document = builtin(curves, chosen).document
    else:
        document = versions.get_version(visit.store, visit.actor, chosen, entity).document
    return {"valuation_date": document.get("date")}
