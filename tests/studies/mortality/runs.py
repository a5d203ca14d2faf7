"""Small mortality studies."""

from dataclasses import replace

from perenne.studies.core.study import Study
from tests.formats.writing import faults

QUICK = {"kind": "mortality", "bootstrap": 20, "draws": 1000, "projection_years": 5}


def run(inputs, **settings):
    return Study.from_values(QUICK | settings).calculate(inputs)


def refusal(inputs, **settings):
    return "\n".join(map(str, faults(lambda: run(inputs, **settings))))


def without(inputs, *roles):
    return {role: dataset for role, dataset in inputs.items() if role not in roles}


def changed(inputs, role, change):
    return inputs | {role: replace(inputs[role], table=change(inputs[role].table))}


def warned(result, words):
    return any(words in warning for warning in result.warnings)
