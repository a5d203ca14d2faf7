"""Series taken from histories, checked for their unit and put on one calendar.

Whatever is left out on the way is written to a `Log`.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal

import numpy as np
import polars as pl

from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import suggestion
from perenne.market.curve import Floats
from perenne.market.estimators import Dates
from perenne.results import Result

Unit = Literal["price", "decimal", "percent", "basis_points"]
Window = tuple[datetime.date, datetime.date]
TABLES = {"history_log": "Each series read, and each count of values left out, with the reason"}

_SCALES = {"price": 1.0, "decimal": 1.0, "percent": 0.01, "basis_points": 0.0001}
_FREQUENCIES = {4: 252, 10: 52, 45: 12, 135: 4, 270: 2, 550: 1}
"""Periods a year, by the most days that usually lie between two values."""
_NAMES = {252: "daily", 52: "weekly", 12: "monthly", 4: "quarterly", 2: "half-yearly", 1: "yearly"}
_RUN = 18
_SHOWN = 3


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


def series_names(dataset: Dataset) -> list[str]:
    return dataset.table["series"].unique(maintain_order=True).to_list()


def month_end(months: Dates) -> Dates:
    return (months.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1


@dataclass(frozen=True, eq=False)
class Reader:
    """`key` is the setting that states the `unit`. Values after `end` are left out."""

    dataset: Dataset
    unit: Unit
    key: str
    log: Log
    end: datetime.date | None = None

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        stated: Unit | None,
        usual: Unit,
        key: str,
        log: Log,
        end: datetime.date | None = None,
    ) -> "Reader":
        """The setting decides, else the file's header, else what is usual for the input."""
        declared: dict[str, Unit] = {"price": "price", "return": "decimal"}
        return cls(
            dataset, stated or declared.get(dataset.document["measure"], usual), key, log, end
        )

    def read(
        self, names: Sequence[str], what: Literal["risky", "cash", "spread"] = "risky"
    ) -> list[Quotes]:
        """`what` says which values are plausible."""
        table, faults, found = self.dataset.table, Faults(), []
        parts = table.filter(pl.col("series").is_in(names)).partition_by("series", as_dict=True)
        for name in names:
            with faults.gathering():
                if (name,) not in parts:
                    advice = suggestion(name, series_names(self.dataset)[:200])
                    cause = f"is not a series of this file; {advice}"
                    raise InputError(Fault(self.dataset.name, cause, value=name))
                found.append(self._checked(name, parts[name,], what))
        faults.raise_any()
        return found

    def _checked(self, name: str, rows: pl.DataFrame, what: str) -> Quotes:
        dates, values = rows["date"].to_numpy(), rows["value"].to_numpy() * _SCALES[self.unit]
        spacing = np.median(np.diff(dates).astype(int)) if len(dates) > 1 else 30
        frequency = next((f for days, f in _FREQUENCIES.items() if spacing <= days), 1)
        are_returns = self.unit != "price" and what != "spread"
        quotes = Quotes(self.dataset.name, name, dates, values, frequency, are_returns)
        self._refuse_values(quotes, rows, what)
        if what == "risky":
            self._refuse_scale(quotes)
        kind = "prices" if self.unit == "price" else "returns" if are_returns else "spreads"
        unit = "" if self.unit == "price" else f" ({self.unit.replace('_', ' ')})"
        self.log.add(quotes, f"read as {_NAMES[frequency]} {kind}{unit}", dates, False)
        if frequency <= 12:
            ends = month_end(dates)
            if len(twice := dates[1:][ends[1:] == ends[:-1]]):
                raise quotes.fault(f"is {_NAMES[frequency]}, but repeats the month of {twice[0]}")
            self.log.add(quotes, "taken to stand at the month's end", dates[ends != dates], False)
            quotes = replace(quotes, dates=ends)
        late = quotes.dates > np.datetime64(self.end or datetime.date.max)
        self.log.add(quotes, "after the valuation date", quotes.dates[late])
        if late.all():
            raise quotes.fault(f"has no value on or before the valuation date, {self.end}")
        return quotes.at(~late)

    def _refuse_values(self, quotes: Quotes, rows: pl.DataFrame, what: str) -> None:
        values, advice = quotes.values, f'if the file is in per cent, set {self.key} = "percent"'
        if self.unit == "price":
            wrong = values <= 0
            cause = f'is not a positive price; for returns, set {self.key} = "decimal" or "percent"'
            if not wrong.any():
                wrong = np.abs(np.diff(np.log(values), prepend=np.log(values[0]))) > np.log(20)
                cause = "is over twenty times, or under a twentieth of, the price before it"
        elif what == "spread":
            wrong, cause = np.abs(values) > 0.4, f"is not a spread; {advice} (or basis_points)"
        elif what == "cash":
            wrong = np.abs(values) * quotes.frequency > 0.25
            cause = f"is not one period's return on cash; {advice}"
        else:
            wrong, cause = (
                (values <= -1) | (values > 4),
                f"is not a return above -1 and up to 4; {advice}",
            )
        if wrong.any():
            more = f" ({wrong.sum()} values of this series are like it)" * int(wrong.sum() > _SHOWN)
            raise InputError(
                *(
                    Fault(
                        quotes.source, cause + more, row.get(ROW), quotes.name, f"{row['value']:g}"
                    )
                    for row in rows.filter(wrong).head(1 if more else _SHOWN).to_dicts()
                )
            )
        if what == "spread" and self.unit != "price" and np.abs(values).max() < 0.0005:
            raise quotes.fault(f"never reaches 5 basis points; is {self.key} right?")

    def _refuse_scale(self, quotes: Quotes) -> None:
        """Per cent and decimals differ a hundredfold, which no market does."""
        values = quotes.values
        moves = values if quotes.are_returns else np.diff(values, prepend=values[0]) / values
        if len(moves) < 6:
            return
        volatility = np.std(moves) * np.sqrt(quotes.frequency)
        if volatility < 0.004 or (quotes.are_returns and volatility > 2):
            raise quotes.fault(
                f"has a volatility of {volatility:.2%} a year: are per cent and decimals mixed? It "
                f'was read as "{self.unit}"; see {self.key}'
            )
        sizes, dates = np.abs(moves[moves != 0]), quotes.dates[moves != 0]
        if quotes.are_returns and len(sizes) >= 2 * _RUN:
            runs = np.median(np.lib.stride_tricks.sliding_window_view(sizes, _RUN), axis=1)
            steps = np.abs(np.log(runs[_RUN:] / runs[:-_RUN]))
            if steps.max() > np.log(30):
                near = dates[int(np.median(np.flatnonzero(steps > np.log(30)))) + _RUN]
                raise quotes.fault(
                    f"changes scale {np.exp(steps.max()):.0f}-fold near {near}: per cent is mixed "
                    "with decimals"
                )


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
            log.add(each, f"within a {_NAMES[frequency]} period", each.dates[~closing])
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
        cause = f"is {_NAMES[quotes.frequency]}, and {_NAMES[frequency]} returns are needed"
        raise quotes.fault(cause)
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
        raise quotes.fault(f"covers no whole {_NAMES[frequency]} period")
    dates = np.concatenate([part.dates for part in parts])
    partial = ~np.isin(_period_ends(quotes.dates, frequency), dates)
    log.add(quotes, f"in a {_NAMES[frequency]} period that is not whole", quotes.dates[partial])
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
        dates = dates[(dates >= np.datetime64(window[0])) & (dates <= np.datetime64(window[1]))]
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
