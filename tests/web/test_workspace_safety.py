import csv
import io
import re

import polars as pl
import pytest

from perenne_api.web.routing import LARGEST_FORM
from perenne_api.web.sessions import SESSION, proof
from perenne_api.web.site import ROUTES
from perenne_db.accounts import tokens, users
from perenne_db.contents import runs
from perenne_db.sql import saved
from tests.db.stores import ADMIN, new_store, stored_run
from tests.web.sites import MARKUP, PASSWORD, add_users, controls, landed, site_on, text

ONLY = {
    "analyst": {
        *(
            "/example",
            "/start",
            "/data/upload",
            "/data/shock-set",
            "/data/{entity}/{reference}/edit",
        ),
        *("/import", "/import/{name}", "/import/templates/{kind}", "/assumptions"),
        *("/studies", "/studies/{kind}", "/studies/{kind}/example", "/compare/bridge"),
        *("/runs/{run}/what-if", "/runs/{run}/copy", "/runs/{run}/cancel", "/runs/{run}/rerun"),
        "/closings/{entity}/{date}/paper/words",
    },
    "reviewer": {"/erasures"},
    "admin": {"/users", "/users/{name}", "/installation", "/audit/access"},
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    home = tmp_path_factory.mktemp("safety")
    with new_store("sqlite", home, upload_mb=0.05) as store, site_on(store) as site:
        add_users(store)
        users.add_user(store, ADMIN, "member", "viewer", ["life"], PASSWORD)
        table = pl.DataFrame({"policy_id": ["=1+1", MARKUP], "best_estimate": [1.0, -2.0]})
        site.run = stored_run(store, tables={"policy_values": table})
        yield site


def every_request(site):
    """Each route's pattern, method, and an address within the entity `life`."""
    values = {
        "run": site.run,
        "entity": "life",
        "date": "2025-12-31",
        "reference": "policies@1",
        "kind": "capital",
    }
    for route in ROUTES:
        pattern = route.path.replace(":str", "")
        for method in route.methods:
            yield pattern, method, pattern.format(name="policy_values", **values)


def sign_in(site, password=PASSWORD, path="/sign-in", host="127.0.0.1"):
    form = site.get(None, path, headers={"Host": host})
    headers = {"Cookie": form.headers["Set-Cookie"].split(";")[0], "Host": host}
    values = controls(form) | {"name": "member", "password": password}
    return site.send(None, "POST", path, headers=headers, data=values)


def test_a_stranger_meets_the_sign_in_form_everywhere(site):
    for pattern, method, path in every_request(site):
        if not pattern.startswith("/sign-in"):
            assert landed(site.send(None, method, path)).startswith("/sign-in"), path
    assert landed(site.get(None, "/runs?kind=orsa")) == "/sign-in?next=%2Fruns%3Fkind%3Dorsa"


def test_each_page_needs_its_role(site):
    for user, barred in (("viewer", set().union(*ONLY.values())), ("reviewer", ONLY["admin"])):
        refused = {
            pattern
            for pattern, method, path in every_request(site)
            if "you need the role" in site.send(user, method, path).text
        }
        assert refused == barred


def test_a_viewer_can_neither_tag_nor_submit(site):
    for values in ({"tags": "mine"}, {"decision": "submit"}):
        answer = site.post("viewer", f"/runs/{site.run}/review", values)
        assert "you need the role analyst" in text(answer)
    assert runs.get_run(site.store, ADMIN, site.run).review == "draft"


def test_another_entitys_user_sees_nothing_of_this_one(site):
    for pattern, method, path in every_request(site):
        if "{run}" in pattern or "{reference}" in pattern:
            answer = (
                site.get("foreigner", path) if method == "GET" else site.post("foreigner", path)
            )
            assert answer.status_code in (403, 404), path
        elif method == "GET":
            assert site.run not in site.get("foreigner", path).text, path
    assert site.get("foreigner", f"/compare?run={site.run}").status_code == 404


def test_no_form_is_accepted_without_its_own_proof_or_from_another_site(site):
    own, another = ({"proof": proof(site.token(user))} for user in ("admin", "viewer"))
    for _, method, path in every_request(site):
        if method == "POST":
            for data, headers in (({}, {}), (another, {}), (own, {"Sec-Fetch-Site": "cross-site"})):
                answer = site.send("admin", method, path, headers=headers, data=data)
                assert (answer.status_code, "nothing was changed" in answer.text) == (403, True)
    assert site.send(None, "POST", "/sign-in", data={"proof": proof("")}).status_code == 403


def test_the_session_cookie_expires_and_is_hidden_from_scripts_and_from_plain_http(site):
    def attributes(host):
        return set(sign_in(site, host=host).headers["Set-Cookie"].lower().split("; ")[1:])

    assert attributes("127.0.0.1") == {"httponly", "max-age=43200", "path=/", "samesite=lax"}
    assert attributes("perenne.example") == attributes("127.0.0.1") | {"secure"}


def test_a_session_ends_on_signing_out_and_on_expiry(site):
    token = sign_in(site).cookies[SESSION]
    cookie = {"Cookie": f"{SESSION}={token}"}
    assert site.get(None, "/", headers=cookie).status_code == 200
    site.send(None, "POST", "/sign-out", headers=cookie, data={"proof": proof(token)})
    assert landed(site.get(None, "/", headers=cookie)) == "/sign-in"
    expired = tokens.issue(site.store, ADMIN, "member", -1).token
    assert landed(site.get(None, "/", headers={"Cookie": f"{SESSION}={expired}"})) == "/sign-in"


OWN_PAGE = {"Sec-Fetch-Site": "same-origin"}
SAVING = {"query": f"SELECT '{MARKUP}'", "name": "Kept", "save": "yes", "language": "fr"}


def test_a_form_that_outlives_its_session_is_sent_after_signing_in(site):
    late = site.send(None, "POST", "/sql", headers=OWN_PAGE, data=SAVING | {"proof": "old"})
    assert "Votre session a pris fin" in text(late)
    assert "<img" not in late.text
    headers = OWN_PAGE | {"Cookie": late.headers["Set-Cookie"].split(";")[0]}
    values = controls(late) | {"name": "member", "password": "mistyped"}
    again = site.send(None, "POST", "/sign-in", headers=headers, data=values)
    values = controls(again) | {"password": PASSWORD}
    offer = site.send(None, "POST", "/sign-in", headers=headers, data=values)
    member = tokens.authenticate(site.store, offer.cookies[SESSION])
    assert 'action="/sql"' in offer.text
    assert PASSWORD not in offer.text
    assert saved.list_queries(site.store, member) == {}
    headers = OWN_PAGE | {"Cookie": f"{SESSION}={offer.cookies[SESSION]}"}
    landed(site.send(None, "POST", "/sql", headers=headers, data=controls(offer)))
    assert saved.list_queries(site.store, member) == {"Kept": SAVING["query"]}


def test_a_form_of_an_earlier_session_is_offered_again_and_not_carried_out(site):
    offer = site.send("admin", "POST", "/sql", headers=OWN_PAGE, data=SAVING | {"proof": "old"})
    assert (SAVING | {"proof": proof(site.token("admin"))}).items() <= controls(offer).items()
    assert "Kept" not in text(site.get("admin", "/sql"))


def test_a_password_or_another_sites_form_is_never_kept(site):
    for path, data, headers in (
        ("/account", {"old": PASSWORD}, OWN_PAGE),
        ("/users", {"name": "new", "password": PASSWORD}, OWN_PAGE),
        ("/sql", SAVING, {"Sec-Fetch-Site": "cross-site"}),
        ("/sql", SAVING, {"Sec-Fetch-Site": "same-site"}),
        ("/sql", SAVING, {}),
    ):
        assert landed(site.send(None, "POST", path, headers=headers, data=data))[:8] == "/sign-in"
        assert site.send("admin", "POST", path, headers=headers, data=data).status_code == 403


def test_the_api_does_not_accept_the_cookie(site):
    assert site.get("admin", "/api/v1/runs").status_code == 401


def test_a_wrong_password_keeps_the_name_but_not_the_password(site):
    answer = sign_in(site, "not the password")
    assert "the name or the password is wrong" in text(answer)
    assert (controls(answer)["name"], controls(answer)["password"]) == ("member", "")


@pytest.mark.parametrize(
    ("target", "expected"),
    [("/runs", "/runs"), ("//a.example", "/"), ("/\\a.example", "/"), ("https://a.example", "/")],
)
def test_signing_in_leads_only_to_this_site(site, target, expected):
    assert landed(site.get("viewer", "/sign-in", params={"next": target})) == expected


def test_pages_forbid_inline_scripts_other_hosts_and_frames(site):
    for path in ("/", "/nowhere"):
        answer = site.get("viewer", path, headers={"Accept": "text/html"})
        policy = set(answer.headers["Content-Security-Policy"].split("; "))
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= policy
        assert answer.headers["Cache-Control"] == "no-store"
    for asset in re.findall(r'"(/assets/[^"]+)"', answer.text):
        assert "immutable" in site.get(None, asset).headers["Cache-Control"]


def test_markup_stays_text(site):
    review = f"/runs/{site.run}/review"
    landed(site.post("analyst", review, {"tags": MARKUP[:40]}))
    answers = [
        site.post("analyst", review, {"decision": "approve", "comment": f"</textarea>{MARKUP}"}),
        site.get("viewer", f"/runs/{site.run}/tables/policy_values"),
        site.get("viewer", "/runs"),
        site.get("viewer", "/runs", params={"search": MARKUP, "tag": MARKUP}),
        site.get("viewer", "/runs", params={"status": MARKUP}),
        site.get("viewer", "/audit"),
    ]
    for answer in answers:
        assert "<img" not in answer.text
        assert "&lt;img" in answer.text


def test_a_formula_stays_text_in_downloads(site):
    table = site.get("viewer", f"/runs/{site.run}/tables/policy_values/download")
    assert list(csv.reader(io.StringIO(table.text)))[1:] == [["'=1+1", "1.0"], [MARKUP, "-2.0"]]
    query = {"query": """SELECT '=A1' AS "=B1" """, "format": "csv"}
    assert site.post("viewer", "/sql", query).text.split() == ['"\'=B1"', '"\'=A1"']


def test_bodies_above_the_limits_are_refused(site):
    file = {"file": ("large.csv", b"1\n" * 30_000)}
    assert site.post("analyst", "/data/upload", files=file).status_code == 413
    assert site.post("viewer", "/sql", {"query": "x" * LARGEST_FORM}).status_code == 413


@pytest.mark.parametrize(
    "query", ["page=-1", "page=9999999", "page=²", "sort=-", "sort=none", "is.best_estimate=x"]
)
def test_an_odd_address_still_gives_a_page(site, query):
    for path in ("/runs", f"/runs/{site.run}/tables/policy_values", "/data/life/assumptions@1"):
        assert site.get("viewer", f"{path}?{query}").status_code == 200
