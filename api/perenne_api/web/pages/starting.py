"""Start any kind of study from its form, from its example, or from a copy of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

from perenne.company.settings import FundSettings
from perenne.errors import Faults, InputError
from perenne.studies.core.inputs import BUILTIN, builtin
from perenne.studies.core.kinds import Input, StudyKind, study_kind, study_kind_names
from perenne_api.reports.words.labels import STRESS_WORDS, money_of
from perenne_api.services import studies
from perenne_api.web.addresses import address
from perenne_api.web.forms.fields import Field, Form
from perenne_api.web.forms.shapes import shape_of
from perenne_api.web.forms.studies import levers
from perenne_api.web.forms.studies.cases import Cases
from perenne_api.web.forms.studies.changes import Changes, together
from perenne_api.web.forms.studies.defaults import Offered, blank_study, own
from perenne_api.web.forms.studies.layouts import LAYOUTS, THEMES, layout_of, taken
from perenne_api.web.routing import BOTH, POST, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import datasets, results, runs, versions
from perenne_db.errors import NotFound
from perenne_db.paging import Window

_OFFERED = Window(100)
_ONLY_ON_THE_SERVER = ("engine.scheduler",)
_PARTS = ("look_through", "protection", "derivatives", "mortality", "lapse_table")
_BUILTINS = {
    "standard-stresses": "Standard stresses",
    "illustrative": "Illustrative",
    "eiopa-2022": "EIOPA 2022 disorderly transition",
}


def choose(visit: Visit) -> Answer:
    names = study_kind_names()
    kinds = [study_kind(name) for name in dict.fromkeys([*LAYOUTS, *names]) if name in names]
    themes = {
        theme: [
            (kind, layout, studies.has_example(kind.name))
            for kind in kinds
            if (layout := layout_of(kind)).theme == theme
        ]
        for theme in THEMES
    }
    return visit.page("studies/kinds.html", themes=themes)


def start(visit: Visit, kind: str) -> Answer:
    return _start(visit, study_kind(kind), visit.entity(), None)


def copy(visit: Visit, run: str) -> Answer:
    original = visit.run(run)
    return _start(visit, study_kind(original.kind), original.entity, original)


def example(visit: Visit, kind: str) -> Answer:
    label = visit.say("Fictional example: {kind}", kind=visit.name(study_kind(kind).name))
    request = studies.example_of(visit.store, visit.actor, kind, label, visit.entity())
    return visit.redirect(address("runs", results.enqueue(visit.store, visit.actor, request)))


def _start(
    visit: Visit, kind: StudyKind[Any], entity: str, original: runs.RunDetail | None
) -> Answer:
    store, actor, layout = visit.store, visit.actor, layout_of(kind)
    offered: Offered = {
        name: versions.list_versions(store, actor, _OFFERED, entity=entity, kind=name).items
        for name in {entry.kind.name for entry in kind.inputs.values()}
    }
    if original:
        study = studies.on_this_machine(original.study)
    else:
        study = blank_study(visit, kind, entity, offered)
    if visit.posted:
        study["inputs"] = {r: typed for r in kind.inputs if (typed := visit.typed(f"inputs.{r}"))}
    assumptions = _assumptions(visit, entity, study["inputs"])
    cases = None
    if kind.name == "sensitivities":
        cases = Cases(visit, entity, study, assumptions, original is not None)
    changes = Changes(visit, "change", levers.of_assumptions(visit, assumptions))
    money = "€" if money_of(kind.name) == "euro" else "unit supplied"
    declared: type = kind.settings
    settings = Form(visit, shape_of(declared), "study", study, money, _ONLY_ON_THE_SERVER)
    if settings.sent:
        with visit.attempt():
            request = _request(visit, kind, entity, study["inputs"], settings, changes, cases)
            return visit.redirect(address("runs", results.enqueue(store, actor, request)))

    inputs = {
        role: _input(visit, role, entry, offered[entry.kind.name], study["inputs"].get(role, ""))
        for role, entry in kind.inputs.items()
    }
    usual = [role for role, field in inputs.items() if field.text or not field.optional]
    # A stored part of the company that is left out must be seen to be.
    usual += [
        r
        for r in _PARTS
        if r in inputs
        and issubclass(kind.settings, FundSettings)
        and own(offered[kind.inputs[r].kind.name])
    ]
    first = [inputs.pop(role) for role in dict.fromkeys([*usual, *layout.inputs])]
    first.sort(key=lambda field: list(kind.inputs).index(field.key.removeprefix("inputs.")))
    rest = settings.fields()
    parts = {title: [taken(rest, key) for key in keys] for title, keys in layout.parts.items()}
    for field in (field for fields in parts.values() for field in fields if field.key == "shock"):
        _offer_events(visit, kind, entity, field, study["inputs"].get("shocks", ""))
    return visit.page(
        "studies/start.html",
        kind=kind,
        layout=layout,
        entity=entity,
        original=original,
        has_example=studies.has_example(kind.name),
        inputs=first,
        other_inputs=list(inputs.values()),
        usual={title: fields for title, fields in parts.items() if fields},
        rest=rest,
        changes=changes,
        cases=cases,
    )


def _request(
    visit: Visit,
    kind: StudyKind[Any],
    entity: str,
    inputs: Mapping[str, str],
    settings: Form,
    changes: Changes,
    cases: Cases | None,
) -> results.Request:
    faults, made = Faults(), {}
    with faults.gathering():
        values = {"kind": kind.name, **settings.values(), "inputs": dict(inputs)}
        made = cases.add_to(values) if cases else {}
    with faults.gathering():
        changed = together(visit, changes.read()).values
    faults.raise_any()
    label = visit.typed("label").strip()[:200]
    return studies.from_values(visit.store, visit.actor, values, changed, entity, label, made)


def _input(
    visit: Visit, role: str, entry: Input, stored: Sequence[versions.Version], chosen: str
) -> Field:
    key = f"inputs.{role}"
    choices = {v.reference: f"{v.reference} · {visit.name(v.review)}" for v in stored}
    for name in entry.kind.builtins:
        words = visit.say(_BUILTINS[name]) if name in _BUILTINS else name
        choices[BUILTIN + name] = visit.say("Built in: {name}", name=words)
    if chosen:
        choices.setdefault(chosen, chosen)
    field = Field("choice", key, key, visit.name(role), entry.kind.description, chosen)
    field.optional, field.choices = not entry.required, list(choices.items())
    field.faults = [fault for fault in visit.faults if fault.column == key]
    return field


def _assumptions(visit: Visit, entity: str, inputs: Mapping[str, str]) -> Mapping[str, Any] | None:
    """Those that are chosen. A wrong choice is reported when the form is sent."""
    try:
        held = versions.get_version(visit.store, visit.actor, inputs.get("assumptions", ""), entity)
    except (InputError, NotFound):
        return None
    return held.document if held.kind == "assumptions" else None


def _offer_events(
    visit: Visit, kind: StudyKind[Any], entity: str, field: Field, reference: str
) -> None:
    """A shock is chosen among those of the shock set."""
    try:
        if reference.startswith(BUILTIN):
            held = builtin(kind.inputs["shocks"].kind, reference)
        else:
            held = datasets.load(visit.store, visit.actor, reference, entity).dataset
        is_a_set = held.kind == "shock_set"
        names = held.table["shock"].unique(maintain_order=True).to_list() if is_a_set else []
    except (InputError, NotFound):
        names = []
    field.kind = "choice"
    field.choices = [(n, visit.say(STRESS_WORDS[n]) if n in STRESS_WORDS else n) for n in names]


PAGES = [
    Route("/studies", choose, role="analyst"),
    Route("/studies/{kind:str}", start, BOTH, "analyst", heavy=True),
    Route("/studies/{kind:str}/example", example, POST, "analyst", heavy=True),
    Route("/runs/{run:str}/copy", copy, BOTH, "analyst", heavy=True),
]
