"""Start any kind of study from a form drawn from its typed settings, or from a copy of a run."""

from typing import Any

from perenne.studies.core.inputs import BUILTIN
from perenne.studies.core.kinds import Input, StudyKind, study_kind, study_kind_names
from perenne_api.reports.labels import money_of
from perenne_api.services import studies
from perenne_api.web.addresses import address
from perenne_api.web.forms.fields import Field, Form
from perenne_api.web.forms.shapes import Shape, shape_of
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db import datasets, results, runs, versions
from perenne_db.paging import Window

_OFFERED = Window(100)
_ONLY_ON_THE_SERVER = ("engine.scheduler",)
_CHANGES = Shape(
    "table",
    "changes",
    "For this run, set one value of an input, such as assumptions.tax.corporate. "
    "The changed input is stored as a new version.",
    parts=(Shape("text"), Shape("any")),
)


def choose(visit: Visit) -> Answer:
    return visit.page("kinds.html", kinds=[study_kind(name) for name in study_kind_names()])


def start(visit: Visit, kind: str) -> Answer:
    return _start(visit, study_kind(kind), visit.entity(), None)


def copy(visit: Visit, run: str) -> Answer:
    original = visit.run(run)
    return _start(visit, study_kind(original.kind), original.entity, original)


def _start(
    visit: Visit, kind: StudyKind[Any], entity: str, original: runs.RunDetail | None
) -> Answer:
    study = studies.on_this_machine(original.study) if original else dict(kind.suggested)
    money = "€" if money_of(kind.name) == "euro" else "unit supplied"
    settings = Form(visit, shape_of(kind.settings), "study", study, money, _ONLY_ON_THE_SERVER)
    changes = Form(visit, Shape("group", parts=(_CHANGES,)), "more", {})
    if settings.sent:
        with visit.attempt():
            chosen = {role: visit.typed(f"inputs.{role}") for role in kind.inputs}
            inputs = {role: reference for role, reference in chosen.items() if reference}
            values = {"kind": kind.name, **settings.values(), "inputs": inputs}
            label, changed = visit.typed("label").strip()[:200], changes.values()["changes"]
            request = studies.from_values(visit.store, visit.actor, values, changed, entity, label)
            run = results.enqueue(visit.store, visit.actor, request)
            return visit.redirect(address("runs", run))
    offered = {
        name: versions.list_versions(visit.store, visit.actor, _OFFERED, entity=entity, kind=name)
        for name in {entry.kind.name for entry in kind.inputs.values()}
    }
    fields = [
        _input(visit, role, entry, offered[entry.kind.name].items, study.get("inputs"))
        for role, entry in kind.inputs.items()
    ]
    return visit.page(
        "start.html",
        kind=kind,
        entity=entity,
        original=original,
        inputs=fields,
        settings=settings.fields(),
        changes=changes.fields().parts[0],
        keys=_changeable(visit, entity, fields),
    )


def _input(
    visit: Visit,
    role: str,
    entry: Input,
    stored: list[versions.Version],
    copied: dict[str, str] | None,
) -> Field:
    """A copy keeps the original's. Otherwise a required input starts at the latest version of the
    dataset that bears its name, or of the only one of its kind.
    """
    key = f"inputs.{role}"
    choices = {v.reference: f"{v.reference} · {visit.name(v.review)}" for v in stored}
    names = {version.name for version in stored}
    fitting = (v.reference for v in stored if v.name == role or len(names) == 1)
    latest = next(fitting, "") if entry.required else ""
    chosen = visit.form.get(key, latest if copied is None else copied.get(role, ""))
    choices |= {BUILTIN + name: BUILTIN + name for name in entry.kind.builtins}
    if chosen:
        choices.setdefault(chosen, chosen)
    field = Field("choice", key, key, visit.name(role), entry.kind.description, chosen)
    field.optional, field.choices = not entry.required, list(choices.items())
    field.faults = [fault for fault in visit.faults if fault.column == key]
    return field


def _changeable(visit: Visit, entity: str, inputs: list[Field]) -> list[tuple[str, str]]:
    """The keys of the chosen assumptions, with their present values, as suggestions."""
    chosen = next((field.text for field in inputs if field.key == "inputs.assumptions"), "")
    if not versions.REFERENCE.fullmatch(chosen):
        return []
    with visit.attempt():
        document = versions.get_version(visit.store, visit.actor, chosen, entity).document
        return [
            (key, "" if value is None else str(value))
            for key, value in datasets.flattened(document, "assumptions.")
            if not any(part.isdecimal() for part in key.split("."))
        ]
    return []


PAGES = [
    Route("/studies", choose, role="analyst"),
    Route("/studies/{kind:str}", start, BOTH, "analyst", heavy=True),
    Route("/runs/{run:str}/copy", copy, BOTH, "analyst", heavy=True),
]
