"""Dated series, and how several are put on one calendar.

Whatever is left out on the way is written to a `Log`.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import polars as pl

from perenne.errors import Fault, InputError
from perenne.market import estimators
from perenne.market.curve import Floats
from perenne.market.estimators import Dates
from perenne.results import Result

Window = tuple[datetime.date, datetime.date]
TABLES = {"history_log": "Each series read, and each count of values left out, with the reason"}

FREQUENCY_NAMES = {
    252: "daily",
    52: "weekly",
    12: "monthly",
    4: "quarterly",
    2: "half-yearly",
    1: "yearly",
}


@dataclass
class Log:
    rows: list[tuple[str, str, str, int, datetime.date, datetime.date, bool]] = field(
        default_factory=list
    )

    def add(self, series: "Quotes", what: str, dates: Dates, dropped: bool = True) -> None:
        if len(dates):
            first, last = dates[0].item(), dates[-1].item()
            self.rows.append((series.source, series.name, what, len(dates), first, last, dropped))

    def result(self) -> Result:
        schema = ["source", "series", "event", "count", "first_date", "last_date", "dropped"]
        rows = pl.DataFrame(list(dict.fromkeys(self.rows)), schema=schema, orient="row")
        return Result(tables={"history_log": rows} if self.rows else {})


@dataclass(frozen=True, eq=False)
class Quotes:
    """One series, oldest first: levels, or with `are_returns` each period's simple return."""

    source: str
    name: str
    dates: Dates
    values: Floats
    frequency: int
    are_returns: bool = False

    @property
    def slack(self) -> np.timedelta64:
        """How old a value may be and still stand for a date."""
        return np.timedelta64(10 if self.frequency > 12 else 5, "D")

    @property
    def periods_per_year(self) -> float:
        """A daily series that also has weekends counts them."""
        days = max(int((self.dates[-1] - self.dates[0]).astype(int)), 1)
        return (
            365.25 if self.frequency == 252 and len(self.dates) > 0.9 * days + 9 else self.frequency
        )

    def at(self, rows: slice | np.typing.NDArray[np.bool_]) -> "Quotes":
        return replace(self, dates=self.dates[rows], values=self.values[rows])

    def fault(self, cause: str) -> InputError:
        return InputError(Fault(self.source, cause, column=self.name))


def month_end(months: Dates) -> Dates:
    return (months.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1


def _gaps(quotes: Quotes) -> np.typing.NDArray[np.bool_]:
    """Which values follow a hole: over ten days, or a missing period."""
    longest = 10 if quotes.frequency > 12 else 1.5 * 365 / quotes.frequency
    return np.append(False, np.diff(quotes.dates).astype(int) > longest)


def _opening(quotes: Quotes) -> Dates:
    """When the first return's period began."""
    first = quotes.dates[:1]
    if quotes.frequency > 12:
        return first - (1 if quotes.frequency == 252 else 7)
    return month_end(first.astype("datetime64[M]") - 12 // quotes.frequency)


def levels(quotes: Quotes) -> Quotes:
    """Returns compound into an index, which a missing return would break."""
    if not quotes.are_returns:
        return quotes
    if len(after := quotes.dates[_gaps(quotes)]):
        raise quotes.fault(f"lacks returns before {after[0]}, so they cannot be compounded")
    dates, values = np.append(_opening(quotes), quotes.dates), np.cumprod(1 + quotes.values)
    return replace(quotes, dates=dates, values=np.append(1.0, values), are_returns=False)


def _period_ends(dates: Dates, frequency: int) -> Dates:
    if frequency > 12:
        return dates if frequency == 252 else np.busday_offset(dates, 0, "forward", "Fri")
    months, length = dates.astype("datetime64[M]").astype(int), 12 // frequency
    return month_end((months // length * length + length - 1).astype("datetime64[M]"))


def _closes(quotes: Quotes, frequency: int) -> tuple[np.typing.NDArray[np.bool_], Dates]:
    """Which values close a longer period, and the ends of those periods."""
    ends = _period_ends(quotes.dates, frequency)
    closing = np.append(ends[1:] != ends[:-1], True) & (ends - quotes.dates <= quotes.slack)
    return closing, ends[closing]


def common_levels(series: Sequence[Quotes], log: Log) -> list[Quotes]:
    """Levels on the dates that all have, at the lowest of their frequencies."""
    frequency, found = min(each.frequency for each in series), []
    mixed = any(each.frequency != frequency for each in series)
    for each in map(levels, series):
        if mixed:
            closing, ends = _closes(each, frequency)
            log.add(each, f"within a {FREQUENCY_NAMES[frequency]} period", each.dates[~closing])
            each = replace(each.at(closing), dates=ends, frequency=frequency)
        found.append(each)
    dates = reduce(np.intersect1d, (each.dates for each in found))
    names = ", ".join(each.name for each in series)
    if len(dates) < 3:
        raise InputError(Fault(series[0].source, f"has under three common dates for {names}"))
    for each in found:
        log.add(each, f"not a date of each of {names}", np.setdiff1d(each.dates, dates))
    return [each.at(np.isin(each.dates, dates)) for each in found]


def in_window(quotes: Quotes, name: str, window: Window | None, key: str) -> Quotes:
    """The levels of a window, led by the one at which it opens."""
    if window is None:
        return quotes
    start, end = np.datetime64(window[0]), np.datetime64(window[1])
    first, last = np.searchsorted(quotes.dates, [start, end + 1])
    if last - first < 2:
        cause = (
            f"the window {name}, {window[0]} to {window[1]}, is empty for {quotes.name}, which "
            f"runs from {quotes.dates[0]} to {quotes.dates[-1]}"
        )
        raise InputError(Fault("study", cause, column=f"{key}.{name}"))
    return quotes.at(slice(max(first - 1, 0), last))


def step_returns(quotes: Quotes, log: Log) -> Quotes:
    """From levels, the return of each period. One that spans a hole is left out."""
    holes = _gaps(quotes)[1:]
    returns = quotes.values[1:] / quotes.values[:-1] - 1
    found = replace(quotes, dates=quotes.dates[1:], values=returns, are_returns=True)
    log.add(quotes, "return across missing dates", found.dates[holes])
    return found.at(~holes)


def period_returns(quotes: Quotes, frequency: int, log: Log) -> Quotes:
    """The returns of whole periods, which are no shorter than the series' own."""
    if quotes.frequency < frequency:
        own, needed = FREQUENCY_NAMES[quotes.frequency], FREQUENCY_NAMES[frequency]
        raise quotes.fault(f"is {own}, and {needed} returns are needed")
    if quotes.frequency == frequency:
        return quotes if quotes.are_returns else step_returns(quotes, log)
    starts = [0, *np.flatnonzero(_gaps(quotes))] if quotes.are_returns else [0]
    parts = []
    for start, end in zip(starts, [*starts[1:], len(quotes.dates)], strict=True):
        run = levels(quotes.at(slice(start, end)))
        closing, ends = _closes(run, frequency)
        if len(ends) > 1:
            closed = replace(run.at(closing), dates=ends, frequency=frequency)
            parts.append(step_returns(closed, log))
    if not parts:
        raise quotes.fault(f"covers no whole {FREQUENCY_NAMES[frequency]} period")
    dates = np.concatenate([part.dates for part in parts])
    partial = ~np.isin(_period_ends(quotes.dates, frequency), dates)
    log.add(
        quotes, f"in a {FREQUENCY_NAMES[frequency]} period that is not whole", quotes.dates[partial]
    )
    return replace(parts[0], dates=dates, values=np.concatenate([part.values for part in parts]))


def on_dates(series: Sequence[Quotes], dates: Dates, log: Log, reason: str) -> Floats:
    """(dates, series), with NaN where a series has no value. `reason` explains the others."""
    matrix = np.full((len(dates), len(series)), np.nan)
    for column, each in enumerate(series):
        kept = np.isin(each.dates, dates)
        matrix[np.searchsorted(dates, each.dates[kept]), column] = each.values[kept]
        log.add(each, reason, each.dates[~kept])
    return matrix


def common_dates(series: Sequence[Quotes], window: Window | None, key: str, fewest: int) -> Dates:
    """The dates of a window that all these series have."""
    dates: Dates = reduce(np.intersect1d, (each.dates for each in series))
    if window:
        dates = dates[estimators.in_window(dates, *window)]
    if len(dates) < fewest:
        edges = {
            max(series, key=lambda s: s.dates[0]): 0,
            min(series, key=lambda s: s.dates[-1]): 0,
        }
        spans = "; ".join(f"{s.name} runs from {s.dates[0]} to {s.dates[-1]}" for s in edges)
        held = f"holds {len(dates)} common periods" if len(dates) else "is empty"
        raise InputError(
            Fault("study", f"the window {held}, and {fewest} are needed: {spans}", column=key)
        )
    return dates
