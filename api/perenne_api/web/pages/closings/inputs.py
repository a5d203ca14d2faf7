"""Pin a closing's inputs, and set its studies."""

from collections.abc import Collection
from dataclasses import replace

from perenne.messages import Message
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.services.closings import preparing
from perenne_api.services.closings.dossier import ClosingDetail
from perenne_api.web.forms.fields import Form
from perenne_api.web.forms.shapes import Shape, shape_of
from perenne_api.web.forms.studies.layouts import layout_of, taken
from perenne_api.web.pages.closings.choices import Choice, choices_for
from perenne_api.web.pages.closings.common import CLOSING, closing_page, found, to
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import Answer, Visit
from perenne_db.closings import reading, studies
from perenne_db.closings.model import VALUATION
from perenne_db.contents.versions import Version
from perenne_db.errors import NotFound

WITHOUT = "none"
"""The choice to do without a role, which no reference can be taken for."""
_OF_THE_PERIOD = [f"{VALUATION}.{role}" for role in studies.PERIOD_ROLES]


def inputs(visit: Visit, entity: str, date: str) -> Answer:
    closing = found(visit, entity, date)
    roles = preparing.roles_of(closing)
    if visit.posted:
        with visit.attempt():
            typed = {role: text for role in roles if (text := visit.typed(f"inputs.{role}"))}
            wanted = {role: None if text == WITHOUT else text for role, text in typed.items()}
            held = {role: version.reference for role, version in closing.pinned.items()}
            changed = {
                role: reference
                for role, reference in wanted.items()
                if (reference != held.get(role) if reference else role in closing.inputs)
            }
            preparing.pin(visit.store, visit.actor, closing.date, changed, entity)
            return to(visit, closing)
    before: dict[str, Version] = {}
    if closing.last_closing:
        before = reading.get_closing(visit.store, visit.actor, closing.last_closing, entity).pinned
    choices = choices_for(visit, entity, roles, before | closing.pinned)
    chosen = {role: _chosen(closing, choice, before) for role, choice in choices.items()}
    usual = [role for role in dict.fromkeys([*closing.inputs, *roles]) if role in roles]
    called_for = [*closing.inputs, *_OF_THE_PERIOD[: bool(before)]]
    first = [role for role in usual if role in called_for or chosen[role] != WITHOUT]
    return closing_page(
        visit,
        "inputs",
        closing,
        choices=choices,
        chosen={role: visit.form.get(f"inputs.{role}", chosen[role]) for role in roles},
        first=first,
        others=[role for role in usual if role not in first],
        before=before,
        required=studies.REQUIRED_ROLES,
    )


def _chosen(closing: ClosingDetail, choice: Choice, before: dict[str, Version]) -> str:
    """What is pinned. An awaited role is offered what was stored since the last closing's."""
    role, latest = choice.role, choice.latest
    if role in closing.pinned:
        return closing.pinned[role].reference
    welcome = role in _OF_THE_PERIOD if before else role in studies.SHARED_ROLES
    beginning = "policies" not in closing.pinned and role != "scenarios"
    if role not in closing.inputs and not (beginning and welcome):
        return WITHOUT
    then = before.get(role) or before.get("policies")
    if latest and (then is None or latest.created_at > then.created_at):
        return latest.reference
    dated = (name for name in choice.options if f"eur-{closing.date}" in name)
    return next(dated, "") if role in closing.inputs else WITHOUT


def study(visit: Visit, entity: str, date: str, kind: str) -> Answer:
    closing = found(visit, entity, date)
    if kind not in study_kind_names() or kind not in closing.studies:
        raise NotFound(Message("the closing has no study of the kind {kind}", kind=kind[:60]))
    known, values = study_kind(kind), studies.study_of(closing, kind)
    follows = kind != VALUATION and studies.values_the_company(values)
    fixed = (
        "valuation_date",
        "limits.solvency_ratio",
        "engine",
        *(studies.BASIS if follows else ()),
    )
    settings: type = known.settings
    form = Form(visit, _without(shape_of(settings), fixed), "study", values)
    if form.sent:
        with visit.attempt():
            typed = values | form.values()
            preparing.set_study(visit.store, visit.actor, closing.date, typed, entity)
            return to(visit, closing)
    rest = form.fields()
    keys = (key for keys in layout_of(known).parts.values() for key in keys)
    usual = [
        taken(rest, key) for key in keys if key not in fixed and key.split(".")[0] not in fixed
    ]
    return closing_page(
        visit,
        "study",
        closing,
        kind=kind,
        kinds=studies.planned(closing),
        follows=follows,
        usual=usual,
        rest=rest,
        values=grids.worded_values(visit, settings, studies.settings_of(values)),
    )


def _without(shape: Shape, keys: Collection[str]) -> Shape:
    """The form of a group, less some of its dotted keys."""
    parts = (
        _without(
            part,
            [key.removeprefix(f"{part.name}.") for key in keys if key.startswith(f"{part.name}.")],
        )
        for part in shape.parts
        if part.name not in keys
    )
    return replace(shape, parts=tuple(parts)) if keys else shape


PAGES = [
    Route(f"{CLOSING}/inputs", inputs, BOTH, heavy=True),
    Route(f"{CLOSING}/studies/{{kind:str}}", study, BOTH, heavy=True),
]
