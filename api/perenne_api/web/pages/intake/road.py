"""The steps from an empty store to a valuation, so that each page can offer the next."""

from dataclasses import dataclass

from perenne_api.web.addresses import address
from perenne_api.web.forms.studies.defaults import latest_for
from perenne_api.web.visit import Visit
from perenne_db.contents import versions
from perenne_db.paging import Window

FILES = ("policies", "assets", "curve")
_OFFERED = Window(100)
_TITLES = {
    "policies": "Import the policies",
    "assets": "Import the holdings",
    "curve": "Import the curve",
    "assumptions": "Set the assumptions",
    "valuation": "Value the company",
}


@dataclass(frozen=True)
class Step:
    """`version` is the latest of its kind."""

    kind: str
    title: str
    target: str
    version: versions.Version | None


@dataclass(frozen=True)
class Road:
    steps: list[Step]
    next: Step


def latest(
    visit: Visit, entity: str, kind: str, name: str | None = None
) -> versions.Version | None:
    """As a study's form would choose: not an example's, a variant's or a rejected one."""
    store, actor = visit.store, visit.actor
    held = versions.list_versions(store, actor, _OFFERED, entity=entity, kind=kind, name=name).items
    reference = latest_for(visit, name or kind, held)
    return next((version for version in held if version.reference == reference), None)


def road(visit: Visit, entity: str, stored: versions.Version | None = None) -> Road:
    """After a version is `stored`, the next step is the following one, whatever it already holds:
    each closing brings new files. Otherwise it is the first that holds nothing."""
    held = {kind: latest(visit, entity, kind) for kind in (*FILES, "assumptions")}
    held |= {stored.kind: stored} if stored and stored.kind in held else {}
    named = {kind: version.reference for kind, version in held.items() if version}
    where = {"entity": entity if len(visit.entities()) > 1 else None}
    targets = {kind: address("import", step=kind, **where) for kind in FILES}
    targets["assumptions"] = address("assumptions", policies=named.get("policies"), **where)
    inputs = {f"inputs.{kind}": reference for kind, reference in named.items()}
    targets["valuation"] = address("studies", "valuation", **inputs, **where)
    steps = [Step(kind, title, targets[kind], held.get(kind)) for kind, title in _TITLES.items()]
    done = list(held).index(stored.kind) + 1 if stored and stored.kind in held else 0
    if not done and len(named) == len(held):
        return Road(steps, steps[0])
    lacking = [step for step in steps[: done or None] if step.version is None]
    return Road(steps, (lacking or steps[done:])[0])
