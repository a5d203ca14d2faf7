import datetime
import tomllib
from typing import Annotated, Any, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Meta

from perenne.company.assumptions import Assumptions
from perenne.formats.settings import Settings, decode, encode
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.reports.words.language import spoken
from perenne_api.web.forms import entries, numbers
from perenne_api.web.forms.shapes import shape_of
from tests.web.sites import insurer_files

LANGUAGES = [spoken("en"), spoken("fr")]


class Part(Settings, frozen=True, kw_only=True):
    name: str
    share: Annotated[float, Meta(ge=0, le=1)] = 0.5


class Varied(Settings, frozen=True, kw_only=True):
    seed: int = 1
    period: tuple[datetime.date, datetime.date] | None = None
    volatility: float | tuple[float, ...] = 0.2
    premium: float | Literal["historical"] = 0.0
    classes: tuple[str, ...] | None = None
    parts: tuple[Part, ...] = ()
    extra: Part | None = None
    cases: dict[str, dict[str, Any]] = {}
    grid: dict[str, list[Any]] = {}


def read(annotation, typed, language):
    reader = entries.Reader(typed, language, str)
    return reader.value(shape_of(annotation), "form"), reader.faults


def through_a_form(annotation, values, language):
    typed = entries.entries_of(shape_of(annotation), values, "form", language)
    found, faults = read(annotation, typed, language)
    assert faults == []
    return encode(decode(found, annotation, "form"))


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(LANGUAGES))
def test_a_number_comes_back_to_the_last_digit(number, language):
    assert float(numbers.parsed(numbers.written(number, language), language)) == number


@pytest.mark.parametrize(
    ("code", "text", "expected"),
    [
        ("en", "1,234.5", 1234.5),
        ("en", "2.58%", 0.0258),
        ("en", "0,035", None),
        ("en", "3,5", None),
        ("en", "1.234,5", None),
        ("fr", "1 234,5", 1234.5),
        ("fr", "1,035", 1.035),
        ("fr", "−2,58 %", -0.0258),
        ("fr", "0.035", 0.035),
        ("fr", "1.000", None),
        ("fr", "nan", None),
        ("fr", "1e999", None),
    ],
)
def test_a_number_is_read_in_the_readers_convention_or_refused(code, text, expected):
    assert numbers.parsed(text, spoken(code)) == expected


@pytest.mark.parametrize("language", LANGUAGES, ids=["en", "fr"])
@pytest.mark.parametrize(
    "values",
    [
        {"seed": 2**60 + 1, "period": ["2020-01-31", "2021-02-28"], "volatility": [0.125]},
        {"volatility": [1.035, 0.2], "premium": "historical", "classes": []},
        {"classes": ["a; b", "[c]"], "parts": [{"name": "a.b"}, {"name": "1", "share": 1 / 3}]},
        {
            "extra": {"name": "x"},
            "cases": {"up.1": {"a.b": 0.3, "c": "0.3", "d": [1, 2], "e": True}},
        },
        {"grid": {"a": [0.25, 1], "b": [[1, 2], [3]], "c": ["x", "true"]}},
    ],
)
def test_an_untouched_form_changes_no_value(values, language):
    expected = encode(decode(values, Varied, "test"))
    assert through_a_form(Varied, expected, language) == expected


@pytest.mark.parametrize("language", LANGUAGES, ids=["en", "fr"])
def test_the_assumptions_and_every_kinds_defaults_pass_through_a_form_unchanged(language):
    written = tomllib.loads(insurer_files()["assumptions.toml"].decode())
    cases = [(Assumptions, written)]
    needed = {"valuation_date": "2025-12-31", "charges": {"market": 80.5}, "shock": "fall"}
    needed |= {"grid": {"assumptions.tax.corporate": [0.2, 0.3]}}
    for kind in map(study_kind, study_kind_names()):
        keys = kind.settings.__struct_fields__
        cases.append((kind.settings, {key: needed[key] for key in needed if key in keys}))
    for annotation, values in cases:
        expected = encode(decode(values, annotation, "test"))
        assert through_a_form(annotation, expected, language) == expected


def test_every_fault_of_a_form_is_found_under_its_settings_key():
    values = {"parts": [{"name": "a"}], "grid": {"a": [1], "b": [2]}}
    typed = entries.entries_of(shape_of(Varied), values, "form", LANGUAGES[0])
    typed |= {"form.seed": "1.5", "form.parts.0.value.share": "35", "form.grid.1.key": "a"}
    typed |= {"form.period": "2020-01-31", "form.premium": ""}
    assert {fault.column: fault.cause for fault in read(Varied, typed, LANGUAGES[0])[1]} == {
        "seed": "is not a whole number",
        "period": "has too few or too many values",
        "premium": "Enter a value",
        "parts.1.share": "is outside the limits",
        "grid": "Each entry needs a name of its own",
    }


def test_removing_the_first_of_eleven_entries_spares_the_one_whose_number_begins_alike():
    shape, english = shape_of(Varied), LANGUAGES[0]
    typed = entries.entries_of(
        shape, {"parts": [{"name": f"n{n}"} for n in range(11)]}, "form", english
    )
    typed = entries.with_row(
        shape, "form", entries.without_row(typed, "form.parts.1"), "form.parts", english
    )
    found, _ = read(Varied, typed | {"form.parts.11.value.name": "new"}, english)
    assert [part["name"] for part in found["parts"]] == [
        "n0",
        *(f"n{n}" for n in range(2, 11)),
        "new",
    ]


def numbers_of(shape, key=""):
    """Each number that a form takes, by its dotted key."""
    if shape.kind in ("number", "integer"):
        yield key, shape
    for part in shape.parts[1:] if shape.kind == "table" else shape.parts:
        yield from numbers_of(part, entries.dotted(key, part.name) if part.name else key)


@pytest.fixture(scope="module")
def units():
    forms = {name: study_kind(name).settings for name in study_kind_names()}
    return {
        key: shape.unit
        for name, settings in (forms | {"assumptions": Assumptions}).items()
        for key, shape in numbers_of(shape_of(settings), name)
    }


def test_no_number_of_any_form_has_an_unknown_unit(units):
    assert len(units) > 300
    assert [key for key, unit in units.items() if unit is None] == []


@pytest.mark.parametrize(
    ("key", "unit"),
    [
        ("assumptions.tax.corporate", "decimal"),
        ("assumptions.dynamic_lapses.least", "decimal"),
        ("assumptions.unit_linked_funds.equity", "decimal"),
        ("assumptions.opening.equity", "money"),
        ("assumptions.opening.ppe", "money"),
        ("assumptions.profit_sharing.ppe_years", "years"),
        ("assumptions.profit_sharing.wealth.increase_factor", "multiple"),
        ("assumptions.investment.convergence_year", "plain"),
        ("capital.charges.adj_tp", "money"),
        ("orsa.horizon", "plain"),
        ("orsa.limits.solvency_ratio", "decimal"),
        ("valuation.scenarios.years", "years"),
        ("valuation.scenarios.libor.angle", "plain"),
        ("mortality.years", "plain"),
    ],
)
def test_a_settings_unit_is_told_from_its_limits_and_name(units, key, unit):
    assert units[key] == unit


def test_an_amount_typed_in_per_cent_is_refused():
    values = tomllib.loads(insurer_files()["assumptions.toml"].decode())
    typed = entries.entries_of(shape_of(Assumptions), values, "form", LANGUAGES[0])
    typed |= {"form.expenses.fixed": "2%", "form.expenses.investment": "2%"}
    (fault,) = read(Assumptions, typed, LANGUAGES[0])[1]
    assert (fault.column, fault.cause) == ("expenses.fixed", "is not a rate, so it takes no %")
