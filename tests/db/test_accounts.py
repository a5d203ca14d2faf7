import pytest
import sqlalchemy as sa

from perenne.errors import InputError
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.accounts import tokens, users
from perenne_db.errors import Conflict, Throttled, Unauthenticated
from perenne_db.evidence import verification
from tests.db.stores import ADMIN, execute

PASSWORD = "a password for tests"
HERE = "127.0.0.1"


def test_no_secret_is_stored_as_it_is(store):
    assert users.list_users(store, ADMIN).total == 0
    users.add_user(store, ADMIN, "analyst", "analyst", ["life", "pensions"], PASSWORD)
    token = users.sign_in(store, "analyst", PASSWORD, HERE).token
    assert tokens.authenticate(store, token) == Actor("analyst", "analyst", ("life", "pensions"))
    with store.reading() as connection:
        held = str([connection.execute(sa.select(t)).all() for t in schema.metadata.sorted_tables])
    assert "$argon2id$" in held
    assert PASSWORD not in held
    assert token not in held


@pytest.mark.parametrize("ending", ["expiry", "revocation", "disabling", "new password"])
def test_a_token_stops_working(store, ending):
    users.add_user(store, ADMIN, "analyst", "analyst")
    token = tokens.issue(store, ADMIN, "analyst", days=-1 if ending == "expiry" else 1)
    if ending == "revocation":
        tokens.revoke(store, tokens.authenticate(store, token.token), token.id)
    elif ending == "disabling":
        users.change_user(store, ADMIN, "analyst", active=False)
        users.change_user(store, ADMIN, "analyst", active=True)
    elif ending == "new password":
        users.change_user(store, ADMIN, "analyst", password=PASSWORD)
    with pytest.raises(Unauthenticated):
        tokens.authenticate(store, token.token)
    assert verification.verify(store, ADMIN).verified


def test_five_failures_close_a_name_for_a_while(store):
    users.add_user(store, ADMIN, "analyst", "analyst", password=PASSWORD)
    for _ in range(5):
        with pytest.raises(Unauthenticated):
            users.sign_in(store, "analyst", "wrong", HERE)
    with pytest.raises(Throttled):
        users.sign_in(store, "analyst", PASSWORD, "127.0.0.2")
    execute(store, "UPDATE sign_in_attempts SET at = '2020-01-01 00:00:00'")
    assert users.sign_in(store, "analyst", PASSWORD, HERE).token


def test_failures_from_one_address_are_throttled_whatever_the_name(store, monkeypatch):
    monkeypatch.setattr(users, "FAILURES_BY_ADDRESS", 2)
    users.add_user(store, ADMIN, "tokens-only", "analyst")
    for name in ("nobody", "tokens-only"):
        with pytest.raises(Unauthenticated, match="name or the password"):
            users.sign_in(store, name, "", HERE)
    with pytest.raises(Throttled):
        users.sign_in(store, "another", "", HERE)


def test_strangers_failures_close_their_own_address_but_not_a_proxys(store, monkeypatch):
    monkeypatch.setattr(users, "FAILURES_BY_ADDRESS", 1)
    users.add_user(store, ADMIN, "analyst", "analyst", password=PASSWORD)
    for address in ("127.0.0.1", "127.0.0.9"):
        with pytest.raises(Unauthenticated):
            users.sign_in(store, "nobody", "", address)
    with pytest.raises(Throttled):
        users.sign_in(store, "analyst", PASSWORD, "127.0.0.9")
    assert users.sign_in(store, "analyst", PASSWORD, "127.0.0.1").token
    for password in ("wrong", "wrong", PASSWORD):  # A guesser is left two tries for each name.
        with pytest.raises(Throttled):
            users.sign_in(store, "analyst", password, "127.0.0.1")


def test_accounts_are_checked(store):
    users.add_user(store, ADMIN, "root", "admin")
    with pytest.raises(Conflict, match="already"):
        users.add_user(store, ADMIN, "root", "viewer")
    with pytest.raises(Conflict, match="yourself"):
        users.change_user(store, ADMIN, "root", role="viewer")
    with pytest.raises(InputError, match="12"):
        users.add_user(store, ADMIN, "analyst", "analyst", password="short")
    with pytest.raises(InputError, match="letters"):
        users.add_user(store, ADMIN, "local:root", "analyst")
