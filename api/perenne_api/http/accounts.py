"""Routes for users and tokens."""

from typing import Annotated

import msgspec
from litestar import Router, delete, get, patch, post, put
from litestar.params import FromPath, JSONBody

from perenne_api.http import common
from perenne_api.http.common import AnyRequest, Caller, Name, Paging, TheStore
from perenne_db.access import LONGEST_USER_NAME, Actor, Role
from perenne_db.accounts import leavers, tokens, users
from perenne_db.paging import Page

UserName = Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_USER_NAME)]
Password = Annotated[str, msgspec.Meta(max_length=users.LONGEST_PASSWORD)]
Days = Annotated[
    float, msgspec.Meta(gt=0, le=366, description="The token's life, cut to an admin's cap")
]
Entities = Annotated[list[Name], msgspec.Meta(min_length=1, max_length=1000)]


class SignIn(common.Body, frozen=True):
    name: UserName
    password: Password
    days: Days = 0.5


class NewPassword(common.Body, frozen=True):
    old: Password
    new: Password


class NewUser(common.Body, frozen=True):
    """Without a password, the user acts only with tokens that an admin issues."""

    name: UserName
    role: Role
    entities: Entities | None = None
    password: Password | None = None


class UserChange(common.Body, frozen=True):
    """What is left out stays as it is."""

    role: Role | None = None
    entities: Entities | None = None
    active: bool | None = None
    password: Password | None = None


class TokenLife(common.Body, frozen=True):
    days: Days = 90


def _address(request: AnyRequest) -> str:
    return request.client.host if request.client else ""


@post("/tokens", public=True)
async def sign_in(request: AnyRequest, store: TheStore, data: JSONBody[SignIn]) -> tokens.NewToken:
    """Exchange a name and a password for a token. Failures are throttled."""
    arguments = (data.name, data.password, _address(request), data.days)
    return await common.in_turn(request, users.sign_in, store, *arguments, lane="passwords")


@get("/tokens", sync_to_thread=True)
def list_tokens(store: TheStore, actor: Caller, window: Paging) -> Page[tokens.Token]:
    """Your tokens; for an admin, everyone's."""
    return tokens.list_tokens(store, actor, window)


@delete("/tokens/{token:str}", sync_to_thread=True)
def revoke_token(store: TheStore, actor: Caller, token: FromPath[str]) -> None:
    """Revoke a token, named by its `id`."""
    tokens.revoke(store, actor, token)


@get("/me", sync_to_thread=False)
def get_me(actor: Caller) -> Actor:
    """Who your token says you are."""
    return actor


@put("/me/password", status_code=204)
async def change_password(
    request: AnyRequest, store: TheStore, actor: Caller, data: JSONBody[NewPassword]
) -> None:
    """Change your password, which revokes all your tokens."""
    arguments = (data.old, data.new, _address(request))
    await common.in_turn(request, users.change_password, store, actor, *arguments, lane="passwords")


@get("/users", role="admin", sync_to_thread=True)
def list_users(store: TheStore, actor: Caller, window: Paging) -> Page[users.User]:
    """Users, by name."""
    return users.list_users(store, actor, window)


@post("/users", role="admin", sync_to_thread=True)
def add_user(store: TheStore, actor: Caller, data: JSONBody[NewUser]) -> users.User:
    """Add a user. An entity that is named for the first time is created."""
    return users.add_user(store, actor, data.name, data.role, data.entities, data.password)


@patch("/users/{name:str}", role="admin", sync_to_thread=True)
def change_user(
    store: TheStore, actor: Caller, name: FromPath[str], data: JSONBody[UserChange]
) -> users.User:
    """Change a user's role, entities or password, or disable the account."""
    return users.change_user(store, actor, name, **msgspec.structs.asdict(data))


@post("/users/{name:str}/tokens", role="admin", sync_to_thread=True)
def issue_token(
    store: TheStore, actor: Caller, name: FromPath[str], data: JSONBody[TokenLife]
) -> tokens.NewToken:
    """Issue a token for a user, such as a scheduled job."""
    return tokens.issue(store, actor, name, data.days)


@post("/users/{name:str}/departure", role="admin", status_code=200, sync_to_thread=True)
def close_access(store: TheStore, actor: Caller, name: FromPath[str]) -> leavers.Departure:
    """Close all of a leaver's access, with the tokens that they issued to others."""
    return leavers.leave(store, actor, name)


ROUTER = Router(
    "/",
    tags=["Accounts"],
    route_handlers=[
        *(sign_in, list_tokens, revoke_token, get_me, change_password),
        *(list_users, add_user, change_user, issue_token, close_access),
    ],
)
