"""Who is acting, what their role allows, and which legal entities they may see."""

import getpass
import re
from typing import Any, Literal, get_args

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db.errors import Forbidden
from perenne_db.schema import entities

Role = Literal["observer", "viewer", "analyst", "reviewer", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)
"""Each role may do all that the ones before it may. An observer sees no contract."""

DEFAULT_ENTITY = "default"
NAME = r"\w[\w.-]{0,99}"
"""What users, entities and datasets may be called."""
LONGEST_USER_NAME = 254
_ADDRESS = r"[a-z0-9_][a-z0-9_.+'-]{0,63}@[a-z0-9][a-z0-9.-]*"


class Actor(msgspec.Struct, frozen=True):
    """The acting user. An admin sees every entity; any other role, only those listed."""

    name: str
    role: Role
    entities: tuple[str, ...] = ()

    def holds(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def require(self, role: Role, action: str) -> None:
        if not self.holds(role):
            raise Forbidden(
                Message(
                    "to {action}, you need the role {role}; yours is {own}",
                    action=action,
                    role=role,
                    own=self.role,
                )
            )

    def sees(self, entity: str | None) -> bool:
        return self.role == "admin" or entity in self.entities

    def visible(self, entity: sa.ColumnElement[Any]) -> sa.ColumnElement[bool]:
        """`sees`, as a condition on a column."""
        return sa.true() if self.role == "admin" else entity.in_(self.entities)

    def entity(self, named: str | None) -> str:
        """The entity that a request is about: the one it names, or the only one it can mean."""
        if named is None and len(self.entities) == 1:
            return self.entities[0]
        if named is None and not self.sees(DEFAULT_ENTITY):
            raise InputError(
                Fault("entity", Message("name one of {names}", names=list(self.entities)))
            )
        entity = DEFAULT_ENTITY if named is None else checked_name(named, "entity")
        if not self.sees(entity):
            raise Forbidden(Message("you have no access to the entity {entity}", entity=entity))
        return entity


def operator() -> Actor:
    """Whoever holds the data folder or the database's password. No user can have such a name."""
    try:
        account = getpass.getuser()
    except (KeyError, OSError):
        account = "unknown"
    return Actor(f"local:{account}", "admin")


def checked_name(name: str, what: str) -> str:
    if not re.fullmatch(NAME, name):
        cause = Message("must be up to 100 letters, digits, dots, hyphens or underscores")
        raise InputError(Fault(what, cause, value=name[:120]))
    return name


def user_name(typed: str) -> str:
    """An e-mail address is one person's whatever its case. Other names are taken as they are."""
    return typed.lower() if "@" in typed and typed.isascii() else typed


def checked_user_name(typed: str) -> str:
    name = user_name(typed)
    if "@" not in name:
        return checked_name(name, "name")
    if len(name) > LONGEST_USER_NAME or not re.fullmatch(_ADDRESS, name):
        raise InputError(Fault("name", Message("is not an e-mail address"), value=name[:120]))
    return name


def register_entity(connection: sa.Connection, name: str) -> None:
    """An entity exists from the first time that a user or a record is placed in it."""
    if connection.scalar(sa.select(entities).where(entities.c.name == name)) is None:
        connection.execute(entities.insert(), {"name": name})
