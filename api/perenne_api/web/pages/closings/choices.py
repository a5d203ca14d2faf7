"""The versions that each role of a closing may take, and the one that it probably wants."""

from collections.abc import Mapping
from dataclasses import dataclass

from perenne.datasets import DatasetKind
from perenne.studies.core.inputs import BUILTIN
from perenne_api.services.studies import EXAMPLE
from perenne_api.web.visit import Visit
from perenne_db import datasets, versions
from perenne_db.closings import studies
from perenne_db.paging import Window
from perenne_db.versions import Version

_OFFERED = Window(100)
_CHANGED_BY_KEY = " was set to "


@dataclass(frozen=True)
class Choice:
    """`options` are references with their words. `latest` is the newest that suits the role."""

    role: str
    kind: str
    options: dict[str, str]
    latest: Version | None


def choices_for(
    visit: Visit, entity: str, roles: Mapping[str, DatasetKind], usual: Mapping[str, Version]
) -> dict[str, Choice]:
    """`usual` are the versions that the roles have had, whose names are looked for first."""
    stored = {
        name: versions.list_versions(visit.store, visit.actor, _OFFERED, entity=entity, kind=name)
        for name in {kind.name for kind in roles.values()}
    }
    found = {}
    for role, kind in roles.items():
        held = stored[kind.name].items
        options = {v.reference: _words(visit, v) for v in held}
        for name in kind.builtins:
            if not any(v.name == datasets.name_from(BUILTIN + name) for v in held):
                options[BUILTIN + name] = visit.say("Built in: {name}", name=name)
        names = [usual[role].name] if role in usual else []
        found[role] = Choice(role, kind.name, options, _latest(visit, role, names, held))
    return found


def _words(visit: Visit, version: Version) -> str:
    rows = [visit.say("{count} rows", count=version.row_count)] if version.row_count else []
    return " · ".join([version.reference, *rows, visit.show(version.created_at.date())])


def _latest(visit: Visit, role: str, names: list[str], held: list[Version]) -> Version | None:
    """Never the example's, a refused one, or one that was changed for a variant."""
    own = [
        version
        for version in held
        if not version.name.startswith((EXAMPLE, datasets.name_from(BUILTIN)))
        if version.review not in ("rejected", "withdrawn")
    ]
    plain = role.rpartition(".")[2]
    fitting = [v for v in own if v.name in (*names, plain)]
    if not fitting and plain in (role, *studies.PERIOD_ROLES):
        # New business is of the same kind as the contracts in force.
        fitting = [v for v in own if v.name != "new_business"]
    for version in fitting:
        detail = versions.get_version(visit.store, visit.actor, version.reference, version.entity)
        made = detail.produced_by or any(_CHANGED_BY_KEY in note for note in detail.notes)
        if version.review == "approved" or not (made or detail.erasures):
            return version
    return None
