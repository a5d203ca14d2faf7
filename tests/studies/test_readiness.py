"""What a calculation would refuse for want of an input is refused before it is queued."""

import tomllib
from functools import cache

import pytest

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files
from perenne.studies.core.kinds import study_kind_names
from perenne.studies.core.readiness import require_ready
from perenne.studies.core.study import Study

SMALL = ExampleOptions(policies=60, bonds=8)


class Started(Exception):
    """The calculation has accepted its inputs."""


def stop_once_started(share, stage):
    if share > 0 and stage not in ("Equity indices", "The carbon factor"):
        raise Started


@cache
def example(kind):
    files = example_files(SMALL, list(dict.fromkeys(["valuation", kind])))
    values = tomllib.loads(files[f"{kind}.toml"].decode())
    if "scenarios" in values:
        values["scenarios"] |= {"count": 16, "years": 10}
    return Study.with_inputs(values, lambda each, name: each.read(Source(name, files[name])))


def refusal(work):
    try:
        work()
    except InputError as error:
        return str(error)
    except Started:
        pass
    return None


@pytest.mark.parametrize("kind", study_kind_names())
def test_every_example_is_ready(kind):
    require_ready(*example(kind))


@pytest.mark.parametrize(
    "kind", ["allocation", "experience", "mortality", "reverse_stress", "shocks"]
)
def test_a_kind_whose_inputs_are_all_optional_still_needs_some(kind):
    study, inputs = example(kind)
    required = {role: each for role, each in inputs.items() if study.kind.inputs[role].required}
    with pytest.raises(InputError):
        require_ready(study, required)


@pytest.mark.parametrize("kind", ["allocation", "experience", "mortality", "scenarios", "shocks"])
def test_without_any_one_input_the_check_says_what_the_calculation_would(kind):
    study, inputs = example(kind)
    optional = [role for role in inputs if not study.kind.inputs[role].required]
    assert optional
    for role in optional:
        fewer = {other: each for other, each in inputs.items() if other != role}
        before = refusal(lambda: require_ready(study, fewer))  # noqa: B023
        assert before == refusal(lambda: study.calculate(fewer, stop_once_started)), role  # noqa: B023


def test_a_company_whose_parts_do_not_fit_is_refused_even_by_a_kind_with_no_check():
    study, inputs = example("regimes")
    assert study.kind.check is None
    later = Study.from_values(study.to_values() | {"valuation_date": "2026-12-31"})
    with pytest.raises(InputError, match="but the valuation date is"):
        require_ready(later, inputs)
