"""Units and periods: how a header names them, and how figures are brought to decimals and years."""

import re

import polars as pl

from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import DAY_FIRST, MONTH_FIRST
from perenne.messages import Message

POWERS = {
    "per_cent": -2,
    "per_mille": -3,
    "basis_points": -4,
    "per_100000": -5,
    "thousands": 3,
    "millions": 6,
}
IN_A_YEAR = {"years": 1.0, "months": 12.0, "days": 365.25}

_SPELLINGS = {
    "": "|eur|euros?|date|yyyymmdd|aaaammjj|yyyy|aaaa|nb|nombre|number|decimals?|texte?",
    "per_cent": "%|pct|percent|pourcent|pourcentage",
    "per_mille": "‰|(per|pour)(mille|thousand|1.?000)",
    "basis_points": "bps?|pbs?|pdb|basispoints?|pointsdebase",
    "per_100000": "(per|pour)100.?000",
    "thousands": "k|keur(os?)?|eur000|000|milliers(deuros)?|thousands",
    "millions": "meur(os?)?|millions(deuros)?",
    "years": "ans?|annees?|years?|yrs?|y",
    "months": "mois|months?",
    "days": "jours|days",
    DAY_FIRST: "ddmmyyyy|jjmmaaaa",
    MONTH_FIRST: "mmddyyyy",
}
_NAMED = {unit: re.compile(f"(?:en|in)?(?:{words})") for unit, words in _SPELLINGS.items()}
_WITH_UNIT = re.compile(
    r"(.+?)(?:\s*(?:[(\[]([^()\[\]]*)[)\]]|((?:en |in )?(?:[%‰]|[kKM]?€)))"
    r"|[ _]((?i:(?:en[ _]|in[ _])?(?:bps?|pct|[km]eur|mois|months|jours|days|ans|ann[ée]es|years)"
    r"|en[ _]pb|in[ _]basis[ _]points|en[ _]points[ _]de[ _]base)))"
)
IN_THOUSANDS = re.compile(
    r"(?i)\b[km](?:€|eur(?:os?)?\b)|(?:€|eur) ?'?000\b"
    r"|\b(?:en|in) (?:milliers|millions|thousands)\b"
)
PER_MILLE = re.compile(r"(?i)‰|\b(?:pour|per) (?:mille|thousand|1[ ,.\u00a0]?000(?![ ,.]?[0-9]))")

_LENGTHS = {
    "y|yrs?|years?|a|ans?|ann[ée]es?": 1.0,
    "m|mo|mths?|months?|mois": 1 / 12,
    "w|wks?|weeks?|s|sem|semaines?": 7 / 365,
    "d|days?|j|jours?": 1 / 365,
}
_PART = re.compile(r"([0-9]{1,5}(?:[.,][0-9]+)?)[ -]?([a-zé]*)\.?(?: et | and | ?)")
_OPEN = re.compile(r"(?i)\s*(?:(?:et|ou|and|or) (?:plus|over|more|\+)|\+)$|^(?:>=|≥) ?")
_DAYS_IN_360 = 365.25 / 360
_SETTLEMENT = 7 / 365
"""How far holidays and settlement move a date from its anniversary."""


def split_unit(header: str) -> tuple[str, str] | None:
    """The name and the unit of a header such as `PM (k€)`, `TMG en %` or `age_months`."""
    parts = _WITH_UNIT.fullmatch(header)
    return (parts[1], parts[2] or parts[3] or parts[4] or "") if parts else None


def unit_named(text: str) -> str | None:
    """A unit or an order of dates; "" if there is nothing to convert, None if it is not known."""
    if re.search("m ?€", text):
        return None  # Thousands (milliers) to some, and millions to others.
    key = plain(text.replace("€", "eur"))
    return next((unit for unit, words in _NAMED.items() if words.fullmatch(key)), None)


def units_of(column: Column) -> tuple[str, ...]:
    """Those that make sense for a column, beside `plain`."""
    if column.in_years:
        return tuple(IN_A_YEAR)
    sizes, shares = ("thousands", "millions"), tuple(u for u, power in POWERS.items() if power < 0)
    if column.in_euros or column.type == "integer":
        return sizes
    return {"rate": shares, "number": sizes + shares}.get(column.type, ())


def converted(values: pl.Series, unit: str) -> pl.Series:
    """In decimals, euros or years."""
    if unit in IN_A_YEAR:
        return (values / IN_A_YEAR[unit]).round(12)
    power = POWERS[unit]
    # Moving the exponent, unlike multiplying, gives 1.1 per cent the very value of 0.011.
    moved = (values.cast(pl.String) + f"e{power}").cast(pl.Float64, strict=False)
    return moved.fill_null(values * 10.0**power)


def period_years(text: str | None) -> float | None:
    """The length of `2.5`, `6M`, `10 ans` or `1Y6M`, or None if it is no period."""
    rest, years = (text or "").strip().lower(), 0.0
    if rest in ("on", "o/n", "overnight"):
        return round(1 / 365, 9)
    whole = rest
    while part := _PART.match(rest):
        lengths = (size for words, size in _LENGTHS.items() if re.fullmatch(words, part[2]))
        length = 1.0 if part[0] == whole and not part[2] else next(lengths, None)
        if length is None:
            return None
        years, rest = years + float(part[1].replace(",", ".")) * length, rest[part.end() :]
    return round(years, 9) if whole and not rest else None


def without_open_end(age: str) -> str:
    """110 for `110+` or `110 et plus`."""
    return _OPEN.sub("", age)


def in_calendar_years(periods: pl.Series) -> pl.Series:
    """Periods that were counted in years of 360 days, where 10.14 is ten years, as true years.

    Any others stay as they are. The count shows in that each falls on an anniversary.
    """
    long = periods.filter(periods >= 2).unique()
    if long.is_empty() or _near_whole(long, 1, 1e-6).any():
        return periods
    counted = _near_whole(long / _DAYS_IN_360, 2, _SETTLEMENT).all()
    in_doubt = _near_whole(long, 12, 1e-3).all() or _near_whole(long, 2, _SETTLEMENT).all()
    return periods / _DAYS_IN_360 if counted and not in_doubt else periods


def day_count_notes(periods: pl.Series) -> list[str]:
    note = Message("Periods were counted in years of 360 days, and were brought to true years")
    return [] if in_calendar_years(periods).equals(periods) else [note]


def on_anniversaries(periods: pl.Series) -> pl.Series:
    """A quote's expiry or tenor of about a whole number of years, as that number."""
    true = in_calendar_years(periods)
    near = _near_whole(true, 1, _SETTLEMENT) & (true > 0.5)
    return true.round().zip_with(near.fill_null(False), true.round(9))


def _near_whole(periods: pl.Series, parts: int, within: float) -> pl.Series:
    return (periods - (periods * parts).round() / parts).abs() <= within
