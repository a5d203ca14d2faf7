"""One official figure: how it is named, replaced, signed and carried to the next closing."""

import dataclasses

import pytest

from perenne.errors import InputError
from perenne.results import Check
from perenne_db.access import Actor, operator
from perenne_db.accounts import users
from perenne_db.closings import defaults, official, preparation, reading, signing
from perenne_db.closings.model import Appetite
from perenne_db.contents import queue, results, runs
from perenne_db.errors import Conflict, Forbidden, NotFound
from perenne_db.evidence import verification
from tests.closings import made
from tests.closings.made import DECEMBER, MARCH, obstacles, read
from tests.db.stores import ADMIN, ANALYST, FOREIGNER, REVIEWER, VIEWER
from tests.web.sites import add_users

SECOND = Actor("second", "reviewer", ("life",))


def test_an_approved_variant_changes_neither_the_figure_nor_the_defaults(store):
    first = made.valued(store)
    made.approve(store, made.run(store, 2.5, tax=0.1))
    assert read(store).runs == {"valuation": first}
    assert defaults.pinned_inputs(store, ANALYST)["assumptions"] == "assumptions@1"
    assert (
        defaults.official_study(store, ANALYST, "orsa")["inputs"]["assumptions"] == "assumptions@1"
    )
    assert [each.solvency_ratio for each in reading.list_closings(store, VIEWER).items] == [1.8]


def test_a_replacement_needs_a_reason_and_someone_else(store):
    add_users(store)
    first = made.approve(store, made.valued(store))
    better = made.run(store, 1.6, REVIEWER, tax=0.3)
    with pytest.raises(InputError, match="say why"):
        official.use(store, ANALYST, DECEMBER, better, " ")
    official.use(store, ANALYST, DECEMBER, better, "New tax rate")
    assert read(store).runs == {"valuation": first}
    assert defaults.pinned_inputs(store, ANALYST)["assumptions"] == "assumptions@1"
    assert obstacles(store) == {"valuation": "A replacement awaits a reviewer."}
    for partial in (ANALYST, REVIEWER):  # One proposed it, and the other ran it.
        with pytest.raises(Forbidden):
            official.decide(store, partial, DECEMBER, "accept", alone=True)
    official.decide(store, SECOND, DECEMBER, "accept")
    assert read(store).runs == {"valuation": better}
    assert defaults.pinned_inputs(store, ANALYST)["assumptions"] == "assumptions@2"
    withdrawal = runs.get_run(store, ADMIN, first).reviews[-1]
    assert (withdrawal.state, withdrawal.comment) == ("withdrawn", "New tax rate")
    assert obstacles(store) == {}
    assert verification.verify(store, ADMIN).verified


def test_a_declined_replacement_leaves_the_closing_as_it_was(embedded):
    first = made.valued(embedded)
    official.use(embedded, ANALYST, DECEMBER, made.run(embedded, 2.5, tax=0.1), "Looks better")
    with pytest.raises(InputError, match="say why"):
        official.decide(embedded, REVIEWER, DECEMBER, "decline")
    official.decide(embedded, REVIEWER, DECEMBER, "decline", "No ground")
    assert (read(embedded).runs, obstacles(embedded)) == ({"valuation": first}, {})


def test_a_run_of_another_date_or_on_another_basis_cannot_be_official(embedded):
    made.valued(embedded)
    for asked, refusal in (
        ({"date": MARCH}, "is not of life at 2025-12-31"),
        ({"kind": "sensitivities", "tax": 0.1}, "inputs.assumptions"),
        ({"kind": "sensitivities", "volatility_adjustment": True}, "volatility_adjustment"),
    ):
        with pytest.raises(Conflict, match=refusal):
            official.use(embedded, ANALYST, DECEMBER, made.run(embedded, **asked), "Why not")
    assert read(embedded).studies.keys() == {"valuation"}


def test_a_new_input_outdates_every_run_that_used_the_old_one(embedded):
    made.valued(embedded)
    official.use(embedded, ANALYST, DECEMBER, made.run(embedded, kind="sensitivities"))
    made.run(embedded, tax=0.3)
    preparation.plan(embedded, ANALYST, DECEMBER, pins={"assumptions": "assumptions@2"})
    outdated = "Outdated. Changed since: inputs.assumptions."
    assert obstacles(embedded) == {"valuation": outdated, "sensitivities": outdated}
    with pytest.raises(InputError, match="Outdated"):
        signing.decide(embedded, ANALYST, DECEMBER, "submit")
    preparation.plan(embedded, ANALYST, DECEMBER, pins={"assumptions": "assumptions@1"})
    assert obstacles(embedded) == {}


def test_a_closing_goes_without_a_run_only_after_a_review(embedded):
    made.valued(embedded)
    official.use(embedded, ANALYST, DECEMBER, made.run(embedded, kind="sensitivities"))
    with pytest.raises(Conflict, match="without its valuation"):
        official.drop(embedded, ANALYST, DECEMBER, "valuation", "Low")
    official.drop(embedded, ANALYST, DECEMBER, "sensitivities", "Not this quarter")
    assert "sensitivities" in read(embedded).runs
    official.decide(embedded, REVIEWER, DECEMBER, "accept")
    assert list(read(embedded).runs) == ["valuation"]


def test_a_run_without_a_result_is_superseded_without_a_review(embedded):
    preparation.start(embedded, ANALYST, DECEMBER)
    first, second = (results.enqueue(embedded, ANALYST, made.request()) for _ in range(2))
    official.name_runs(embedded, ANALYST, DECEMBER, {"valuation": first})
    with pytest.raises(Conflict, match="still under way"):
        official.name_runs(embedded, ANALYST, DECEMBER, {"valuation": second})
    queue.cancel(embedded, ANALYST, first)
    official.name_runs(embedded, ANALYST, DECEMBER, {"valuation": second})
    assert read(embedded).named("official")["valuation"].run == second


def test_breaches_serious_findings_and_failed_checks_each_need_an_answer(embedded):
    made.valued(
        embedded, ratio=1.2, findings=[made.doubt(), "A note"], checks=[Check("sum", False)]
    )
    preparation.describe(embedded, ANALYST, DECEMBER, appetite=Appetite(1.3, 1.6))
    assert obstacles(embedded) == {"answers": "Answered: 0 of 3."}
    with pytest.raises(NotFound, match=r"below_appetite, leak:scenarios.count, check_failed:sum"):
        preparation.answer(embedded, ANALYST, DECEMBER, {"leak": "Kept?", "other": "No"})
    with pytest.raises(InputError, match="write an answer"):
        preparation.answer(embedded, ANALYST, DECEMBER, {"leak": " "})
    assert read(embedded).answers == []
    keys = ("below_appetite", "leak", "check_failed:sum")
    preparation.answer(embedded, ANALYST, DECEMBER, dict.fromkeys(keys, "Understood"))
    assert obstacles(embedded) == {}
    worse = made.run(embedded, 1.2, findings=[made.doubt(0.2)])
    official.use(embedded, ANALYST, DECEMBER, worse, "Other seed")
    official.decide(embedded, REVIEWER, DECEMBER, "accept")
    assert obstacles(embedded) == {"answers": "Answered: 1 of 2."}


def test_a_signature_is_someone_elses_and_freezes_the_closing_until_it_is_reopened(store):
    add_users(store)
    run = made.valued(store)
    with pytest.raises(Conflict, match="still being prepared"):
        signing.decide(store, REVIEWER, DECEMBER, "sign")
    signing.decide(store, SECOND, DECEMBER, "submit")
    with pytest.raises(Conflict, match="awaits its signature"):
        preparation.describe(store, ANALYST, DECEMBER, commentary="Late")
    for partial in (ANALYST, SECOND):
        with pytest.raises(Forbidden):
            signing.decide(store, partial, DECEMBER, "sign", alone=True)
    signing.decide(store, REVIEWER, DECEMBER, "sign")
    approved = runs.get_run(store, ADMIN, run)
    assert {approved.review, *(version.review for version in approved.inputs.values())} == {
        "approved"
    }
    for change in (
        lambda: preparation.describe(store, ANALYST, DECEMBER, commentary="Late"),
        lambda: preparation.plan(store, ANALYST, DECEMBER, unpinned=["curve"]),
        lambda: official.use(store, ANALYST, DECEMBER, made.run(store), "Late"),
        lambda: runs.review_run(store, REVIEWER, run, "withdraw", "Wrong"),
        lambda: preparation.discard(store, REVIEWER, DECEMBER, "Wrong"),
    ):
        with pytest.raises(Conflict, match="reopen"):
            change()
    with pytest.raises(InputError, match="say why"):
        signing.decide(store, REVIEWER, DECEMBER, "reopen")
    signing.decide(store, REVIEWER, DECEMBER, "reopen", "A word is missing")
    preparation.describe(store, ANALYST, DECEMBER, commentary="Late")
    with pytest.raises(Conflict, match="once final"):
        preparation.discard(store, REVIEWER, DECEMBER, "Wrong")
    made.sign(store)
    assert [edition.commentary for edition in read(store).editions] == ["", "Late"]
    assert verification.verify(store, ADMIN).verified


def test_nobody_signs_what_changed_after_they_read_it(embedded):
    made.valued(embedded)
    signing.decide(embedded, ANALYST, DECEMBER, "submit")
    seen = read(embedded).seal
    signing.decide(embedded, ANALYST, DECEMBER, "withdraw")
    preparation.describe(embedded, ANALYST, DECEMBER, commentary="Other words")
    signing.decide(embedded, ANALYST, DECEMBER, "submit")
    with pytest.raises(Conflict, match="has changed since"):
        signing.decide(embedded, REVIEWER, DECEMBER, "sign", seal=seen)


def test_a_single_user_signs_alone_on_purpose_and_it_is_recorded(embedded):
    me = operator()
    users.add_user(embedded, ADMIN, "auditor", "viewer", ["life"])
    run = made.valued(embedded, actor=me)
    signing.decide(embedded, me, DECEMBER, "submit", entity="life")
    with pytest.raises(Forbidden, match="--alone"):
        signing.decide(embedded, me, DECEMBER, "sign", entity="life")
    signing.decide(embedded, me, DECEMBER, "sign", entity="life", alone=True)
    assert read(embedded).steps[-1].alone
    assert runs.get_run(embedded, me, run).review == "draft"
    signing.decide(embedded, me, DECEMBER, "reopen", "A slip", "life")
    users.add_user(embedded, ADMIN, "colleague", "analyst", ["life"])
    with pytest.raises(Forbidden, match="another reviewer"):
        signing.decide(embedded, me, DECEMBER, "sign", entity="life", alone=True)


def test_a_new_closing_keeps_what_lasts_and_awaits_what_is_dated(store):
    made.valued(store, more=["derivatives", "mapping.policies"], volatility_adjustment=True)
    orsa = {"kind": "orsa", "years": [2026, 2030], "volatility_adjustment": True}
    more = ["derivatives", "pathways"]
    official.use(store, ANALYST, DECEMBER, made.run(store, more=more, **orsa))
    words = {"company": "Fictional Life", "commentary": "Of December", "logo": b"image"}
    preparation.describe(store, ANALYST, DECEMBER, appetite=Appetite(1.3, 1.6), **words)
    new = preparation.start(store, ANALYST, MARCH)
    assert (new.company, new.appetite, new.commentary) == ("Fictional Life", Appetite(1.3, 1.6), "")
    assert store.files.get(new.logo) == b"image"
    assert new.pinned.keys() == {"assumptions", "mapping.policies", "orsa.pathways"}
    assert new.studies["valuation"]["volatility_adjustment"]
    assert new.studies["orsa"]["years"] == [2030]
    awaited = {"policies", "assets", "curve", "derivatives"}
    assert obstacles(store, MARCH).keys() == awaited | {"valuation", "last_closing"}
    assert defaults.official_study(store, ANALYST)["valuation_date"] == "2025-12-31"
    with pytest.raises(Conflict, match="already has"):
        preparation.start(store, ANALYST, MARCH)


def test_hedges_that_the_last_closing_had_are_not_lost_unawares(embedded):
    made.signed(embedded, more=["derivatives"])
    made.valued(embedded, MARCH)
    assert list(obstacles(embedded, MARCH)) == ["derivatives"]
    preparation.plan(embedded, ANALYST, MARCH, unpinned=["derivatives"])
    assert obstacles(embedded, MARCH) == {}


@pytest.mark.parametrize("appetite", [(0.9, None), (130.0, None), (1.5, 1.4), (float("nan"), None)])
def test_an_appetite_is_a_ratio_that_covers_the_scr(embedded, appetite):
    preparation.start(embedded, ANALYST, DECEMBER)
    with pytest.raises(InputError, match="must be a solvency ratio"):
        preparation.describe(embedded, ANALYST, DECEMBER, appetite=Appetite(*appetite))


def test_roles_and_entities_bound_what_is_seen_and_done(embedded):
    made.valued(embedded)
    assert reading.list_closings(embedded, FOREIGNER).total == 0
    for refused in (
        lambda: reading.get_closing(embedded, FOREIGNER, DECEMBER, "life"),
        lambda: defaults.pinned_inputs(embedded, FOREIGNER, "life"),
        lambda: signing.decide(embedded, FOREIGNER, DECEMBER, "submit", entity="life"),
        lambda: preparation.start(embedded, VIEWER, MARCH),
        lambda: preparation.describe(embedded, VIEWER, DECEMBER, company="Mine"),
        lambda: preparation.discard(embedded, ANALYST, DECEMBER, "It has a figure"),
    ):
        with pytest.raises(Forbidden):
            refused()


@pytest.mark.parametrize(
    ("horizon", "years", "expected"),
    [(2030, [2026, 2030], (2031, [2027, 2031])), (2050, [2026, 2050], (2050, [2050]))],
)
def test_a_plan_keeps_its_length_and_a_far_horizon_its_date(embedded, horizon, years, expected):
    made.valued(embedded)
    plan = {"dividends": {"2026": 1e6, "2027": 2e6}}
    orsa = made.run(embedded, kind="orsa", horizon=horizon, years=years, plan=plan)
    official.use(embedded, ANALYST, DECEMBER, orsa)
    study = preparation.start(embedded, ANALYST, MARCH).studies["orsa"]
    assert (study["horizon"], study["years"]) == expected
    assert study["plan"]["dividends"] == {"2027": 2e6}


def test_a_discarded_closing_does_not_come_back_as_an_approved_one(store):
    made.approve(store, made.valued(store))
    preparation.discard(store, REVIEWER, DECEMBER, "Wrong book")
    assert reading.list_closings(store, ADMIN).items == []
    assert verification.verify(store, ADMIN).verified


def test_a_what_if_is_never_official(embedded):
    asked = made.request()
    asked = dataclasses.replace(asked, study=asked.study | {"kind": "what_if"})
    what_if = made.approve(embedded, results.save_run(embedded, ANALYST, asked, made.outcome()))
    assert reading.list_closings(embedded, ADMIN).items == []
    valuation = made.valued(embedded)
    with pytest.raises(Conflict, match="cannot be official"):
        official.use(embedded, ANALYST, DECEMBER, what_if)
    assert read(embedded).runs == {"valuation": valuation}
