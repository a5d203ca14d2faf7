"""A closing's studies. Those that value the company share the valuation's inputs and basis.

Any other input is pinned for one kind alone, as `KIND.ROLE`.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from perenne.errors import InputError
from perenne.formats.settings import decode, encode
from perenne.studies.core.kinds import study_kind
from perenne_db.closings.model import USUAL_KINDS, VALUATION, Appetite, Closing
from perenne_db.contents.datasets import flattened
from perenne_db.contents.versions import Version

DATED_ROLES = (
    *("policies", "assets", "curve", "protection", "derivatives", "look_through", "scenarios"),
)
"""They describe one date, so a new closing awaits its own."""
PERIOD_ROLES = ("actuals", "movements")
"""They tell what happened since the last closing, so they are not carried forward either."""
SHARED_ROLES = (*DATED_ROLES, "assumptions", "mortality", "lapse_table")
REQUIRED_ROLES = ("policies", "assets", "curve", "assumptions")
MAPPING = "mapping."
BASIS = ("regime", "volatility_adjustment", "curve", "scenarios", "engine", "sector_map")
_YEAR_LISTS = ("years", "driver_years")
_LONGEST_PLAN = 10
_NOT_SETTINGS = ("kind", "inputs", "reading", "valuation_date")


def planned(closing: Closing) -> list[str]:
    """The kinds of which it has a study, in the order of a paper."""
    return [k for k in dict.fromkeys((*USUAL_KINDS, *closing.studies)) if k in closing.studies]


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


def rolled_forward(settings: Mapping[str, Any], last: int, year: int) -> dict[str, Any]:
    """The settings of a closing in the year `last`, for one in `year`.

    A business plan keeps its length. A far horizon, such as a climate pathway's 2050, is a date and
    stays. Years to value and dividends that have now passed are left out.
    """
    rolled, shift = dict(settings), 0
    if last < (settings.get("horizon") or 0) <= last + _LONGEST_PLAN:
        shift = year - last
        rolled["horizon"] += shift
    for key in _YEAR_LISTS:
        if isinstance(settings.get(key), list):
            rolled[key] = [each + shift for each in settings[key] if each + shift > year]
    if dividends := settings.get("plan", {}).get("dividends"):
        coming = {paid: amount for paid, amount in dividends.items() if int(paid) > year}
        rolled["plan"] = settings["plan"] | {"dividends": coming}
    return rolled


def is_shared(key: str) -> bool:
    """Of a dotted key of a study that values the company."""
    return key.partition(".")[0] in BASIS or key.removeprefix("inputs.") in SHARED_ROLES


def appetite_from(closing: Closing, study: Mapping[str, Any]) -> Appetite | None:
    """A closing that has stated no appetite takes that of a study, such as the ORSA."""
    limit = study.get("limits", {}).get("solvency_ratio", 1.0)
    return Appetite(limit) if closing.appetite == Appetite() and limit > 1 else None


def spelt_out(study: Mapping[str, Any]) -> dict[str, Any]:
    """A study's settings once checked, with every default written out."""
    kind = study_kind(study["kind"])
    own = settings_of(study) | {"valuation_date": study["valuation_date"]}
    return {"kind": kind.name, **encode(decode(own, kind.settings, "study"))}


def differing_keys(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """The dotted keys in which two studies' settings differ, apart from how they are run."""
    return list(differing_values(first, second))


def differing_values(
    first: Mapping[str, Any], second: Mapping[str, Any]
) -> dict[str, tuple[Any, Any]]:
    one, other = _flat(first), _flat(second)
    if one.keys() != other.keys():  # An earlier version's study lacks the keys added since.
        with suppress(InputError):
            one, other = _flat(spelt_out(first)), _flat(spelt_out(second))
    pairs = ((key, (one.get(key), other.get(key))) for key in one | other)
    return {key: (a, b) for key, (a, b) in pairs if a != b and not key.startswith("engine.")}


def _flat(study: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flattened(settings_of(study)) if value not in ({}, [], ())}
