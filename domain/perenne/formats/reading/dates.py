"""Days, months and quarters as people write them. What could be read two ways is not guessed."""

from collections.abc import Iterable

import polars as pl

from perenne.formats.reading.cells import Parsed
from perenne.formats.reading.files import reading_key
from perenne.messages import Message

DAY_FIRST, MONTH_FIRST = "day first", "month first"

_CELL = pl.col("cell")
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?( ?[AP]M)?(Z| ?UTC|[+-][0-9:]{2,5})?"
# SAS puts a colon before the time, and Db2 writes 2025-12-31-00.00.00.000000.
_TIME = rf"([T :]{_CLOCK}|-[0-9]{{2}}\.[0-9]{{2}}\.[0-9]{{2}}\.[0-9]+)$"
_ISO = r"^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}$"
_YEAR_LAST = r"^([0-9]{1,2})[-/. ]([0-9]{1,2})[-/. ]([0-9]{4})$"
_MONTHS = (
    "jan|janv|janvier|january",
    "feb|f[eé]v|f[eé]vr|f[eé]vrier|february",
    "mar|mars|march",
    "apr|avr|avril|april",
    "may|mai",
    "jun|juin|june",
    "jul|juil|juillet|july",
    "aug|ao[uû]t?|august",
    "sept?|septembre|september",
    "oct|octobre|october",
    "nov|novembre|november",
    "d[eé]c|d[eé]cembre|december",
)
_EXCEL_EPOCH = -25569  # 1899-12-30, in days since 1970
_EXCEL_LAST_DAY = "2958465"  # the maturity of a perpetual bond in regulatory templates
_YEAR = "(?P<year>[12][0-9]{3})"
_PERIODS = (
    # The pattern, and the months in the period that it numbers.
    (_YEAR + r"[-/ ]?m?(?P<number>0[1-9]|1[0-2])", 1),
    (_YEAR + r"[-/m](?P<number>[1-9])", 1),
    (r"(?P<number>0?[1-9]|1[0-2])[-/ ]" + _YEAR, 1),
    (r"(?P<number>0[1-9]|1[0-2])\." + _YEAR, 1),
    (_YEAR + r"[-/ ]?[qt](?P<number>[1-4])", 3),
    (r"[qt](?P<number>[1-4])[-/ ]?" + _YEAR, 3),
    (r"(?P<number>[1-4])(?:[qt]|(?:er|e|[èe]me) trimestre)[-/ ]?" + _YEAR, 3),
    (_YEAR + r"[-/ ]?[sh](?P<number>[12])", 6),
    (r"[sh](?P<number>[12])[-/ ]?" + _YEAR, 6),
)
_FIRST_SHORT_YEAR = 50
"""janv.-49 is of 2049, and janv.-50 of 1950."""


def date_orders(columns: Iterable[pl.Series]) -> frozenset[str]:
    """The orders of day and month that some cell proves: 31/12/2025 does, 01/02/2025 does not."""
    orders = set()
    for cells in columns:
        parts = cells.str.replace(_TIME, "").str.extract_groups(_YEAR_LAST).struct.unnest()
        first, second = (parts[:, position].cast(pl.Int32) for position in (0, 1))
        orders |= {DAY_FIRST} if (first.is_between(13, 31) & (second <= 12)).any() else set()
        orders |= {MONTH_FIRST} if (second.is_between(13, 31) & (first <= 12)).any() else set()
    return frozenset(orders)


def parse_dates(
    cells: pl.Series,
    orders: frozenset[str] = frozenset([DAY_FIRST]),
    distinct: pl.Series | None = None,
) -> Parsed:
    """Trimmed text as dates. 01/02/2025 is read if `orders` holds exactly one order."""
    distinct = cells.drop_nulls().unique() if distinct is None else distinct
    if distinct.str.contains(_ISO).all():
        days = cells.str.to_date("%Y-%m-%d", strict=False)
        if days.null_count() == cells.null_count():
            return Parsed(days.alias("value"))
    text = _CELL.str.replace(_TIME, "").str.to_lowercase()
    frame = distinct.to_frame("cell").with_columns(text=text)
    text = pl.col("text")
    if frame["text"].str.contains("[a-z]").any():
        frame = frame.with_columns(text.str.replace(r"^([^0-9\s]+) ([0-9]{1,2}),? ", "$2 $1 "))
        for month, names in enumerate(_MONTHS, start=1):
            named = rf"^([0-9]{{1,2}})(?:er)?[-/ ]?(?:{names})\.?[-/ ]?([0-9]{{4}})$"
            frame = frame.with_columns(text.str.replace(named, f"${{2}}-{month}-${{1}}"))

    def date(pattern: str, iso: str) -> pl.Expr:
        written = pl.when(text.str.contains(pattern)).then(text.str.replace(pattern, iso))
        return written.str.to_date("%Y-%m-%d", strict=False)

    day_first, month_first = date(_YEAR_LAST, "$3-$2-$1"), date(_YEAR_LAST, "$3-$1-$2")
    undecided = (day_first != month_first) & (len(orders) != 1)
    serial = text.str.extract(r"^([0-9]{4,6})([.,][0-9]+)?$").cast(pl.Int32)
    value = pl.coalesce(
        date(r"^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})$", "$1-$2-$3"),
        date(r"^((?:1[89]|2[01])[0-9]{2})([0-9]{2})([0-9]{2})$", "$1-$2-$3"),
        pl.when(~undecided.fill_null(False)).then(
            month_first if orders == {MONTH_FIRST} else day_first
        ),
        pl.when(text == _EXCEL_LAST_DAY).then(pl.date(9999, 12, 31)),
        # A smaller number could be a year, and a larger one a year and a month.
        pl.when(serial.is_between(2300, 110_000)).then((serial + _EXCEL_EPOCH).cast(pl.Date)),
    )
    frame = frame.select(
        "cell",
        value=pl.when(value.dt.year() >= 1000).then(value),
        undecided=undecided,
        short=text.str.contains(r"^[0-9]{1,2}[-/. ][^-/ ]+[-/. ][0-9]{2}$"),
    )
    read = cells.to_frame("cell").join(frame, on="cell", how="left", maintain_order="left")
    either_way = Message(
        "could be day first or month first; set {key} to day_first or month_first",
        key=reading_key("dates"),
    )
    return Parsed(
        read["value"],
        {
            either_way: read["undecided"],
            Message("has a two-digit year; write all four digits"): read["short"],
            Message("is not a date; write YYYY-MM-DD or DD/MM/YYYY"): cells.is_not_null(),
        },
    )


def monthly_order(cells: pl.Series) -> frozenset[str]:
    """The order that makes a series of several years monthly, if one part is always 01."""
    parts = cells.drop_nulls().str.replace(_TIME, "").str.extract_groups(_YEAR_LAST).struct.unnest()
    first, second, year = (set(column.cast(pl.Int32)) for column in parts)
    if len(year) < 2 or (first == {1}) == (second == {1}):
        return frozenset()
    return frozenset([DAY_FIRST if first == {1} else MONTH_FIRST])


def with_centuries(cells: pl.Series) -> pl.Series:
    """In a history, the two digits after a month's name are a year that has passed."""
    text = pl.col(cells.name)
    short = text.str.extract(r"(?i)^(?:[0-9]{1,2}[-/ ])?[a-zéû]{3,}\.?[-/ ]'?([0-9]{2})$")
    year = short.cast(pl.Int32)
    year += pl.when(year < _FIRST_SHORT_YEAR).then(2000).otherwise(1900)
    whole = text.str.head(-2).str.strip_suffix("'") + year.cast(pl.String)
    return cells.to_frame().select(whole.fill_null(text))[:, 0]


def period_ends(cells: pl.Series) -> pl.Series:
    """The last day of each month, quarter, half-year or year; null for any other cell."""
    frame = cells.drop_nulls().unique().to_frame("cell")
    text = pl.col("text")
    written = _CELL.str.to_lowercase().str.replace_all(r"\s+", " ")
    frame = frame.with_columns(text=written.str.replace(r" ?\([pr]\)$", ""))  # Provisional, revised
    if frame["text"].str.contains("[a-zé]{3}").any():
        frame = frame.with_columns(text=with_centuries(frame["text"]))
        for month, names in enumerate(_MONTHS, start=1):
            named = rf"^(?:(?:{names})\.?[-/ ]?([0-9]{{4}})|([0-9]{{4}})[-/ ]?(?:{names})\.?)$"
            frame = frame.with_columns(text.str.replace(named, f"${{1}}${{2}}-{month:02}"))
    ends = [pl.date(text.str.extract(f"^{_YEAR}$").cast(pl.Int32), 12, 1)]
    for pattern, months in _PERIODS:
        found = text.str.extract_groups(f"^{pattern}$").struct
        year, number = (found[name].cast(pl.Int32) for name in ("year", "number"))
        ends.append(pl.date(year, number * months, 1))
    known = frame.select(pl.coalesce(ends).dt.month_end())[:, 0]
    return cells.replace_strict(frame["cell"], known, default=None, return_dtype=pl.Date)


def are_dates(cells: Iterable[str], periods: bool = False) -> pl.Series:
    """Which cells are dates in some order of day and month, or with `periods` months and years."""
    texts = pl.Series("cell", list(cells), dtype=pl.String)
    texts = with_centuries(texts) if periods else texts
    found = parse_dates(texts).values.fill_null(parse_dates(texts, frozenset([MONTH_FIRST])).values)
    return (found.fill_null(period_ends(texts)) if periods else found).is_not_null()
