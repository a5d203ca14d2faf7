"""Sign-ins through a real OpenID Connect provider, on loopback."""

import datetime
import re
import tomllib
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import httpx
import msgspec
import pytest
from joserfc import jwk

from perenne.errors import InputError
from perenne_api.operations import provider as providers
from perenne_api.operations.provider import Provider
from perenne_api.web.sessions import SESSION, proof
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.accounts import leavers, tokens, users
from perenne_db.errors import Conflict, Unauthenticated
from perenne_db.evidence import verification
from tests.db.stores import ADMIN
from tests.oversight.holdings import recorded
from tests.web.sites import PASSWORD, landed, links, site_on, text

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

MANUAL = (Path(__file__).parents[2] / "docs" / "accounts.md").read_text("utf-8")
SETTINGS = re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1]
NAME = "actuary@insurer.example"
HERE = "http://127.0.0.1"


@pytest.fixture(scope="module")
def provider():
    from oidc_provider_mock import run_server_in_thread

    with (
        run_server_in_thread(require_client_registration=True, require_nonce=True) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{server.server_port}", trust_env=False) as client,
    ):
        yield client


@pytest.fixture
def site(provider, embedded, tmp_path, monkeypatch):
    """The manual's file, with this provider's address and the client that it registered."""
    registration = {"redirect_uris": [HERE + providers.CALLBACK]}
    client = provider.post("/oauth2/clients", json=registration).json()
    own = {"issuer": str(provider.base_url), "client_id": client["client_id"], "address": HERE}
    settings = re.sub(
        rf'^({"|".join(own)}) = ".*"', lambda m: f'{m[1]} = "{own[m[1]]}"', SETTINGS, flags=re.M
    )
    (tmp_path / "sso.toml").write_text(settings)
    monkeypatch.setenv("PERENNE_SSO", str(tmp_path / "sso.toml"))
    monkeypatch.setenv("PERENNE_SSO_SECRET", client["client_secret"])
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with site_on(embedded) as site:
        site.provider = provider
        yield site


def depart(site, groups=("life-actuaries",), subject="person-1", changes=None, **claims):
    """The way back from the provider, and the cookie of the browser that went there."""
    site.provider.put(f"/users/{subject}", json={"email": NAME, "groups": list(groups)} | claims)
    (start,) = (a for a in links(site.get(None, "/sign-in?next=/runs")) if "provider" in a)
    leaving = site.get(None, start)
    there = httpx.URL(landed(leaving)).copy_merge_params(changes or {})
    back = site.provider.post(there, data={"sub": subject}).headers["Location"]
    return back, {"Cookie": leaving.headers["Set-Cookie"].split(";")[0]}


def sign_in(site, *arguments, **more):
    back, cookie = depart(site, *arguments, **more)
    return site.get(None, back, headers=cookie)


def refused(response):
    assert (response.status_code, SESSION in response.cookies) == (403, False)
    return text(response)


def test_groups_give_the_role_and_entities_at_each_sign_in(site):
    arrival = sign_in(site, email=NAME.title())
    assert landed(arrival) == "/runs"
    first = arrival.cookies[SESSION]
    assert tokens.authenticate(site.store, first) == Actor(NAME, "analyst", ("life",))
    sign_in(site, ["board", "unrelated"], email="renamed@insurer.example")
    assert tokens.authenticate(site.store, first) == Actor(NAME, "observer", ("life", "pensions"))
    assert [user.single_sign_on for user in users.list_users(site.store, ADMIN).items] == [True]
    for change in ({"password": PASSWORD}, {"role": "admin"}):
        with pytest.raises(Conflict, match="identity provider"):
            users.change_user(site.store, ADMIN, NAME, **change)
    assert verification.verify(site.store, ADMIN).verified


def test_the_invitation_carries_a_fresh_state_a_nonce_and_a_code_challenge(site):
    one, two = (parse_qs(urlsplit(landed(site.get(None, "/sign-in/provider"))).query) for _ in "12")
    assert one["code_challenge_method"] == ["S256"]
    assert (
        len(
            {
                *(
                    query[key][0]
                    for query in (one, two)
                    for key in ("state", "nonce", "code_challenge")
                )
            }
        )
        == 6
    )


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (["life-actuaries", "board"], ("analyst", ("life",))),
        (["life-actuaries", "pensions-staff"], ("analyst", ("life", "pensions"))),
        (["perenne-admins"], ("admin", ("default",))),
        (["pensions-staff"], (None, ())),
        ([], (None, ())),
    ],
)
def test_no_mix_of_groups_gives_more_than_they_say(groups, expected):
    assert msgspec.convert(tomllib.loads(SETTINGS), Provider).rights(groups) == expected


def test_someone_taken_out_of_the_groups_loses_every_token(site):
    assert "none of your groups" in refused(sign_in(site, []))
    assert users.list_users(site.store, ADMIN).total == 0
    session = sign_in(site).cookies[SESSION]
    refused(sign_in(site, []))
    for token in (session, tokens.issue(site.store, ADMIN, NAME, 90).token):
        with pytest.raises(Unauthenticated):
            tokens.authenticate(site.store, token)
    assert [line[0] for line in recorded(site.store, action="sign_in.failed")] == [NAME, NAME]


def test_no_token_outlives_the_providers_word(site, monkeypatch):
    session = sign_in(site).cookies[SESSION]
    form = {
        "headers": {"Cookie": f"{SESSION}={session}"},
        "data": {"proof": proof(session), "issue": "yes"},
    }
    own = re.search(r"prn_[\w-]+", site.send(None, "POST", "/account", **form).text)[0]
    held = [session, own, tokens.issue(site.store, ADMIN, NAME, 366).token]
    start = schema.now()
    monkeypatch.setattr(schema, "now", lambda: start + datetime.timedelta(hours=11.9))
    assert {tokens.authenticate(site.store, token).name for token in held} == {NAME}
    monkeypatch.setattr(schema, "now", lambda: start + datetime.timedelta(hours=12.1))
    for token in held:
        with pytest.raises(Unauthenticated):
            tokens.authenticate(site.store, token)


def test_the_provider_cannot_let_a_leaver_in_again(site):
    sign_in(site)
    leavers.leave(site.store, ADMIN, NAME)
    assert "disabled" in refused(sign_in(site))


def test_an_account_is_taken_over_only_by_a_verified_address_and_only_once(site):
    users.add_user(site.store, ADMIN, NAME, "admin", password=PASSWORD)
    assert "another account" in refused(sign_in(site, email_verified=False))
    assert users.sign_in(site.store, NAME, PASSWORD, "").token
    landed(sign_in(site, email_verified=True))
    assert users.get_user(site.store, ADMIN, NAME).role == "analyst"
    assert tokens.list_tokens(site.store, ADMIN, live=True).total == 1
    with pytest.raises(Unauthenticated):
        users.sign_in(site.store, NAME, PASSWORD, "")
    assert "another account" in refused(sign_in(site, subject="successor", email_verified=True))


def test_an_answer_serves_once_and_only_the_browser_that_was_sent(site):
    (back, cookie), (_, another) = depart(site), depart(site)
    for headers in ({}, another):
        refused(site.get(None, back, headers=headers))
    landed(site.get(None, back, headers=cookie))
    refused(site.get(None, back, headers=cookie))
    refused(site.get(None, f"{providers.CALLBACK}?error=access_denied", headers=cookie))
    assert recorded(site.store)[0] == (
        "(unknown)",
        "sign_in.failed",
        "sign-in",
        "single sign-on failed",
    )


@pytest.mark.parametrize(
    "claims",
    [{"aud": ["another"]}, {"iss": "https://other.example"}, {"exp": 1}, {"email": "a b@c"}],
    ids=str,
)
def test_a_token_with_a_wrong_claim_is_refused(site, claims):
    refused(sign_in(site, **claims))


def test_a_token_for_another_nonce_or_under_another_key_is_refused(site, monkeypatch):
    refused(sign_in(site, changes={"nonce": "another"}))
    fetched, other = providers._fetched, jwk.RSAKey.generate_key().as_dict(private=False)

    def with_another_key(*arguments, **more):
        found = fetched(*arguments, **more)
        return {"keys": [found["keys"][0] | {"n": other["n"]}]} if "keys" in found else found

    monkeypatch.setattr(providers, "_fetched", with_another_key)
    refused(sign_in(site))


def test_groups_may_be_nested_and_a_faulty_provider_gives_a_page(site):
    state = site.client.app.state
    state.provider = msgspec.structs.replace(state.provider, groups_claim="realm_access.roles")
    session = sign_in(site, [], realm_access={"roles": ["risk-function"]}).cookies[SESSION]
    assert tokens.authenticate(site.store, session).role == "reviewer"
    state.provider = msgspec.structs.replace(
        state.provider, issuer=f"{site.provider.base_url}/none"
    )
    assert site.get(None, "/sign-in/provider").status_code == 503


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('issuer = "https', 'issuer = "http', "must begin with https"),
        ('"analyst"', '"actuary"', "actuary"),
        ("client_id", "client", "client"),
        ('["life"]', '["li fe"]', "letters"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, monkeypatch, old, new, cause):
    (tmp_path / "sso.toml").write_text(SETTINGS.replace(old, new))
    monkeypatch.setenv("PERENNE_SSO", str(tmp_path / "sso.toml"))
    with pytest.raises(InputError, match=f"sso.toml.*{cause}"):
        Provider.from_environment()


def test_it_is_off_by_default(embedded):
    with site_on(embedded) as site:
        assert "provider" not in site.get(None, "/sign-in").text
        assert site.get(None, "/sign-in/provider").status_code == 404
