import datetime

import pytest

from perenne.errors import InputError
from perenne_db.access import Actor
from perenne_db.accounts import leavers, tokens, users
from perenne_db.contents import results, runs
from perenne_db.errors import Conflict, Throttled, Unauthenticated
from perenne_db.evidence import verification
from perenne_db.operations import controls
from perenne_db.privacy import accesses
from perenne_db.schema import now
from tests.api.processes import answer, installation, until
from tests.db.stores import ADMIN, execute, request
from tests.oversight.holdings import api, everything_in, recorded
from tests.web.sites import PASSWORD, landed, text

HERE, NEW = "127.0.0.1", "the password after the reset"


def during_the_check(monkeypatch, interruption):
    """Something happens while Argon2 is busy with a password that is right."""
    hasher = users._hasher

    class Interrupted:
        hash = hasher.hash

        def verify(self, *arguments):
            hasher.verify(*arguments)
            monkeypatch.setattr(users, "_hasher", hasher)
            interruption()

    monkeypatch.setattr(users, "_hasher", Interrupted())


@pytest.mark.parametrize("change", [{"password": NEW}, {"active": False}], ids=str)
def test_a_sign_in_under_way_does_not_survive_a_reset(store, monkeypatch, change):
    users.add_user(store, ADMIN, "analyst", "analyst", password=PASSWORD)
    during_the_check(monkeypatch, lambda: users.change_user(store, ADMIN, "analyst", **change))
    with pytest.raises(Unauthenticated):
        users.sign_in(store, "analyst", PASSWORD, HERE, days=366)
    assert tokens.list_tokens(store, ADMIN).total == 0


def test_a_change_of_password_under_way_does_not_undo_a_reset(embedded, monkeypatch):
    users.add_user(embedded, ADMIN, "analyst", "analyst", password=PASSWORD)
    during_the_check(
        monkeypatch, lambda: users.change_user(embedded, ADMIN, "analyst", password=NEW)
    )
    with pytest.raises(Unauthenticated):
        users.change_password(embedded, Actor("analyst", "analyst"), PASSWORD, "x" * 12, HERE)
    assert users.sign_in(embedded, "analyst", NEW, HERE).token


def test_a_request_whose_body_arrives_after_a_reset_issues_no_token(embedded):
    with installation(embedded) as site:
        server = site.serve("--workers", "0")
        client = site.client(server, site.token("chief", "admin"))
        answer(client.get("/me"))

        def slow_body():
            yield b'{"days": '
            # Another request is answered meanwhile, by when this one's token has been checked.
            until(lambda: site.client(server).get(f"{server.url}/health").is_success)
            users.change_user(embedded, ADMIN, "chief", password=NEW)
            yield b"366}"

        assert client.post("/users/chief/tokens", content=slow_body()).status_code == 401
    assert tokens.list_tokens(embedded, ADMIN, live=True).total == 0


def test_an_admin_demoted_during_a_request_adds_no_user(embedded):
    users.add_user(embedded, ADMIN, "chief", "admin")
    with accesses.occasion():
        chief = tokens.authenticate(embedded, tokens.issue(embedded, ADMIN, "chief", 1).token)
        users.change_user(embedded, ADMIN, "chief", role="viewer")
        with pytest.raises(Unauthenticated, match="rights changed"):
            users.add_user(embedded, chief, "second", "admin")


def test_the_cap_shortens_new_tokens_and_those_in_force(store):
    users.add_user(store, ADMIN, "analyst", "analyst", password=PASSWORD)
    old, _ = (tokens.issue(store, ADMIN, "analyst", days) for days in (366, 2))
    execute(store, f"UPDATE tokens SET created_at = '2020-01-01 00:00:00' WHERE id = '{old.id}'")
    controls.set_controls(store, ADMIN, {"token_days": 30})
    with pytest.raises(Unauthenticated):
        tokens.authenticate(store, old.token)
    users.sign_in(store, "analyst", PASSWORD, HERE, days=366)
    tokens.issue(store, ADMIN, "analyst", 90)
    live = tokens.list_tokens(store, ADMIN, live=True).items
    assert [(token.expires_at - token.created_at).days for token in live] == [30, 30, 2]
    assert verification.verify(store, ADMIN).verified
    execute(store, "DELETE FROM controls")
    assert verification.verify(store, ADMIN).problems == ["store: its controls has been altered"]


def test_an_e_mail_address_is_one_user_whatever_its_case(site):
    body = {"name": "First.O'Last+ops@Insurer.example", "role": "viewer", "password": PASSWORD}
    name = answer(api(site, "admin", "POST", "/users", json=body), 201)["name"]
    assert name == "first.o'last+ops@insurer.example"
    assert api(site, "admin", "POST", "/users", json=body | {"name": name}).status_code == 409
    signing = {"name": name.upper(), "password": PASSWORD}
    token = answer(site.send(None, "POST", "/api/v1/tokens", json=signing), 201)["token"]
    assert tokens.authenticate(site.store, token).name == name
    assert name in text(site.get("admin", f"/users/{name.title()}"))


@pytest.mark.parametrize(
    "name", ["@insurer.example", "a@", "a@b@c", "a b@c", "a/b@c", "é@c", "a@c\n"]
)
def test_what_only_resembles_an_address_is_refused(embedded, name):
    with pytest.raises(InputError, match="not an e-mail address"):
        users.add_user(embedded, ADMIN, name, "viewer")


def test_a_leaver_loses_every_way_in_and_the_tokens_that_they_gave_out(store):
    users.add_user(store, ADMIN, "chief", "admin", password=PASSWORD)
    chief = Actor("chief", "admin")
    users.add_user(store, chief, "nightly", "analyst", password=NEW)
    known = [tokens.issue(store, chief, name, 90).token for name in ("chief", "nightly")]
    unknown = tokens.issue(store, ADMIN, "nightly", 90).token
    run = results.enqueue(store, chief, request())
    with pytest.raises(Conflict):
        leavers.leave(store, chief, "chief")
    assert leavers.leave(store, ADMIN, "chief") == leavers.Departure("chief", 2, 1, ["nightly"])
    assert runs.get_run(store, ADMIN, run).status == "cancelled"
    users.change_user(store, ADMIN, "chief", active=True)
    for token in known:
        with pytest.raises(Unauthenticated):
            tokens.authenticate(store, token)
    with pytest.raises(Unauthenticated):
        users.sign_in(store, "chief", PASSWORD, HERE)
    assert tokens.authenticate(store, unknown).name == "nightly"
    assert verification.verify(store, ADMIN).verified


def test_an_admin_caps_tokens_and_closes_access_in_the_workspace_and_by_command(site, perenne):
    landed(site.submit("admin", "/installation", {"token_days": "7"}))
    assert "must be from 0.01 to 366" in text(
        site.submit("admin", "/installation", {"token_days": "0"})
    )
    assert perenne("controls", "--json")["token_days"] == 7
    ends = perenne("user", "token", "viewer", "--days", "90", "--json")["expires_at"]
    assert datetime.datetime.fromisoformat(ends) <= now() + datetime.timedelta(7)
    assert "Tokens revoked: 1" in text(site.post("admin", "/users/viewer", {"leave": "yes"}))
    assert "analyst is disabled" in perenne("user", "leave", "analyst")
    assert "choose from token_days" in perenne("controls", "tokens=3", code=2)
    assert "NAME=NUMBER" in perenne("controls", "token_days", code=2)
    assert "must be from" in perenne("controls", "token_days=nan", code=2)


def test_failed_sign_ins_are_recorded_without_what_was_typed(store, monkeypatch):
    monkeypatch.setattr(users, "FAILURES_BY_NAME", 1)
    users.add_user(store, ADMIN, "analyst", "analyst", password=PASSWORD)
    for name in ("analyst", "a password in the wrong field", "analyst", "analyst"):
        with pytest.raises((Unauthenticated, Throttled)):
            users.sign_in(store, name, "mistyped", "192.0.2.7")
    assert [(who, why) for who, _, _, why in recorded(store, action="sign_in.failed")] == [
        ("analyst", "wrong password"),
        ("(unknown)", "unknown name"),
        ("analyst", "too many failures"),
    ]
    assert {line.address for line in accesses.list_accesses(store, ADMIN).items} == {"192.0.2.7"}
    assert "mistyped" not in everything_in(store)
