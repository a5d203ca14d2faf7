"""Numbers as they are typed in a form: in the reader's convention, and to the last digit."""

import math
import re
from decimal import Decimal

from perenne_api.reports.words.language import Language

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in ",."}


def written(number: float, language: Language) -> str:
    """Text that `parsed` turns back into exactly this number."""
    exact = Decimal(repr(number)).normalize()
    digits = f"{exact:,f}" if abs(number) >= 10_000 else f"{exact:f}"
    return digits.translate({ord(","): language.thousands_mark, ord("."): language.decimal_mark})


def parsed(text: str, language: Language) -> float | None:
    """None for what is no number, or could be read in two ways. `3.5%` is 0.035."""
    text = "".join(text.split()).replace("−", "-")
    digits = text.removesuffix("%")
    if language.decimal_mark == ",":
        if _GROUPED["."].fullmatch(digits):
            return None
        digits = digits.replace(",", ".")
    elif _GROUPED[","].fullmatch(digits.partition(".")[0]):
        digits = digits.replace(",", "", digits.partition(".")[0].count(","))
    if not _PLAIN.fullmatch(digits):
        return None
    if digits.lstrip("+-").isdecimal() and len(digits) <= 20 and not text.endswith("%"):
        return int(digits)  # A seed may not fit in a float.
    number = float(Decimal(digits).scaleb(-2 if text.endswith("%") else 0))
    return number if math.isfinite(number) else None
