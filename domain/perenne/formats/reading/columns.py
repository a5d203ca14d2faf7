"""The columns that a kind of table may have."""

from dataclasses import dataclass
from typing import Literal

SEXES = (
    *((word, "M") for word in ("H", "homme", "hommes", "masculin", "male", "males", "men")),
    *((word, "F") for word in ("femme", "femmes", "feminin", "female", "females", "women")),
)
"""Synonyms of M and F."""


@dataclass(frozen=True)
class Column:
    """One column of a user's table.

    A `rate` is a number that may be written with a per cent sign. A `required` column must be
    present and filled; any other takes `default`, or null, where it is absent or blank. `aliases`
    are other headers for it; case, accents, spaces and underscores do not matter. `synonyms` pair
    other spellings with the choice that they stand for.
    """

    name: str
    type: Literal["text", "number", "rate", "integer", "date", "boolean"]
    description: str
    required: bool = False
    default: str | float | bool | None = None
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    synonyms: tuple[tuple[str, str], ...] = ()
    in_euros: bool = False


def amount(
    name: str,
    description: str,
    *aliases: str,
    required: bool = False,
    default: float | None = None,
) -> Column:
    """A column of euros, which are never negative."""
    return Column(
        name, "number", description, required, default, 0, 1e13, aliases=aliases, in_euros=True
    )
