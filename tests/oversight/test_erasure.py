import datetime
import io
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from perenne.errors import Fault, InputError
from perenne_api.services import studies
from perenne_db import schema
from perenne_db.access import Actor, operator
from perenne_db.configuration import Configuration
from perenne_db.contents import comparison, datasets, queue, results, runs
from perenne_db.errors import Conflict, Forbidden, NotFound
from perenne_db.evidence import audit, packs, records, verification
from perenne_db.operations import backups, controls
from perenne_db.privacy import cutting, erasures, sweeping
from perenne_db.sql import bundles, saved
from perenne_db.sql.query import query
from perenne_db.storage.parquet import write_table
from perenne_db.store import Store
from tests.api.processes import answer
from tests.db.stores import ADMIN, ANALYST, FOREIGNER, REVIEWER, VIEWER, execute, new_store
from tests.oversight.holdings import (
    NUMBERS,
    api,
    asked,
    everything_in,
    everything_in_archive,
    pack_of,
    portfolio,
    valued,
)
from tests.web.sites import landed, text


def erase(store, **what):
    return erasures.decide(
        store, ADMIN, erasures.request(store, REVIEWER, "Asked", **what).id, "approve"
    )


def failed_run(store):
    run = results.enqueue(store, ANALYST, asked())
    fault = Fault("policies.csv", "is too old", 3, "policy_id", NUMBERS[1])
    queue.fail(store, queue.take(store, "worker"), str(fault), [fault])
    return run


def test_one_contract_goes_from_everywhere_and_all_else_survives(store, tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "FILES_IN_A_BUNDLE", 2)
    first, second = valued(store), valued(store, portfolio(reserve=200.0))
    untouched, failed = valued(store, portfolio(["ZK-2001"])), failed_run(store)
    saved.save(store, VIEWER, "Theirs", f"FROM policy_values WHERE policy_id = '{NUMBERS[1]}'")
    totals = "SELECT run, round(sum(best_estimate), 6) FROM policy_values GROUP BY run ORDER BY 2"
    sums = [(untouched, 110), (first, 660), (second, 1320)]
    assert query(store, VIEWER, totals).rows() == sums
    head, earlier = verification.verify(store, ADMIN).head, pack_of(store, first)
    before = runs.get_run(store, ADMIN, first)
    assert NUMBERS[1] in everything_in(store)

    done = erase(store, identifiers=[NUMBERS[1]])
    assert (done.datasets, done.runs) == (
        ["policies@1", "policies@2"],
        sorted([first, second, failed]),
    )
    assert NUMBERS[1] not in everything_in(store)
    assert query(store, VIEWER, totals).rows() == sums
    assert results.load_table(store, VIEWER, first, "policy_values").drop(
        "best_estimate"
    ).rows() == [
        (NUMBERS[0], 100, 50),
        (NUMBERS[2], 300, 50),
        ("(erased)", 200, None),
    ]
    after = runs.get_run(store, ADMIN, first)
    assert after.metrics == before.metrics
    assert [(notice.table, notice.row_count) for notice in after.erasures] == [("policy_values", 1)]
    assert query(store, VIEWER, "FROM erasures").height == 5
    assert (
        comparison.compare(store, VIEWER, [first, second]).differences[0].key == "inputs.policies"
    )
    found = verification.verify(store, ADMIN, head)
    assert (found.problems, found.erasures) == ([], [1])

    assert packs.verify(packs.read(io.BytesIO(earlier))).verified
    content = pack_of(store, first)
    pack = packs.read(io.BytesIO(content))
    assert (packs.verify(pack, found.head).problems, packs.verify(pack).erasures) == ([], [1])
    assert "ZK-" not in everything_in_archive(content)
    with pytest.raises(InputError, match="contracts were erased"):
        pack.inputs()

    with (tmp_path / "backup.zip").open("wb") as file:
        assert backups.back_up(store, ADMIN, file)[1:] == ([], [1])
    assert NUMBERS[1] not in everything_in_archive((tmp_path / "backup.zip").read_bytes())
    with new_store("sqlite", tmp_path / "restored") as restored:
        backups.restore(restored, ADMIN, tmp_path / "backup.zip")
        found = verification.verify(restored, ADMIN, head)
        assert (found.problems, found.erasures) == ([], [1])


def test_what_is_left_is_never_valued_and_can_be_erased_in_turn(embedded):
    run = valued(embedded)
    loaded = datasets.load(embedded, ANALYST, "policies@1")
    erase(embedded, identifiers=NUMBERS[:1])
    late = replace(asked(), inputs={"policies": loaded})
    for attempt in (
        lambda: studies.rerun_of(embedded, ANALYST, run),
        lambda: datasets.load(embedded, ANALYST, "policies@1"),
        lambda: results.enqueue(embedded, ANALYST, late),
    ):
        with pytest.raises(Conflict, match="erasure 1 took contracts from policies@1"):
            attempt()
    erase(embedded, identifiers=NUMBERS[1:2])
    erase(embedded, datasets=["policies@1"])
    assert "ZK-" not in everything_in(embedded)
    (totals,) = results.load_table(embedded, VIEWER, run, "policy_values").rows()
    assert totals == ("(erased)", 600, pytest.approx(660), None)
    assert [notice.row_count for notice in runs.get_run(embedded, VIEWER, run).erasures] == [
        1,
        1,
        1,
    ]
    with pytest.raises(Conflict, match="already erased"):
        erase(embedded, datasets=["policies@1"])
    assert datasets.save(embedded, ANALYST, "policies", portfolio()).reference == "policies@2"
    sweeping.sweep(embedded)
    assert verification.verify(embedded, ADMIN).verified


def test_copies_go_together_but_another_entity_keeps_its_own(embedded):
    valued(embedded), valued(embedded, actor=FOREIGNER)
    datasets.save(embedded, ANALYST, "copy", portfolio())
    assert erase(embedded, datasets=["copy@1"]).datasets == ["copy@1", "policies@1"]
    assert datasets.scan(embedded, ANALYST, "policies@1").collect().height == 0
    assert datasets.load(embedded, FOREIGNER, "policies@1").dataset.table.height == 3
    assert erasures.list_erasures(embedded, FOREIGNER).total == 0
    found = verification.verify(embedded, FOREIGNER)
    assert (found.problems, found.erasures) == ([], [])


def test_it_takes_two_named_people_the_second_an_admin(embedded):
    valued(embedded)
    for actor in (ANALYST, operator()):
        with pytest.raises(Forbidden):
            erasures.request(embedded, actor, "Asked", "life", identifiers=NUMBERS)
    number = erasures.request(embedded, ADMIN, "Asked", "life", identifiers=NUMBERS).id
    with pytest.raises(Conflict, match="awaits approval"):
        erasures.request(embedded, REVIEWER, "Again", identifiers=NUMBERS)
    for actor in (ADMIN, REVIEWER, operator()):
        with pytest.raises(Forbidden):
            erasures.decide(embedded, actor, number, "approve")
    assert erasures.decide(embedded, ADMIN, number, "decline").contracts == []
    with pytest.raises(Conflict, match="already been decided"):
        erasures.decide(embedded, Actor("second", "admin"), number, "approve")
    assert datasets.load(embedded, VIEWER, "policies@1").dataset.table.height == 3
    assert verification.verify(embedded, ADMIN).verified


@pytest.mark.parametrize(
    ("reason", "what", "cause"),
    [
        (" ", {"identifiers": NUMBERS}, "say why"),
        ("The holder of ZK-1001 asked", {"identifiers": NUMBERS}, "names a contract"),
        ("Asked", {"identifiers": ["ZK-1001", "ZK-100"]}, '"ZK-100" is in no stored dataset'),
        ("Asked", {"datasets": ["assumptions@1"]}, "holds no contracts"),
        ("Asked", {"datasets": ["policies@1"], "expired": True}, "one of the three"),
    ],
)
def test_a_faulty_request_is_refused_and_not_stored(embedded, reason, what, cause):
    valued(embedded)
    with pytest.raises(InputError, match=cause):
        erasures.request(embedded, REVIEWER, reason, **what)
    assert erasures.list_erasures(embedded, ADMIN).total == 0


def test_approval_waits_for_runs_and_finds_what_was_stored_since_the_request(embedded, monkeypatch):
    run = results.enqueue(embedded, ANALYST, asked())
    number = erasures.request(embedded, REVIEWER, "Asked", identifiers=NUMBERS[:1]).id
    with pytest.raises(Conflict, match=f"the run {run} is using"):
        erasures.decide(embedded, ADMIN, number, "approve")
    queue.cancel(embedded, ANALYST, run)
    prepare = cutting.prepare
    with monkeypatch.context() as patch:
        late = portfolio(reserve=5.0)
        patch.setattr(
            cutting, "prepare", lambda *given: (prepare(*given), valued(embedded, late))[0]
        )
        with pytest.raises(Conflict, match="approve it again"):
            erasures.decide(embedded, ADMIN, number, "approve")
    erasures.decide(embedded, ADMIN, number, "approve")
    assert NUMBERS[0] not in everything_in(embedded)


def test_the_policy_finds_what_has_been_neither_stored_nor_used_in_its_period(store, monkeypatch):
    today = schema.now()
    with monkeypatch.context() as patch:
        patch.setattr(schema, "now", lambda: today - datetime.timedelta(11 * 365))
        for reserve in (1.0, 2.0):
            datasets.save(store, ANALYST, "policies", portfolio(reserve=reserve))
    valued(store, portfolio(reserve=2.0)), valued(store, portfolio(reserve=3.0))
    with pytest.raises(Conflict, match="no retention period"):
        erase(store, expired=True)
    controls.set_controls(store, ADMIN, {"retention_years": 10})
    assert erase(store, expired=True).datasets == ["policies@1"]
    with pytest.raises(NotFound, match="unused for 10 years"):
        erase(store, expired=True)


def test_an_erasure_hides_no_alteration(embedded):
    run, failed = valued(embedded), failed_run(embedded)
    execute(embedded, f"UPDATE runs SET started_at = NULL WHERE id = '{failed}'")
    erase(embedded, datasets=["policies@1"])
    with embedded.writing() as connection:
        was = audit.seal(records.outcome_record(connection, run))
        connection.exec_driver_sql("UPDATE metrics SET value = 1")
        seals = {"replaces": was, "seal": audit.seal(records.outcome_record(connection, run))}
        audit.record(connection, "someone", "run.erased", f"run:{run}", "life", seals)
        connection.exec_driver_sql("UPDATE erased_parts SET row_count = 0")
    assert set(verification.verify(embedded, ADMIN).problems) == {
        f"run:{run}: its outcome has been altered",
        f"run:{failed}: its outcome has been altered",
        "erasure:1: its record has been altered",
    }


def test_files_that_outlive_an_erasure_are_reported_and_swept(tmp_path, monkeypatch):
    url = (tmp_path / "bucket").as_uri()
    with Store.open(Configuration(tmp_path / "home", files_url=url)) as store:
        valued(store)
        query(store, VIEWER, "FROM policy_values")
        stray, fresh = (write_table(store.files, portfolio([n]).table).digest for n in "AB")
        os.utime(next(tmp_path.rglob(f"{stray}.parquet")), (0, 0))
        with monkeypatch.context() as patch:  # As if the process had died before it swept
            patch.setattr(sweeping, "sweep", lambda _: 0)
            erase(store, datasets=["policies@1"])
        assert ["erasure sweep" in p for p in verification.verify(store, ADMIN).problems] == [
            True
        ] * 2
        assert (sweeping.sweep(store), sweeping.sweep(store)) == (2, 0)
        assert sweeping.sweep_strays(store) == 1
        assert (store.files.holds(stray), store.files.holds(fresh)) == (False, True)
        assert "ZK-" not in everything_in(store)
        assert verification.verify(store, ADMIN).verified


def test_the_manuals_commands_erase_and_every_reader_is_told(site, perenne):
    run = valued(site.store, portfolio(["000412", "000413"]))
    manual = (Path(__file__).parents[2] / "docs" / "personal-data.md").read_text("utf-8")
    lines = re.findall(r"^PERENNE_TOKEN=\$(\w+) perenne (.*)", manual, re.M)
    printed = [
        perenne(*shlex.split(line, True), token=site.token(who.lower())) for who, line in lines
    ]
    assert (run in printed[0], "000412" in printed[1], "is done" in printed[2]) == (True,) * 3
    said = "Erasure 1 removed 1 row of"
    assert said in perenne("show", run)
    for path in ("", "/tables/policy_values", "/download?format=html"):
        assert said in text(site.get("viewer", f"/runs/{run}{path}"))
    assert said in text(site.get("viewer", "/data/life/policies@1"))
    assert "a retiré 1 ligne" in text(site.get("viewer", "/data/life/policies@1?language=fr"))
    assert "removed by erasure 1" in perenne("audit", "verify")
    assert "removed by erasure 1" in text(site.post("viewer", "/audit/verification"))
    assert "erasure 1 removed" in perenne("backup")
    assert "erasure 1 took contracts" in perenne("rerun", run, code=2)
    assert "Files deleted: 0" in perenne("erasure", "sweep", "--strays")


def test_the_workspace_and_the_api_take_the_same_two_steps(site):
    valued(site.store)
    landed(site.submit("reviewer", "/erasures", {"reason": "Asked", "names": NUMBERS[0]}))
    assert "Erase for good" not in text(site.get("reviewer", "/erasures"))
    assert "Erase for good" in text(site.get("admin", "/erasures"))
    landed(site.post("admin", "/erasures", {"erasure": "1", "decision": "approve"}))
    body = {"reason": "Old", "datasets": ["policies@1"]}
    assert answer(api(site, "reviewer", "POST", "/erasures", json=body), 201)["id"] == 2
    answer(api(site, "admin", "POST", "/erasures/2/decision", json={"decision": "approve"}))
    assert answer(api(site, "reviewer", "GET", "/erasures?state=done"))["total"] == 2
    assert "ZK-" not in everything_in(site.store)
