"""A whole report: what every run has, around what its kind of study shows."""

import datetime
import importlib
import json
import pkgutil
import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from types import ModuleType
from typing import Any

from perenne.findings import SEVERITIES
from perenne.results import Check
from perenne_api.reports import generic, kinds
from perenne_api.reports.content import Figure, Listing, Report, Section, Text, Unit, Value, Words
from perenne_api.reports.parts import findings
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.setting_words import described, settings_of
from perenne_db.access import DEFAULT_ENTITY

_CARRIED = re.compile(r"(opening|closing|base)\.metrics\.")
_BRIDGED = re.compile(r"(opening|closing|base)\.")


def report_of(view: RunView, *, traced: bool = True) -> Report:
    """A `traced` report has the identifiers and hashes that lead an auditor back to the store."""
    module = _module_of(view.kind)
    checks = view.result.checks
    units: Mapping[str, Unit] = getattr(module, "CHECK_UNITS", {})
    failed = [check for check in checks if not check.passed]
    found = view.result.findings
    graded = {grade: [each for each in found if each.severity == grade] for grade in SEVERITIES}
    sections = [*module.sections(view), findings.notes(found), _checks(checks, units)]
    sections += [_inputs(view, traced), _approvals(view), findings.register(found)]
    counts = {
        "passed": Value(len(checks) - len(failed), "count"),
        "checks": Value(len(checks), "count"),
        "serious": Value(len(graded["serious"]), "count"),
        "notes": Value(len(graded["note"]), "count"),
    }
    return Report(
        title=title_of(view.kind),
        subject=named(view.entity),
        status=status_of(view),
        facts=[fact for fact in _facts(view) if traced or fact.label != "Run"],
        verdict=Text(
            "Checks passed: {passed} of {checks}. Serious findings: {serious}. Notes: {notes}.",
            counts,
        ),
        failures=[(label(check.name), _figures(check, units)) for check in failed],
        breaches=graded["breach"],
        serious=graded["serious"],
        sections=[section for section in sections if section.blocks or section.lead],
        footer=Text(
            "Run {run}, calculated by Perenne {version}. Source hash {hash}."
            if traced and view.run
            else "Calculated by Perenne {version}.",
            {
                "run": Value(view.run),
                "version": Value(view.engine_version),
                "hash": Value(view.source_hash),
            },
        ),
    )


def named(entity: str) -> str:
    """The entity that nobody chose has no name to put at the head of a page."""
    return "" if entity == DEFAULT_ENTITY else entity


def title_of(kind: str) -> str:
    return getattr(_module_of(kind), "TITLE", label(kind))


def status_of(view: RunView) -> str:
    return label(view.approvals[-1].decision) if view.approvals else "Not reviewed"


def _module_of(kind: str) -> ModuleType:
    if kind in {module.name for module in pkgutil.iter_modules(kinds.__path__)}:
        return importlib.import_module(f"{kinds.__name__}.{kind}")
    return generic


def _facts(view: RunView) -> list[Figure]:
    facts = []
    if date := view.study.get("valuation_date"):
        facts.append(Figure("Valuation date", datetime.date.fromisoformat(str(date)), "text"))
    parameters = view.result.tables.get("regulatory_parameters")
    if parameters is not None:
        facts.append(Figure("Rules", ", ".join(sorted(set(parameters["rules"]))), "text"))
    facts += [
        Figure("Run", view.run, "text"),
        Figure("Author", view.author, "text"),
        Figure("Calculated", view.finished_at or view.created_at, "text"),
    ]
    return [fact for fact in facts if fact.value]  # What was never stored has no author.


def _figures(check: Check, units: Mapping[str, Unit]) -> list[Figure]:
    def unit(figure: str) -> Unit:
        for name in (f"{check.name}.{figure}", check.name):
            for pattern, found in units.items():
                if ("." in pattern) == ("." in name) and fnmatchcase(name, pattern):
                    return found
        return "number"

    return [Figure(label(name), value, unit(name)) for name, value in check.figures.items()]


def _checks(checks: list[Check], units: Mapping[str, Unit]) -> Section:
    if not checks:
        return Section("checks", "Checks", [], "This run has no check.")
    rows = [
        (label(check.name), "✓ Passed" if check.passed else "✗ Failed", _figures(check, units))
        for check in sorted(checks, key=lambda check: check.passed)
    ]
    return Section("checks", "Checks", [Listing("", ("Check", "Verdict", "Figures"), rows)])


def role_words(role: str) -> Words:
    """Those of an analysis of change begin with their run's side."""
    side, _, own = role.rpartition(".")
    names = {"side": Value(side, "name"), "role": Value(own, "name")}
    return Text("{side} › {role}", names) if side else label(role)


def _inputs(view: RunView, traced: bool) -> Section:
    headings = ("Role", "Name", "Version", "SHA-256 of the content")[: 3 + traced]
    datasets = [
        (
            role_words(item.role),
            Value(item.name),
            Value(item.version, "integer"),
            Value(item.digest),
        )
        for item in view.inputs
    ]
    study = {key: value for key, value in view.study.items() if key not in ("kind", "inputs")}
    # An analysis of change carries its two runs, whose metrics are no settings.
    carried = _CARRIED if traced else _BRIDGED
    settings = [
        (Value(key, "key"), _chosen(view.kind, key, value))
        for key, value in _flattened(study)
        if not carried.match(key)
    ]
    middle = (len(settings) + 1) // 2 if traced else len(settings)
    blocks = [
        Listing("Datasets", headings, [row[: len(headings)] for row in datasets]),
        Listing("Settings", ("Key", "Value"), settings[:middle], half=True),
        Listing("Settings, continued", ("Key", "Value"), settings[middle:], half=True),
    ]
    return Section("inputs", "Inputs", [block for block in blocks if block.rows])


def _chosen(kind: str, key: str, value: Value) -> Value:
    """One of a setting's choices is written as keys are."""
    is_a_choice = value.unit == "text" and described(settings_of(kind), key, value.value)[1]
    return Value(value.value, "key") if is_a_choice else value


def _flattened(values: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Value]]:
    """Settings by dotted key, as a study file writes them. Those that are unset are left out."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(v, Mapping) for v in value):
            yield from _flattened(dict(enumerate(value, start=1)), f"{prefix}{key}.")
        elif isinstance(value, str | datetime.date):
            yield f"{prefix}{key}", Value(str(value))
        elif value is not None:
            yield (
                f"{prefix}{key}",
                Value(json.dumps(value, ensure_ascii=False, default=str), "setting"),
            )


def _approvals(view: RunView) -> Section:
    if not view.approvals:
        return Section("approvals", "Approvals", [], "Nobody has reviewed this run.")
    rows = [
        (label(step.decision), Value(step.by), Value(step.at), Value(step.comment))
        for step in view.approvals
    ]
    listing = Listing("", ("Decision", "By", "When", "Comment"), rows)
    return Section("approvals", "Approvals", [listing])
