"""The columns that a kind of table may have."""

from dataclasses import dataclass, replace
from typing import Any, Literal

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

    Patterns are matched against a header's `words`.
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
    in_years: bool = False
    """It may be written in months, or as 6M or 10 ans."""
    rounded: bool = False
    """An integer of years that takes a mean, such as 52.4, as the nearest whole year."""
    periods: bool = False
    """It holds dates, where a month, a quarter or a year stands for its last day."""
    quoted: bool = False
    """A vendor's series of prices or rates, with the vendor's marks for a gap."""
    may_be_blank: bool = False
    """The column is required, but not each of its cells."""
    fallbacks: tuple[str, ...] = ()
    """Headers that count only if it has no better one."""
    hint: str = ""
    """A pattern for headers that may mean it. One is not left unread while this column lacks."""
    stands_for: str = ""
    """The column whose meaning it gives in another form."""
    spare: bool = False
    """It is not read if the column that it stands for is there and has no blank."""
    undated: str = ""
    """The column that takes its header when the cells are years or periods, and not dates."""
    key: str = ""
    """Its name in a reading, where that is not its own."""

    @property
    def setting(self) -> str:
        return self.key or self.name

    @property
    def read_as(self) -> str:
        """Its `type`, but for labels that stand for a date or a number of years."""
        if self.type == "text" and (self.periods or self.in_years):
            return "date" if self.periods else "number"
        return self.type

    @property
    def is_numeric(self) -> bool:
        return self.read_as in ("number", "rate", "integer")


@dataclass(frozen=True)
class Foreign:
    """Headers that a kind of table has no column for.

    With `advice` they would change the figures, and are refused unless every cell is blank or
    zero. Without, they are known not to matter.
    """

    pattern: str
    advice: str | None = None
    harmful: str = ""
    """For a column of labels, a pattern for the `words` of those that matter."""
    unless: str = ""
    """A column that makes it needless."""


PUBLISHED = (Foreign(""),)
"""For a publisher's layout, all of whose columns are known."""


def amount(
    name: str,
    description: str,
    *aliases: str,
    **options: Any,
) -> Column:
    """A column of euros, which are never negative."""
    euros = Column(name, "number", description, minimum=0, maximum=1e13, in_euros=True)
    return replace(euros, aliases=aliases, **options)
