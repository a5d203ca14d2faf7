"""A closing's studies. Those that value the company share the valuation's inputs and basis.

Any other input is pinned for one kind alone, as `KIND.ROLE`.
"""

from collections.abc import Mapping
from typing import Any

from perenne_db.closings.model import VALUATION, Closing
from perenne_db.datasets import flattened
from perenne_db.versions import Version

DATED_ROLES = (
    *("policies", "assets", "curve", "protection", "derivatives", "look_through", "scenarios"),
)
"""They describe one date, so a new closing awaits its own."""
SHARED_ROLES = (*DATED_ROLES, "assumptions", "mortality", "lapse_table")
REQUIRED_ROLES = ("policies", "assets", "curve", "assumptions")
MAPPING = "mapping."
BASIS = ("regime", "volatility_adjustment", "curve", "scenarios", "engine", "sector_map")
_NOT_SETTINGS = ("kind", "inputs", "reading", "valuation_date")


def values_the_company(settings: Mapping[str, Any]) -> bool:
    """Told from a stored study, which spells out every key."""
    return {"volatility_adjustment", "curve", "scenarios", "engine"} <= settings.keys()


def settings_of(study: Mapping[str, Any]) -> dict[str, Any]:
    """What a closing keeps of a study. A scheduler changes no figure, and is one machine's."""
    kept = {key: value for key, value in study.items() if key not in _NOT_SETTINGS}
    if "engine" in kept:
        kept["engine"] = {key: v for key, v in kept["engine"].items() if key != "scheduler"}
    return kept


def place_of(study: Mapping[str, Any], role: str) -> str:
    """The role under which a closing pins one of a study's inputs."""
    if role.startswith(MAPPING):
        return MAPPING + place_of(study, role.removeprefix(MAPPING))
    shared = study["kind"] == VALUATION or values_the_company(study)
    return role if shared and role in SHARED_ROLES else f"{study['kind']}.{role}"


def inputs_of(closing: Closing, kind: str) -> dict[str, Version]:
    """The pinned versions that the study of one kind takes, by its own roles."""
    shared = kind == VALUATION or values_the_company(closing.studies.get(kind, {}))
    return {
        role.removeprefix(f"{kind}."): version
        for role, version in closing.pinned.items()
        if role.startswith(f"{kind}.") or (shared and role in SHARED_ROLES)
    }


def study_of(closing: Closing, kind: str) -> dict[str, Any]:
    """The keys of a study file, with the closing's date, inputs, basis and risk appetite."""
    own, valuation = dict(closing.studies.get(kind, {})), closing.studies.get(VALUATION, {})
    if values_the_company(own):
        own |= {key: valuation[key] for key in BASIS if key in valuation}
    if "solvency_ratio" in own.get("limits", {}):
        own["limits"] = own["limits"] | {"solvency_ratio": closing.appetite.limit}
    inputs = {role: version.reference for role, version in inputs_of(closing, kind).items()}
    return {"kind": kind, "valuation_date": closing.date.isoformat(), **own, "inputs": inputs}


def differing_keys(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """The dotted keys in which two studies' settings differ, apart from how they are run."""
    one, other = (
        {key: value for key, value in flattened(settings_of(study)) if value not in ({}, [], ())}
        for study in (first, second)
    )
    keys = (key for key in one | other if not key.startswith("engine."))
    return [key for key in keys if one.get(key) != other.get(key)]
