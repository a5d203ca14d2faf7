"""The identity provider: OpenID Connect's code flow, with PKCE, a state and a nonce.

All three follow from one secret in the browser's cookie, so servers share no state.
"""

import hmac
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

import msgspec

from perenne.datasets import Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import parse_toml
from perenne.messages import Message
from perenne_db.access import DEFAULT_ENTITY, ROLES, Role, checked_name
from perenne_db.accounts.identities import Identity

CALLBACK = "/sign-in/provider/return"
_ALGORITHMS = [f"{family}{size}" for family in ("RS", "PS", "ES") for size in (256, 384, 512)]
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_PATIENCE_SECONDS, _CLOCK_SKEW_SECONDS = 10, 120


class ProviderError(Exception):
    """The provider cannot be reached, or its answer is not to be trusted. The text is for logs."""


class Grant(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What a group gives: a role, entities, or a role in some entities."""

    role: Role | None = None
    entities: tuple[str, ...] = ()


class Provider(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The file that `PERENNE_SSO` names. `address` is Perenne's own, as browsers see it."""

    issuer: str
    client_id: str
    address: str
    groups: Annotated[dict[str, Grant], msgspec.Meta(min_length=1)]
    name_claim: str = "email"
    groups_claim: str = "groups"
    scopes: tuple[str, ...] = ("openid", "email", "profile")
    hours: Annotated[float, msgspec.Meta(gt=0, le=24 * 31)] = 12

    @classmethod
    def from_environment(cls) -> Self | None:
        if not (path := os.getenv("PERENNE_SSO")):
            return None
        source = Source.from_path(Path(path))
        try:
            provider = msgspec.convert(parse_toml(source)[0], cls)
        except msgspec.ValidationError as error:
            cause = Message("is not as expected: {reason}", reason=str(error))
            raise InputError(Fault(source.name, cause)) from error
        provider._check(source.name)
        return provider

    def invitation(self, secret: str) -> str:
        """Where to send the browser."""
        with self._client() as client:
            target: str = client.create_authorization_url(
                self._endpoints(client)["authorization_endpoint"],
                state=_derived(secret, "state"),
                nonce=_derived(secret, "nonce"),
                code_verifier=_derived(secret, "verifier"),
            )[0]
        return target

    def identify(self, secret: str, answer: Mapping[str, str]) -> Identity:
        """Who came back with this query, if it is the browser that was sent."""
        state = answer.get("state", "").encode(errors="replace")
        if "code" not in answer:
            raise ProviderError("the provider did not let the user in")
        if not secret or not hmac.compare_digest(state, _derived(secret, "state").encode()):
            raise ProviderError("the answer is not for this browser, or came too late")
        with self._client() as client:
            claims = self._claims(client, secret, answer["code"])
        name, groups = (_claim(claims, key) for key in (self.name_claim, self.groups_claim))
        if not isinstance(name, str):
            raise ProviderError(f"the provider gave no claim {self.name_claim}")
        verified = claims.get("email_verified") in (True, "true") and claims.get("email") == name
        listed = groups if isinstance(groups, list) else [groups]
        rights = self.rights([group for group in listed if isinstance(group, str)])
        return Identity(self.issuer, claims["sub"], name, verified, *rights)

    def rights(self, groups: list[str]) -> tuple[Role | None, tuple[str, ...]]:
        """The highest role, in the entities of the groups that give it or that give no role.

        A user has one role, so an entity granted with a lower role is left out, not raised.
        """
        grants = [self.groups[group] for group in groups if group in self.groups]
        role = max((grant.role for grant in grants if grant.role), key=ROLES.index, default=None)
        entities = {e for grant in grants if grant.role in (None, role) for e in grant.entities}
        if role == "admin" or not any(grant.entities for grant in self.groups.values()):
            entities = entities or {DEFAULT_ENTITY}
        return (role, tuple(sorted(entities))) if role and entities else (None, ())

    def _check(self, source: str) -> None:
        faults = Faults()
        for key, value in (("issuer", self.issuer), ("address", self.address)):
            if not _protected(value):
                cause = Message("must begin with https://, unless it is on this machine")
                faults.add(Fault(source, cause, column=key, value=value))
        if "openid" not in self.scopes:
            faults.add(Fault(source, Message("must include openid"), column="scopes"))
        for entity in (entity for grant in self.groups.values() for entity in grant.entities):
            with faults.gathering():
                checked_name(entity, source)
        faults.raise_any()

    def _client(self) -> Any:
        from authlib.integrations.requests_client import OAuth2Session

        return OAuth2Session(
            self.client_id,
            os.getenv("PERENNE_SSO_SECRET") or None,
            scope=" ".join(self.scopes),
            redirect_uri=self.address.rstrip("/") + CALLBACK,
            code_challenge_method="S256",
            default_timeout=_PATIENCE_SECONDS,
        )

    def _endpoints(self, client: Any) -> dict[str, Any]:
        """Asked at each sign-in, as the keys are, so that the provider can change either."""
        found = _fetched(client, f"{self.issuer.rstrip('/')}/.well-known/openid-configuration")
        if found.get("issuer") != self.issuer:
            raise ProviderError(f"the provider calls itself {found.get('issuer')!r}")
        for key in ("authorization_endpoint", "token_endpoint", "jwks_uri"):
            if not _protected(str(found.get(key))):
                raise ProviderError(f"the provider has no {key} under https")
        return found

    def _claims(self, client: Any, secret: str, code: str) -> dict[str, Any]:
        """Those of the ID token, once checked, and any that only the user's profile holds."""
        from authlib.common.errors import AuthlibBaseError
        from authlib.oidc.core import CodeIDToken
        from joserfc import jwk, jwt
        from joserfc.errors import JoseError

        endpoints = self._endpoints(client)
        keys: Any = _fetched(client, endpoints["jwks_uri"])
        expected = {
            "iss": {"essential": True, "value": self.issuer},
            "aud": {"essential": True, "value": self.client_id},
        }
        try:
            verifier = _derived(secret, "verifier")
            given = client.fetch_token(
                endpoints["token_endpoint"], code=code, code_verifier=verifier
            )
            token = jwt.decode(given["id_token"], jwk.KeySet.import_key_set(keys), _ALGORITHMS)
            asked = {"nonce": _derived(secret, "nonce"), "client_id": self.client_id}
            asked["access_token"] = given["access_token"]
            checked = CodeIDToken(token.claims, token.header, expected, asked)
            checked.validate(leeway=_CLOCK_SKEW_SECONDS)
        except (AuthlibBaseError, JoseError, OSError, ValueError, LookupError, TypeError) as error:
            kind = getattr(error, "error", None) or type(error).__name__
            raise ProviderError(f"the provider's token was not accepted: {kind!r}") from error
        claims = dict(token.claims)
        lacking = None in (_claim(claims, self.name_claim), _claim(claims, self.groups_claim))
        if lacking and _protected(str(endpoints.get("userinfo_endpoint"))):
            profile = _fetched(client, endpoints["userinfo_endpoint"], public=False)
            if profile.get("sub") != claims["sub"]:
                raise ProviderError("the provider's profile is someone else's")
            claims = profile | claims
        return claims


def _fetched(client: Any, address: str, *, public: bool = True) -> dict[str, Any]:
    try:
        response = client.get(address, withhold_token=public, allow_redirects=False)
        response.raise_for_status()
        return dict(response.json())
    except (OSError, ValueError, TypeError) as error:
        raise ProviderError(f"{address} did not answer: {type(error).__name__}") from error


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """A claim by its name, or by a dotted path such as `realm_access.roles`."""
    first, _, rest = name.partition(".")
    if name not in claims and isinstance(claims.get(first), dict):
        return _claim(claims[first], rest)
    return claims.get(name)


def _derived(secret: str, purpose: str) -> str:
    return hmac.new(secret.encode(errors="replace"), purpose.encode(), "sha256").hexdigest()


def _protected(address: str) -> bool:
    try:
        parts = urlsplit(address)
    except ValueError:
        return False
    nearby = parts.scheme == "http" and parts.hostname in _LOOPBACK
    return nearby or (parts.scheme == "https" and bool(parts.hostname))
