"""The application in this process: every route against every role, and what each refuses."""

import dataclasses
import datetime
import gzip
import io
from types import SimpleNamespace

import polars as pl
import pytest
from litestar.testing import TestClient

from perenne.datasets import Dataset, Source
from perenne_api.http.application import create_app
from perenne_api.services import reruns, studies, uploads
from perenne_db.access import ROLES, Actor
from perenne_db.accounts import tokens, users
from perenne_db.closings import preparation
from perenne_db.contents import datasets, results, runs, versions
from perenne_db.evidence import packs
from perenne_db.privacy import erasures
from tests.api.processes import answer
from tests.db.stores import (
    ADMIN,
    AMOUNTS,
    ANALYST,
    DATABASES,
    RATES,
    know_toy,
    new_store,
    policies,
    stored_run,
)

STUDY = {"kind": "toy", "inputs": {"amounts": "amounts@1", "rates": "rates@1"}}
AUTHOR = Actor("author", "analyst", ("life",))
CALLERS = ["nobody", *ROLES, "foreigner"]


@pytest.fixture(scope="module", params=DATABASES)
def site(request, tmp_path_factory):
    """A user of each role in the entity `life`, a reviewer of another entity, and a toy run."""
    with (
        pytest.MonkeyPatch.context() as patch,
        new_store(request.param, tmp_path_factory.mktemp("site")) as store,
        TestClient(create_app(store), "http://127.0.0.1/api/v1") as client,
    ):
        know_toy(patch)
        headers = {"nobody": {}}
        for name in CALLERS[1:]:
            role, entity = (name, "life") if name in ROLES else ("reviewer", "pensions")
            users.add_user(store, ADMIN, name, role, [entity])
            headers[name] = {"Authorization": f"Bearer {tokens.issue(store, ADMIN, name, 1).token}"}
        users.add_user(store, ADMIN, "other", "viewer", ["life"])
        users.add_user(store, ADMIN, "leaver", "viewer", ["life"])
        uploads.upload(store, AUTHOR, Source("amounts.csv", AMOUNTS), kind="toy_amounts")
        uploads.upload(store, AUTHOR, Source("rates.toml", RATES), kind="toy_rates")
        run = studies.run_now(store, AUTHOR, studies.from_values(store, AUTHOR, STUDY))

        def call(caller, method, path, **options):
            options["headers"] = headers[caller] | options.get("headers", {})
            return client.request(method, path, **options)

        again = reruns.rerun(store, AUTHOR, run).run
        yield SimpleNamespace(store=store, client=client, call=call, run=run, again=again)


def submitted_run(site):
    run = stored_run(site.store, AUTHOR)
    runs.review_run(site.store, AUTHOR, run, "submit")
    return run


def new_dataset(site, *, submit):
    name = f"rules{versions.list_versions(site.store, ADMIN).total}"
    uploads.upload(site.store, AUTHOR, Source(name, RATES), kind="toy_rates")
    if submit:
        versions.review_version(site.store, AUTHOR, f"{name}@1", "submit")
    return f"{name}@1"


def new_erasure(site):
    reserve = float(versions.list_versions(site.store, ADMIN).total)
    reference = datasets.save(site.store, AUTHOR, "old", policies(reserve)).reference
    return erasures.request(site.store, ADMIN, "Old", "life", datasets=[reference]).id


def queued_run(site, author):
    return results.enqueue(site.store, author, studies.from_values(site.store, author, STUDY))


def pack_of(site):
    content = io.BytesIO()
    packs.export(site.store, ADMIN, site.run, content)
    return content.getvalue()


def requests_of(site, caller):
    """For each route: the least role, the status on success, a foreigner's status, the request."""
    life, run, pair = {"entity": "life"}, {"run": site.run}, {"runs": [site.run, site.again]}
    submit, approve = {"decision": "submit"}, {"decision": "approve"}
    own = tokens.issue(site.store, ADMIN, caller if caller != "nobody" else "other", 1).id
    others = tokens.issue(site.store, ADMIN, "other", 1).id
    upload = {"params": life | {"name": "more", "kind": "toy_amounts"}, "content": AMOUNTS}
    year = 2030 + CALLERS.index(caller)
    closing = {"date": preparation.start(site.store, AUTHOR, datetime.date(year, 3, 31)).date}
    valuation = closing | {"kind": "valuation"}

    def of_life(**body):
        return {"params": life, "json": body}

    # fmt: off
    return [
        ("POST /datasets", "analyst", 201, 403, {}, upload),
        ("GET /datasets", "observer", 200, 200, {}, {}),
        ("GET /datasets/{reference}", "observer", 200, 403, {"reference": "rates@1"},
         {"params": life}),
        ("GET /datasets/{reference}/table", "observer", 200, 404, {"reference": "amounts@1"}, {}),
        ("GET /datasets/{reference}/workbook", "observer", 422, 403, {"reference": "rates@1"},
         {"params": life}),
        ("POST /datasets/{reference}/reviews", "analyst", 201, 404,
         {"reference": new_dataset(site, submit=False)}, {"json": submit}),
        ("POST /datasets/{reference}/reviews", "reviewer", 201, 403,
         {"reference": new_dataset(site, submit=True)}, {"json": approve, "params": life}),
        ("POST /runs", "analyst", 202, 403, {}, {"json": {"study": STUDY} | life}),
        ("POST /runs", "analyst", 202, 422, {}, {"json": {"study": STUDY}}),
        ("GET /runs", "observer", 200, 200, {}, {"params": life}),
        ("GET /runs/{run}", "observer", 200, 404, run, {}),
        ("POST /runs/{run}/cancel", "analyst", 200, 404, {"run": queued_run(site, ANALYST)}, {}),
        ("POST /runs/{run}/cancel", "reviewer", 200, 404, {"run": queued_run(site, AUTHOR)}, {}),
        ("GET /runs/{run}/metrics", "observer", 200, 404, run, {}),
        ("GET /runs/{run}/tables/{table}", "viewer", 200, 404,
         run | {"table": "policy_values"}, {}),
        ("GET /runs/{run}/log", "observer", 200, 404, run, {}),
        ("GET /runs/{run}/report", "observer", 200, 404, run, {"params": {"format": "xlsx"}}),
        ("POST /runs/{run}/reviews", "analyst", 201, 404,
         {"run": stored_run(site.store, AUTHOR)}, {"json": submit}),
        ("POST /runs/{run}/reviews", "reviewer", 201, 404, {"run": submitted_run(site)},
         {"json": approve}),
        ("POST /runs/{run}/rerun", "analyst", 202, 404, run, {}),
        ("GET /runs/{run}/reproduction", "viewer", 200, 404, {"run": site.again}, {}),
        ("GET /runs/{run}/pack", "viewer", 200, 404, run, {}),
        ("POST /comparisons", "observer", 200, 404, {}, {"json": pair}),
        ("POST /comparisons/tables/{table}", "viewer", 200, 404, {"table": "policy_values"},
         {"json": pair}),
        ("POST /comparisons/bridge", "analyst", 202, 404, {},
         {"json": {"opening": site.run, "closing": site.again}}),
        ("GET /closings", "observer", 200, 200, {}, {}),
        ("POST /closings", "analyst", 201, 403, {}, {"json": {"date": f"{year}-06-30"} | life}),
        ("GET /closings/{date}", "observer", 200, 404, closing, {}),
        ("PATCH /closings/{date}", "analyst", 200, 403, closing, of_life(company="Fictional")),
        ("PUT /closings/{date}/logo", "analyst", 200, 403, closing, {"params": life}),
        ("PATCH /closings/{date}/inputs", "analyst", 200, 403, closing,
         of_life(inputs={"curve": "builtin:illustrative"})),
        ("PATCH /closings/{date}/studies/{kind}", "analyst", 200, 403, valuation,
         of_life(changes={"scenarios.count": 16})),
        ("POST /closings/{date}/runs", "analyst", 422, 403, closing, of_life()),
        ("PUT /closings/{date}/runs/{kind}", "analyst", 409, 403, valuation, of_life(run=None)),
        ("PATCH /closings/{date}/answers", "analyst", 200, 403, closing, of_life(answers={})),
        ("GET /closings/{date}/differences", "observer", 200, 403, closing, {"params": life}),
        ("GET /closings/{date}/paper", "observer", 409, 403, closing, {"params": life}),
        ("GET /closings/{date}/pack", "observer", 409, 403, closing, {"params": life}),
        ("POST /closings/{date}/reviews", "analyst", 422, 403, closing, of_life(**submit)),
        ("POST /closings/{date}/reviews", "reviewer", 409, 403, closing, of_life(decision="sign")),
        ("DELETE /closings/{date}", "analyst", 204, 403, closing, {"params": life}),
        ("POST /sql", "observer", 200, 200, {}, {"json": {"query": "FROM metrics"}}),
        ("GET /sql/tables", "observer", 200, 200, {}, {}),
        ("GET /kinds", "observer", 200, 200, {}, {}),
        ("GET /audit", "observer", 200, 200, {}, {}),
        ("GET /audit/verification", "observer", 200, 200, {}, {}),
        ("POST /packs/verification", "observer", 200, 200, {}, {"content": pack_of(site)}),
        ("GET /tokens", "observer", 200, 200, {}, {}),
        ("DELETE /tokens/{token}", "observer", 204, 204, {"token": own}, {}),
        ("DELETE /tokens/{token}", "hidden", 204, 404, {"token": others}, {}),
        ("GET /me", "observer", 200, 200, {}, {}),
        ("PUT /me/password", "observer", 422, 422, {}, {"json": {"old": "", "new": "short"}}),
        ("GET /users", "admin", 200, 403, {}, {}),
        ("POST /users", "admin", 201, 403, {}, {"json": {"name": "new", "role": "admin"}}),
        ("PATCH /users/{name}", "admin", 200, 403, {"name": "other"}, {"json": {"active": True}}),
        ("POST /users/{name}/tokens", "admin", 201, 403, {"name": "other"}, {"json": {}}),
        ("POST /users/{name}/departure", "admin", 200, 403, {"name": "leaver"}, {}),
        ("GET /users/{name}/quotas", "admin", 200, 403, {"name": "other"}, {}),
        ("PATCH /users/{name}/quotas", "admin", 200, 403, {"name": "other"}, {"json": {}}),
        ("GET /controls", "admin", 200, 403, {}, {}),
        ("PATCH /controls", "admin", 200, 403, {}, {"json": {}}),
        ("GET /workers", "admin", 200, 403, {}, {}),
        ("GET /keys", "observer", 200, 200, {}, {}),
        ("POST /keys", "admin", 201, 403, {}, {"json": {"purpose": "signing"}}),
        ("GET /accesses", "admin", 200, 403, {}, {}),
        ("POST /pseudonyms", "viewer", 409, 409, {}, {"json": {"contracts": ["A"]}}),
        ("GET /erasures", "reviewer", 200, 200, {}, {}),
        ("POST /erasures", "reviewer", 422, 403, {}, {"json": {"reason": "None"} | life}),
        ("POST /erasures/{erasure}/decision", "admin", 200, 404, {"erasure": new_erasure(site)},
         {"json": {"decision": "decline"}}),
    ]
    # fmt: on


@pytest.mark.parametrize("caller", CALLERS)
def test_every_route_against_every_role_and_a_foreign_entity(site, caller):
    found, expected, requests = {}, {}, requests_of(site, caller)
    for number, (route, least, success, foreign, names, options) in enumerate(requests):
        method, path = route.format(**names).split()
        response = site.call(caller, method, path, **options)
        found[number, route] = response.status_code
        if caller in ("nobody", "foreigner"):
            expected[number, route] = 401 if caller == "nobody" else foreign
        elif least == "hidden":
            expected[number, route] = success if caller == "admin" else 404
        else:
            expected[number, route] = success if ROLES.index(caller) >= ROLES.index(least) else 403
        if response.is_error:
            assert response.headers["content-type"] == "application/problem+json"
        elif caller == "foreigner":
            assert site.run not in response.text, route
            assert '"life"' not in response.text or route == "GET /kinds", route
    assert found == expected
    described = site.client.get("http://127.0.0.1/schema/openapi.json").json()["paths"]
    routes = {f"{m.upper()} {p.removeprefix('/api/v1')}" for p in described for m in described[p]}
    assert routes - {request[0] for request in requests} == {
        "GET /health",
        "GET /ready",
        "POST /tokens",
    }


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        ({"inputs.amounts": "amounts.csv"}, "inputs.amounts", "upload the file first"),
        ({"inputs.amounts": "../amounts@1"}, "inputs.amounts", "upload the file first"),
        ({"inputs.amounts": "memory://amounts.csv"}, "inputs.amounts", "upload the file first"),
        ({"engine.scheduler": "scheduler"}, "engine.scheduler", "cannot be set over HTTP"),
        ({"gate": "/a/folder"}, "gate", "a path or a URL"),
        ({"scael": 2}, "scael", "did you mean scale"),
        ({"inputs.amounts": "amounts@9"}, None, "is not stored"),
        ({"inputs.amounts": "rates@1"}, None, "holds toy_rates, not toy_amounts"),
        ({"rates.toy.shock": 3}, "toy.shock", "is above 1"),
        ({"amounts.amount": 3}, None, "is a table"),
    ],
)
def test_a_faulty_study_is_refused_and_not_stored(site, changes, key, cause):
    before = runs.list_runs(site.store, ADMIN).total
    refusal = site.call("analyst", "POST", "/runs", json={"study": STUDY, "changes": changes})
    (fault,) = answer(refusal, 422)["faults"]
    assert fault["column"] == key
    assert cause in fault["cause"]
    assert runs.list_runs(site.store, ADMIN).total == before


def test_an_idempotency_key_gives_the_same_run_or_a_conflict(site):
    def submit(label):
        body, key = {"study": STUDY, "label": label}, {"Idempotency-Key": "december"}
        return site.call("analyst", "POST", "/runs", json=body, headers=key)

    first = submit("December")
    assert answer(submit("December"), 202)["run"] == first.json()["run"]
    assert first.headers["location"] == f"/api/v1/runs/{first.json()['run']}"
    assert "different request" in answer(submit("January"), 409)["detail"]


def test_an_upload_lists_every_fault_with_its_row(site):
    faulty = b"toy_id,amount\nA,-1\nB,2\nC,-3\n"
    path = "/datasets?name=bad&filename=bad.csv&kind=toy_amounts"
    faults = answer(site.call("analyst", "POST", path, content=faulty), 422)["faults"]
    assert [(f["source"], f["row"], f["value"]) for f in faults] == [
        ("bad.csv", 2, "-1"),
        ("bad.csv", 4, "-3"),
    ]


def test_oversized_bodies_and_archives_are_refused_at_the_stated_limit(site, monkeypatch):
    monkeypatch.setattr(site.store, "limits", dataclasses.replace(site.store.limits, upload_mb=1))
    for path in ("/datasets?name=big", "/packs/verification"):
        for content in (bytes(1_000_001), iter([bytes(600_000)] * 2)):
            refusal = site.call("analyst", "POST", path, content=content)
            assert "limit of 1 MB" in answer(refusal, 413)["detail"]
    answer(site.call("analyst", "POST", "/sql", json={"query": " " * 1_000_001}), 413)
    archive = gzip.compress(b"0" * 60_000_000, 6)
    refusal = site.call("analyst", "POST", "/datasets?name=big", content=archive)
    assert "unpacks to more than the limit" in answer(refusal, 422)["detail"]


def test_tables_come_as_pages_csv_or_parquet_and_text_stays_text(site):
    table = pl.DataFrame(
        {"policy_id": ["=1+1", "-A1", "-12", "P"], "best_estimate": [-1.5, 2, 3, 4]}
    )
    path = f"/runs/{stored_run(site.store, tables={'policy_values': table})}/tables/policy_values"
    page = answer(site.call("viewer", "GET", f"{path}?limit=1&offset=3"))
    assert (page["items"], page["total"]) == ([{"policy_id": "P", "best_estimate": 4.0}], 4)
    csv = site.call("viewer", "GET", f"{path}?format=csv").text
    assert csv.splitlines()[1:4] == ['"\'=1+1",-1.5', '"\'-A1",2.0', '"-12",3.0']
    assert pl.read_parquet(site.call("viewer", "GET", f"{path}?format=parquet").content).equals(
        table
    )


def test_a_dataset_is_paged_without_its_row_numbers_and_a_document_has_no_rows(site):
    table = pl.DataFrame({"row": [2, 3], "amount": [1.0, 2.0]})
    datasets.save(site.store, AUTHOR, "numbered", Dataset("toy_amounts", "numbered.csv", table))
    page = answer(site.call("viewer", "GET", "/datasets/numbered@1/table?offset=1"))
    assert page == {"items": [{"amount": 2.0}], "total": 2, "limit": 50, "offset": 1}
    assert answer(site.call("viewer", "GET", "/datasets/rates@1/table"))["total"] == 0


def test_a_password_is_changed_and_failures_are_throttled(site, monkeypatch):
    name, old, new = "changer", "the first password", "the second password"
    users.add_user(site.store, ADMIN, name, "viewer", password=old)
    monkeypatch.setattr(users, "FAILURES_BY_NAME", 1)

    def sign_in(password):
        return site.client.post("/tokens", json={"name": name, "password": password})

    bearer = {"Authorization": f"Bearer {answer(sign_in(old), 201)['token']}"}
    assert site.client.put("/me/password", json={"old": old, "new": new}, headers=bearer).is_success
    assert site.client.get("/me", headers=bearer).headers["www-authenticate"] == "Bearer"
    answer(sign_in(old), 401)
    assert sign_in(new).headers["retry-after"] == "900"
