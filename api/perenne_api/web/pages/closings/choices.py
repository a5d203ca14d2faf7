"""The versions that each role of a closing may take, and the one that it probably wants."""

from collections.abc import Mapping
from dataclasses import dataclass

from perenne.datasets import DatasetKind
from perenne.studies.core.inputs import BUILTIN
from perenne_api.web.forms.studies.defaults import latest_for
from perenne_api.web.visit import Visit
from perenne_db.closings import studies
from perenne_db.contents import datasets, versions
from perenne_db.contents.versions import Version
from perenne_db.paging import Window

_OFFERED = Window(100)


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
    """Of a name that the role has had, or else of any. As in a form, it is never a variant's."""
    plain = role.rpartition(".")[2]
    own = [v for v in held if not v.name.startswith(datasets.name_from(BUILTIN))]
    tried = [v.name for v in own if v.name in (*names, plain)]
    if not tried and plain in (role, *studies.PERIOD_ROLES):
        # New business is of the same kind as the contracts in force.
        tried = [v.name for v in own if v.name != "new_business"]
    for name in dict.fromkeys(tried):
        if reference := latest_for(visit, name, [v for v in own if v.name == name]):
            return next(v for v in own if v.reference == reference)
    return None
