"""What is declared public, against its record; and that each kind of breach would be seen."""

from typing import Annotated, Literal

import msgspec
import pytest
from msgspec import Meta

from tests.contract import facts, surface

PROMISED = {
    ("study toy", "count: integer = 10"),
    ("study toy", "date: date (required)"),
    ("study toy", "fit <- svd"),
    ("study toy", "tax: object"),
}


def test_nothing_public_is_removed_changed_narrowed_or_newly_required():
    areas = {"answer", "command", "input", "python", "route", "settings", "study", "table", "view"}
    records, offered = facts.recorded("surface"), surface.current()
    assert "surface.txt" in records
    for promised in records.values():
        assert {subject.split()[0] for subject, _ in promised} == areas
        assert facts.breaches(promised, offered) == []


def test_the_record_has_what_the_manual_offers_and_no_internal():
    offered = surface.current()
    assert offered >= {
        ("answer GET /metrics", "gauge <- perenne_workers_alive"),
        ("route GET /ready", "status <- 200"),
        ("settings environment", "variable <- PERENNE_KEYS"),
        ("settings controls", "token_days: number <= 366"),
        ("settings single sign-on", "issuer: string (required)"),
        ("study optimisation", "levers.profit_sharing key <- margin_limit"),
        ("python perenne.Result", "member <- findings"),
        ("python perenne.Finding", "member <- in_language"),
        ("input protection", "policy_id: text (required)"),
    }
    assert not offered & {
        ("python perenne.Fault", "member <- to_record"),
        ("python perenne.Finding", "template: 3 (required)"),
        ("input protection", "euro_reserve: number (required)"),
        ("input movements", "euro_reserve: number (required)"),
    }


@pytest.mark.parametrize(
    ("removed", "added", "allowed"),
    [
        (None, "seed: integer = 1", True),
        (None, "fit <- poisson", True),
        (None, "plan.volume: number (required)", True),
        ("date: date (required)", "date: date = null", True),
        ("fit <- svd", "fit <- poisson", False),
        ("count: integer = 10", "count: integer = 20", False),
        ("count: integer = 10", "count: string = 10", False),
        (None, "seed: integer (required)", False),
        (None, "tax.rate: number (required)", False),
        (None, "inputs.curve: curve (required)", False),
    ],
)
def test_only_additions_are_allowed(removed, added, allowed):
    offered = PROMISED - {("study toy", removed)} | {("study toy", added)}
    assert (facts.breaches(PROMISED, offered) == []) is allowed


def breaches_between(describe, before, after):
    """Between two versions of a structure, each given by its fields."""
    schemas = (msgspec.json.schema(msgspec.defstruct("Toy", fields)) for fields in (before, after))
    return facts.breaches(*({("toy", line) for line in describe(each, each)} for each in schemas))


def number(**bounds):
    return Annotated[float, Meta(**bounds)]


@pytest.mark.parametrize(
    ("before", "after", "allowed"),
    [
        (number(ge=0, le=1), number(ge=-1, le=2), True),
        (number(gt=0), number(ge=0), True),
        (number(le=1), float, True),
        (number(le=1), number(le=1) | Annotated[list[int], Meta(min_length=1)], True),
        (number(le=1), number(le=0.5), False),
        (number(ge=0), number(gt=0), False),
        (number(ge=-1), number(ge=0), False),
        (float, number(le=1e15), False),
        (list[number(le=1)] | None, list[number(le=0.5)] | None, False),
        (Annotated[str, Meta(max_length=9)], Annotated[str, Meta(max_length=8)], False),
        (Annotated[str, Meta(pattern="^a")], Annotated[str, Meta(pattern="^ab")], False),
        (float | None, float, False),
    ],
)
def test_the_bounds_of_a_setting_may_only_widen(before, after, allowed):
    found = breaches_between(surface.keys, [("size", before)], [("size", after)])
    assert (found == []) is allowed


@pytest.mark.parametrize(
    ("after", "allowed"),
    [
        ([("state", Literal["draft", "final"]), ("values", list[float]), ("more", int)], True),
        ([("state", Literal["draft"])], False),
        ([("state", Literal["sketch"]), ("values", list[float])], False),
        ([("state", Literal["draft"]), ("values", list[str])], False),
        ([("state", Literal["draft"]), ("values", list[float] | None)], False),
        ([("state", Literal["draft"]), ("values", list[float], [])], False),
    ],
)
def test_an_answer_may_gain_a_key_but_none_may_go_change_type_or_become_null(after, allowed):
    before = [("state", Literal["draft"]), ("values", list[float])]
    assert (breaches_between(surface.answered, before, after) == []) is allowed


def test_the_text_keeps_every_fact():
    more = {("study other", "fit <- svd"), ("study toy", "fit <- poisson"), ("study toy", "fit")}
    more |= {("view one", "column <- run"), ("view two", "column <- run")}
    assert facts.from_text(facts.to_text(PROMISED | more)) == PROMISED | more
