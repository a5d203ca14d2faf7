"""The unit beside a number in a form. Settings declare none: their name and limits tell it."""

import re
from typing import Literal

Unit = Literal["money", "decimal", "years", "multiple", "plain"]
"""A `decimal` is a rate or a share, which the form also shows in per cent."""

_BY_NAME: dict[Unit, str] = {
    "plain": r"(\w+_)?mean_reversion|decay|angle|discount_factor|lowest_price|overrides"
    r"|profit_sharing|carbon_intensity",
    "multiple": r"(\w+_)?(factors?|multiple|volumes)|penalty|stress|regulated_savings"
    r"|sovereign|a{1,3}|bbb|high_yield|hedges",
    "years": r"durations?",
    "decimal": r"(\w+_)?ratio|floor|target|ceiling|below|restore_to",
}
_SPANS = re.compile(r"(\w+_)?(years|terms?|horizons?|ages?|expiry|tenor)|class_starts")
_LARGEST_AMOUNT, _LARGEST_DECIMAL, _LONGEST_SPAN = 1e12, 2, 1000


def of_real(name: str, least: float | None, most: float | None) -> Unit | None:
    """None where it cannot be told. A test refuses any setting of which that is so."""
    for unit, names in _BY_NAME.items():
        if re.fullmatch(names, name):
            return unit
    limits = [abs(limit) for limit in (least, most) if limit is not None]
    if max(limits, default=0) >= _LARGEST_AMOUNT or (name, limits) == ("equity", []):
        return "money"
    return "decimal" if len(limits) == 2 and max(limits) <= _LARGEST_DECIMAL else None


def of_integer(name: str, least: float | None, most: float | None) -> Unit:
    """A length of time is in years. A calendar year, like a count, is plain."""
    calendar = (least, most) == (None, None) or (most or 0) > _LONGEST_SPAN
    return "years" if _SPANS.fullmatch(name) and not calendar else "plain"
