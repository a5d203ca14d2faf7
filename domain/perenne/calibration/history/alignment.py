"""How several series are put on one calendar.

Whatever is left out on the way is written to a `Log`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.history.log import Log
from perenne.calibration.history.quotes import FREQUENCY_NAMES, LONGEST_STEP, Quotes, month_end
from perenne.calibration.history.windows import Window, inside
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.market.statistics.estimators import Dates
from perenne.messages import Message

_CUT = 0.1
"""The share of a history that may be lost to a shorter one without a finding."""


def _gaps(quotes: Quotes) -> np.typing.NDArray[np.bool_]:
    """Which values follow a hole: over ten days, or a missing period."""
    longest = LONGEST_STEP if quotes.frequency > 12 else 1.5 * 365 / quotes.frequency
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
        raise quotes.fault(
            Message("lacks returns before {date}, so they cannot be compounded", date=after[0])
        )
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


def period_levels(quotes: Quotes, frequency: int, log: Log) -> Quotes:
    """The level that closes each period, which is no shorter than the series' own."""
    _refuse_slower(quotes, frequency, "values")
    closing, ends = _closes(quotes, frequency)
    log.add(quotes, f"within a {FREQUENCY_NAMES[frequency]} period", quotes.dates[~closing])
    return replace(quotes.at(closing), dates=ends, frequency=frequency)


def _refuse_slower(quotes: Quotes, frequency: int, what: str) -> None:
    if quotes.frequency < frequency:
        own, needed = FREQUENCY_NAMES[quotes.frequency], FREQUENCY_NAMES[frequency]
        raise quotes.fault(
            Message(
                "is {own}, and {needed} returns are needed"
                if what == "returns"
                else "is {own}, and {needed} values are needed",
                own=own,
                needed=needed,
            )
        )


def common_levels(series: Sequence[Quotes], log: Log) -> list[Quotes]:
    """Levels on the dates that all have, at the lowest frequency of any stretch of any of them."""
    frequencies = {frequency for each in series for frequency in each.frequencies}
    found = [levels(each) for each in series]
    if len(frequencies) > 1:
        found = [period_levels(each, min(frequencies), log) for each in found]
    dates = reduce(np.intersect1d, (each.dates for each in found))
    names = ", ".join(each.name for each in series)
    if len(dates) < 3:
        cause = Message("has under three common dates for {names}", names=names)
        raise InputError(Fault(series[0].source, cause))
    log.warnings += _cut_short(found, dates, None)
    for each in found:
        log.add(each, f"not a date of each of {names}", np.setdiff1d(each.dates, dates))
    return [each.at(np.isin(each.dates, dates)) for each in found]


def _cut_short(series: Sequence[Quotes], common: Dates, window: Window | None) -> Iterator[Finding]:
    """A series that starts late, or ends early, takes away much of another's history."""
    held = {each: each.dates[inside(each.dates, window)] for each in series}
    longest = max(held, key=lambda each: len(held[each]))
    before, after = (held[longest] < common[0]).sum(), (held[longest] > common[-1]).sum()
    if before + after < _CUT * len(held[longest]):
        return
    if before >= after:
        short = max(series, key=lambda each: held[each][0])
    else:
        short = min(series, key=lambda each: held[each][-1])
    # Published factors go back decades before any returns: that is no loss.
    grave = short.source == longest.source and before + after > len(common)
    yield Finding(
        "history_cut_short",
        "serious" if grave else "note",
        "{short} runs only from {first} to {last}, so the estimate uses {kept:,} of the {count:,} "
        "dates of {long}. Leave it out, or give it a longer history.",
        short=short.name,
        first=short.dates[0].item(),
        last=short.dates[-1].item(),
        kept=len(common),
        count=len(held[longest]),
        long=longest.name,
    )


def in_window(quotes: Quotes, name: str, window: Window | None, key: str) -> Quotes:
    """The levels of a window, led by the one at which it opens."""
    if window is None:
        return quotes
    start, end = np.datetime64(window[0]), np.datetime64(window[1])
    first, last = np.searchsorted(quotes.dates, [start, end + 1])
    if last - first < 2:
        cause = Message(
            "the window {name}, {start} to {end}, is empty for {series}, which runs from {first} "
            "to {last}",
            name=name,
            start=window[0],
            end=window[1],
            series=quotes.name,
            first=quotes.dates[0],
            last=quotes.dates[-1],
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
    _refuse_slower(quotes, frequency, "returns")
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
        raise quotes.fault(
            Message("covers no whole {frequency} period", frequency=FREQUENCY_NAMES[frequency])
        )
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


def common_dates(
    series: Sequence[Quotes], window: Window | None, key: str, fewest: int, log: Log
) -> Dates:
    """The dates of a window that all these series have."""
    dates: Dates = reduce(np.intersect1d, (each.dates for each in series))
    dates = dates[inside(dates, window)]
    if len(dates) >= fewest:
        log.warnings += _cut_short(series, dates, window)
        return dates
    for each in series:
        if not len(each.dates):
            raise each.fault(Message("is too short a history: it has no return"))
    youngest = max(series, key=lambda each: each.dates[0])
    first_to_end = min(series, key=lambda each: each.dates[-1])
    spans = [
        Message(
            "{series} runs from {first} to {last}",
            series=x.name,
            first=x.dates[0],
            last=x.dates[-1],
        )
        for x in dict.fromkeys((youngest, first_to_end))
    ]
    cause = Message(
        "the window is too short a history, with {count} common periods, and {fewest} are needed: "
        "{spans}"
        if len(dates)
        else "the window is empty, and {fewest} are needed: {spans}",
        count=len(dates),
        fewest=fewest,
        spans=spans,
    )
    raise InputError(Fault("study", cause, column=key))


def refuse_gaps(series: Sequence[Quotes], dates: Dates) -> None:
    """From the first of these month-ends to the last, each series must have every period."""
    months, faults = dates.astype("datetime64[M]"), Faults()
    for each in series:
        expected = month_end(np.arange(months[0], months[-1] + 1, 12 // each.frequency))
        if len(missing := np.setdiff1d(expected, each.dates)):
            cause = Message(
                "has a gap: {count} periods cannot be used, from {date}",
                count=len(missing),
                date=missing[0],
            )
            faults.extend(each.fault(cause).faults)
    faults.raise_any()
