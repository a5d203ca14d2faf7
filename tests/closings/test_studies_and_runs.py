"""A closing's files, and the runs that one action makes of them. Results are written by hand."""

from pathlib import Path

import pytest

from perenne.errors import InputError
from perenne_api.services import studies
from perenne_api.services.closings import preparing, running
from perenne_db.closings import official, preparation, signing
from perenne_db.contents import datasets, queue, results, runs, versions
from perenne_db.errors import Conflict, NotFound
from perenne_db.evidence import verification
from perenne_db.privacy import erasures
from tests.closings import made
from tests.closings.made import DECEMBER, MARCH, obstacles, read
from tests.db.stores import ADMIN, ANALYST, REVIEWER, execute, policies
from tests.web.sites import add_users, insurer_files

OWN_HEADERS = "N,product,sex,age,seniority,Epargne\nA1,plain,F,60,3,{}\n"


@pytest.fixture
def folder(tmp_path):
    for name, content in insurer_files().items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def work(store):
    """Do as a worker would, but for the calculation. Returns the kinds, in order."""
    kinds = []
    while lease := queue.take(store, "worker"):
        kinds.append(runs.get_run(store, ADMIN, lease.run).kind)
        results.publish(store, lease, "life", made.outcome())
        running.follow_up(store, lease.run)
    return kinds


@pytest.fixture
def second(embedded, folder, monkeypatch):
    """December's closing is signed, and March's has its inputs."""
    checked = studies.from_values

    def at_december(store, actor, values, *more):  # March takes the same files.
        request = checked(store, actor, values | {"valuation_date": "2025-12-31"}, *more)
        dated = request.study | {"valuation_date": values["valuation_date"]}
        return results.Request(request.entity, dated, request.inputs)

    monkeypatch.setattr(studies, "from_values", at_december)
    preparing.open_closing(embedded, ANALYST, DECEMBER)
    preparing.load_study(embedded, ANALYST, DECEMBER, folder / "valuation.toml", {})
    running.enqueue(embedded, ANALYST, DECEMBER, ["valuation"])
    assert work(embedded) == ["valuation"]
    made.sign(embedded)
    preparing.open_closing(embedded, ANALYST, MARCH)
    held = {role: version.reference for role, version in read(embedded).pinned.items()}
    preparing.pin(embedded, ANALYST, MARCH, held)
    return embedded


def test_a_corrected_input_proposes_every_run_again_and_they_are_accepted_together(second):
    running.enqueue(second, ANALYST, MARCH)
    assert obstacles(second, MARCH)["analysis_of_change"] == "It follows the valuation."
    assert work(second) == ["valuation", "sensitivities", "orsa", "analysis_of_change"]
    before = read(second, MARCH).runs
    with pytest.raises(Conflict, match="up to date"):
        running.enqueue(second, ANALYST, MARCH)
    preparing.change_study(second, ANALYST, MARCH, "valuation", {"assumptions.tax.corporate": 0.3})
    with pytest.raises(InputError, match="say why"):
        running.enqueue(second, ANALYST, MARCH)
    assert work(second) == []
    running.enqueue(second, ANALYST, MARCH, reason="New tax rate")
    with pytest.raises(Conflict, match="wait"):
        official.decide(second, REVIEWER, MARCH, "accept")
    assert len(work(second)) == 4
    assert read(second, MARCH).runs == before
    official.decide(second, REVIEWER, MARCH, "accept")
    after = read(second, MARCH).runs
    assert after.keys() == before.keys()
    assert not set(after.values()) & set(before.values())
    bridged = runs.get_run(second, ADMIN, after["analysis_of_change"]).study
    ends = [bridged[end]["run"] for end in ("opening", "closing")]
    assert ends == [read(second).runs["valuation"], after["valuation"]]
    assert obstacles(second, MARCH) == {}
    assert verification.verify(second, ADMIN).verified


def test_a_restated_last_closing_outdates_the_analysis_of_change_alone(second):
    running.enqueue(second, ANALYST, MARCH, ["valuation", "analysis_of_change"])
    work(second)
    signing.decide(second, REVIEWER, DECEMBER, "reopen", "A slip")
    running.enqueue(second, ANALYST, DECEMBER, ["valuation"], "A slip")
    work(second)
    official.decide(second, REVIEWER, DECEMBER, "accept")
    assert obstacles(second, MARCH).keys() == {"analysis_of_change", "last_closing"}
    assert running.due(second, read(second, MARCH)) == [
        "sensitivities",
        "orsa",
        "analysis_of_change",
    ]


def test_the_next_closings_file_is_read_with_the_mapping_but_not_with_its_totals(perenne, embedded):
    Path("mapping.toml").write_text(
        'columns = { policy_id = "N", euro_reserve = "Epargne" }\ntotals.euro_reserve = 1000\n'
    )
    for name, reserve in (("december.csv", 1000), ("march.csv", 1100)):
        Path(name).write_text(OWN_HEADERS.format(reserve))
    perenne("upload", "mapping.toml")
    perenne("upload", "december.csv", "--kind", "policies", "--reading", "mapping=mapping@1")
    perenne("closing", "open", DECEMBER)
    perenne("closing", "pin", DECEMBER, "policies=december@1")
    perenne("closing", "open", MARCH)
    pinned = perenne("closing", "pin", MARCH, "policies=march.csv", "--json")["inputs"]
    assert pinned["mapping.policies"]["reference"] == "mapping@1"
    assert datasets.load(embedded, ADMIN, "march@1").dataset.table["euro_reserve"].to_list() == [
        1100
    ]


def test_a_refused_pin_or_study_stores_nothing(perenne, embedded, folder):
    perenne("closing", "open", MARCH)
    stored = versions.list_versions(embedded, ADMIN).total
    for arguments, refusal in (
        (["pin", MARCH, "assets=assets.csv", "polices=policies.csv"], "policies"),
        (["pin", MARCH, "assets=assets.csv", "policies=assets.csv"], "assets.csv"),
        (["pin", MARCH, "policies.csv"], "must be ROLE=FILE"),
        (["pin", DECEMBER, "assets=assets.csv"], "has no closing at 2025-12-31"),
        (["study", MARCH, "valuation.toml"], "is not the closing's date"),
        (["study", MARCH, "valuation", "--set", "scenarios.count=many"], "scenarios.count"),
        (["set", MARCH, "--limit", "130"], "must be a solvency ratio"),
        (["set", MARCH, "--logo", "assets.csv"], "is not a whole PNG or JPEG"),
        (["run", MARCH], "is still awaited"),
        (["open", "0026-03-31"], "must be from 2000"),
    ):
        assert refusal in perenne("closing", *arguments, code=2), arguments
    assert versions.list_versions(embedded, ADMIN).total == stored


def test_contracts_that_a_recent_closing_pins_have_not_expired(embedded):
    add_users(embedded)
    datasets.save(embedded, ANALYST, "policies", policies(1.0))
    execute(embedded, "UPDATE dataset_versions SET created_at = '2001-01-01 00:00:00'")
    execute(embedded, "INSERT INTO controls VALUES ('store', 'retention_years', 10)")
    preparation.start(embedded, ANALYST, DECEMBER)
    preparation.plan(embedded, ANALYST, DECEMBER, pins={"policies": "policies@1"})
    with pytest.raises(NotFound, match="has been unused"):
        erasures.request(embedded, REVIEWER, "Old", expired=True)
    preparation.discard(embedded, ANALYST, DECEMBER)
    assert erasures.request(embedded, REVIEWER, "Old", expired=True).datasets == ["policies@1"]
