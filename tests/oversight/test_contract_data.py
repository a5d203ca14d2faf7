"""Who can reach a contract, by any way, and the record that they did."""

import io
import re
import zipfile
from dataclasses import replace

import polars as pl
import pytest
import sqlalchemy as sa

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.results import Result
from perenne_api.services import reruns, studies
from perenne_db.access import Actor
from perenne_db.accounts import users
from perenne_db.contents import datasets, queue, results
from perenne_db.operations import controls
from perenne_db.sql.query import query
from tests.api.processes import answer
from tests.db.stores import ADMIN, ANALYST, FOREIGNER, VIEWER, execute, new_store, outcome
from tests.oversight.holdings import api, asked, everything_in_archive, portfolio, recorded, valued
from tests.web.sites import SMALL, add_users, insurer_files, links, site_on, text

NUMBER = re.compile(r"ZK-\w*\d")
OLD_WARNING = "1 contracts, such as ZK-1001, have a policy_count of 1 on several pockets"
"""As version 0.1.0 stored it."""


@pytest.fixture(scope="module")
def insurer(tmp_path_factory):
    """Two valuations of slightly different contracts, a rerun, a failure and a run of 0.1.0."""
    folder = tmp_path_factory.mktemp("insurer")
    for name, content in insurer_files().items():
        (folder / name).write_bytes(content)
    table = pl.read_csv(folder / "policies.csv", infer_schema=False).head(30)
    table = table.with_columns(policy_id="ZK-" + pl.col("policy_id"))
    with new_store("sqlite", folder / "home") as store, site_on(store) as site:
        add_users(store)
        users.add_user(store, ADMIN, "observer", "observer", ["life"])
        site.runs = []
        for rows in (
            table,
            table.with_columns(pl.col("policy_id").replace(table[0, "policy_id"], "ZK-9")),
        ):
            rows.write_csv(folder / "policies.csv")
            request = studies.from_file(store, ANALYST, folder / "valuation.toml", SMALL)
            site.runs.append(studies.run_now(store, ANALYST, request))
        site.runs.append(reruns.rerun(store, ANALYST, site.runs[0]).run)
        site.runs.append(results.enqueue(store, ANALYST, asked()))
        fault = Fault("policies.csv", "is too old", 2, "policy_id", "ZK-1001")
        queue.fail(store, queue.take(store, "worker"), str(fault), [fault])
        warned = replace(portfolio(reserve=7.0), document={"caveats": [OLD_WARNING]})
        old = replace(outcome(), result=Result({"scr": 1.0}, warnings=[OLD_WARNING]))
        site.runs.append(results.save_run(store, ANALYST, asked(warned), old))
        site.contract = table[1, "policy_id"]
        yield site


def shown(response):
    content = response.content
    if content.startswith(b"PAR1"):
        return repr(pl.read_parquet(content).rows())
    return (
        everything_in_archive(content) if zipfile.is_zipfile(io.BytesIO(content)) else response.text
    )


def ways_to_a_contract(site):
    first, second, _, failed, old = site.runs
    pair, run = f"run={first}&run={second}", f"/runs/{first}"
    pages = [
        *(
            f"/data/life/policies@2{end}"
            for end in ("", "/differences", "/download?format=parquet")
        ),
        *(f"{run}/tables/policy_values{end}" for end in ("", "/download")),
        *(
            f"{run}/{end}"
            for end in ("contracts", "download?format=zip", f"contract?id={site.contract}")
        ),
        *(f"/compare?{pair}", f"/compare/tables/policy_values?{pair}"),
        *(f"/runs/{failed}", f"/runs/{failed}/log", f"/runs/{old}", "/data/life/policies@4"),
        "/sql?query=FROM+policy_values",
    ]
    routes = [
        *(
            "/datasets/policies@1/table",
            "/datasets/policies@1/table?format=csv",
            "/datasets/policies@4",
        ),
        *(f"{run}/tables/policy_values?format=parquet", f"{run}/pack"),
        *(f"/runs/{failed}", f"/runs/{failed}/log"),
        *(f"/runs/{old}{end}" for end in ("", "/report", "/report?format=xlsx", "/pack")),
    ]
    tables = ("policy_values", "runs WHERE status = 'failed'", "runs", "assumptions", "findings")
    posts = [("/sql", {"query": f"FROM {table}"}) for table in tables]
    posts += [
        (f"/comparisons{end}", {"runs": [first, second]}) for end in ("", "/tables/policy_values")
    ]
    for path in pages:
        yield path, lambda user, path=path: site.get(user, path)
    for path, body in [*((path, None) for path in routes), *posts]:
        method = "POST" if body else "GET"
        yield f"{path} {body}", lambda user, p=path, m=method, b=body: api(site, user, m, p, json=b)


def test_every_way_that_leads_a_viewer_to_a_contract_is_closed_to_an_observer(insurer):
    for way, ask in ways_to_a_contract(insurer):
        assert NUMBER.search(shown(ask("viewer"))), way
        response = ask("observer")
        assert response.status_code in (200, 403, 422), way
        assert not NUMBER.search(shown(response).replace(f"id={insurer.contract}", "")), way
    assert (
        api(insurer, "observer", "GET", f"/runs/{insurer.runs[2]}/reproduction").status_code == 403
    )
    assert recorded(insurer.store, by="observer") == []


def test_an_observer_reads_the_results_and_no_link_leads_them_to_a_contract(insurer):
    run = insurer.runs[0]
    own, full = (
        answer(api(insurer, user, "GET", f"/runs/{run}")) for user in ("observer", "viewer")
    )
    assert own == full
    assert "Solvency ratio" in text(insurer.get("observer", f"/runs/{run}"))
    for form in ("html", "xlsx"):
        assert insurer.get("reviewer", f"/runs/{run}/download?format={form}").status_code == 200
    assert recorded(insurer.store, by="reviewer") == []
    waiting, seen, opened = ["/", f"/runs/{run}", "/audit", "/data/life/policies@1"], set(), 0
    while waiting:
        path = waiting.pop()
        # One of each kind of page is enough.
        kind = re.sub(
            r"(trace|tables)/(?!policy)\w+|=[^&]*|/\w{12}\b|(?!policies)\b[\w-]+@\d+|@\d+",
            r"\1",
            path,
        )
        if kind not in seen and "language" not in path and not path.startswith("/sql?"):
            seen.add(kind)
            page = insurer.get("observer", path)
            assert page.status_code in (200, 303, 403), path
            assert not NUMBER.search(shown(page)), path
            opened += page.status_code == 200
            waiting += links(page) if "html" in page.headers["Content-Type"] else []
    assert opened > 25


def test_any_table_with_a_personal_column_is_contract_data(embedded):
    observer = Actor("observer", "observer", ("life",))
    born = pl.DataFrame({"birth_date": ["1950-01-01"]})
    results.save_run(embedded, ANALYST, asked(), outcome(tables={"deaths": born}))
    with pytest.raises(InputError, match="is not a table") as refusal:
        query(embedded, observer, "FROM deaths")
    assert "deaths" not in refusal.value.faults[0].cause
    datasets.save(
        embedded, ANALYST, "lookalike", Dataset("x", "x", born.rename({"birth_date": "policyXid"}))
    )
    assert datasets.load(embedded, observer, "lookalike@1").dataset.table.height == 1


def test_reads_and_exports_are_recorded_and_aggregates_are_not(site, perenne):
    run = valued(site.store)
    subject, version = f"run:{run}", "dataset:life/policies@1"
    for path in ("/tables", "/tables/totals", "/tables/totals/download"):
        assert site.get("viewer", f"/runs/{run}{path}").status_code == 200
    assert recorded(site.store) == []
    for page in (1, 2):
        site.get("viewer", f"/runs/{run}/tables/policy_values?page={page}&search=ZK-1001")
    api(site, "analyst", "GET", "/datasets/policies@1/table?format=csv")
    api(
        site,
        "analyst",
        "POST",
        "/sql?format=parquet",
        json={"query": "FROM policy_values WHERE policy_id = 'ZK-1001'"},
    )
    site.get("reviewer", f"/runs/{run}/download?format=zip")
    perenne("download", "policies@1", "policies.csv", token=site.token("reviewer"))
    perenne("backup", token=site.token("admin"))
    assert recorded(site.store) == [
        ("viewer", "contracts.read", subject, "policy_values"),
        ("analyst", "contracts.read", version, "policies"),
        ("analyst", "contracts.exported", version, "policies"),
        ("analyst", "contracts.read", "sql", "policy_values"),
        ("analyst", "contracts.exported", "sql", "policy_values"),
        ("reviewer", "contracts.exported", subject, "evidence pack"),
        ("reviewer", "contracts.exported", version, "policies"),
        ("admin", "contracts.exported", "store", "backup"),
    ]
    assert answer(api(site, "admin", "GET", "/accesses?by=analyst"))["total"] == 4
    assert "Evidence pack" in text(site.get("admin", "/audit/access?action=contracts.exported"))
    assert [line["address"] for line in perenne("accesses", "--by", "admin", "--json")] == [
        "command line"
    ]


def test_the_record_names_the_entity_cannot_be_changed_and_is_kept_as_long_as_asked(store):
    valued(store), valued(store, actor=FOREIGNER)
    query(store, VIEWER, "FROM policy_values")
    assert (len(recorded(store, entity="life")), recorded(store, entity="pensions")) == (1, [])
    with pytest.raises(sa.exc.DBAPIError, match="cannot be changed"):
        execute(store, "UPDATE accesses SET actor = 'someone else'")
    columns = '"at", actor, action, subject, detail, address'
    execute(
        store,
        f"INSERT INTO accesses ({columns}) VALUES ('2020-01-01 00:00:00', 'old', '', '', '', '')",
    )
    controls.set_controls(store, ADMIN, {"access_record_days": 365})
    datasets.load(store, VIEWER, "policies@1")
    assert [line[0] for line in recorded(store)] == ["viewer", "viewer"]
