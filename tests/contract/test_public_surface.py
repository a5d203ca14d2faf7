import pytest

from tests.contract import surface

PROMISED = {
    ("study toy", "count: integer = 10"),
    ("study toy", "date: date (required)"),
    ("study toy", "fit <- svd"),
    ("study toy", "tax: object"),
}


def test_nothing_public_is_removed_changed_or_newly_required():
    promised = surface.from_text(surface.SNAPSHOT.read_text("utf-8"))
    areas = {"command", "input", "python", "route", "settings", "study", "table", "view"}
    assert {subject.split()[0] for subject, _ in promised} == areas
    assert surface.breaches(promised, surface.current()) == []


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
    assert (surface.breaches(PROMISED, offered) == []) is allowed


def test_the_text_keeps_every_fact():
    facts = PROMISED | {("study other", "fit <- svd"), ("study toy", "fit <- poisson")}
    assert surface.from_text(surface.to_text(facts)) == facts
