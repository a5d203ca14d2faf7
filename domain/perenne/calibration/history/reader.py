"""Series taken from a history, and checked for their unit."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.calibration.history.log import Log
from perenne.calibration.history.quotes import FREQUENCY_NAMES, Quotes, frequency_at, month_end
from perenne.calibration.history.windows import Window, inside
from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.market.histories import in_decimals
from perenne.formats.settings import suggestion
from perenne.market.statistics.estimators import Dates
from perenne.messages import Message

ReturnUnit = Literal["price", "decimal", "percent"]
Unit = Literal["price", "decimal", "percent", "basis_points"]
Nature = Literal["risky", "cash", "rate", "spread"]
"""Which values are plausible. `cash` is its return in each period, and `rate` a yearly rate."""

_SCALES = {"price": 1.0, "decimal": 1.0, "percent": 0.01, "basis_points": 0.0001}
_RUN = 18
_SHOWN = 3


def series_names(dataset: Dataset) -> list[str]:
    return dataset.table["series"].unique(maintain_order=True).to_list()


def only_series(dataset: Dataset, name: str | None, key: str) -> str:
    """`name`, which the setting `key` may leave out if the history has a single series."""
    offered = series_names(dataset)
    if name is None and len(offered) > 1:
        cause = Message(
            "name a series of {file}; choose from {choices}", file=dataset.name, choices=offered
        )
        raise InputError(Fault("study", cause, column=key))
    return name or offered[0]


@dataclass(frozen=True, eq=False)
class Reader:
    """`key` is the setting that states the `unit`.

    Values after `end`, and those that no return of the `period` needs, are left out unchecked.
    """

    dataset: Dataset
    unit: Unit
    key: str
    log: Log
    end: datetime.date | None = None
    period: Window | None = None

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        stated: Unit | None,
        usual: Unit,
        key: str,
        log: Log,
        end: datetime.date | None = None,
        period: Window | None = None,
    ) -> "Reader":
        """The setting decides, else the file's header, else what is usual for the input."""
        declared: dict[str, Unit] = {"price": "price", "return": "decimal"}
        unit = stated or declared.get(dataset.document["measure"], usual)
        return cls(dataset, unit, key, log, end, period)

    def read(self, names: Sequence[str], what: Nature = "risky") -> list[Quotes]:
        table, faults, found = self.dataset.table, Faults(), []
        parts = table.filter(pl.col("series").is_in(names)).partition_by("series", as_dict=True)
        for name in names:
            with faults.gathering():
                if (name,) not in parts:
                    advice = suggestion(name, series_names(self.dataset)[:200])
                    cause = Message("is not a series of this file; {advice}", advice=advice)
                    raise InputError(Fault(self.dataset.name, cause, value=name))
                found.append(self._checked(name, parts[name,], what))
        faults.raise_any()
        return found

    def _checked(self, name: str, rows: pl.DataFrame, what: Nature) -> Quotes:
        # What the file gave in per cent or basis points is in decimals already.
        converted = in_decimals(self.dataset, name)
        dates, values = rows["date"].to_numpy(), rows["value"].to_numpy()
        values = values * (1.0 if converted else _SCALES[self.unit])
        are_returns = self.unit != "price" and what in ("risky", "cash")
        given = Quotes(self.dataset.name, name, dates, values, _frequency(dates), are_returns)
        needed = self._needed(given)
        quotes = replace(given.at(needed), frequency=_frequency(dates[needed]))
        self._refuse_values(quotes, rows.filter(needed), what)
        if what == "risky":
            self._refuse_scale(quotes)
        kind = "returns" if are_returns else "spreads"
        kind = "prices" if self.unit == "price" else f"{kind} ({self.unit.replace('_', ' ')})"
        kind = "rates" if what == "rate" else kind
        self.log.add(quotes, f"read as {FREQUENCY_NAMES[quotes.frequency]} {kind}", dates, False)
        return self._at_month_ends(quotes) if quotes.frequency <= 12 else quotes

    def _needed(self, quotes: Quotes) -> NDArray[np.bool_]:
        """The period's values, led by the last one before its first month."""
        dates = month_end(quotes.dates) if quotes.frequency <= 12 else quotes.dates
        needed = dates <= np.datetime64(self.end or datetime.date.max)
        self.log.add(quotes, "after the valuation date", dates[~needed])
        if not needed.any():
            raise quotes.fault(
                Message("has no value on or before the valuation date, {date}", date=self.end)
            )
        if self.period is None:
            return needed
        first, last = self.period
        within = inside(dates, (first.replace(day=1), last))
        if not (needed & within).any():
            cause = Message(
                "has no value in the period from {start} to {end}; it runs from {first} to {last}",
                start=first,
                end=last,
                first=dates[needed][0],
                last=dates[needed][-1],
            )
            raise quotes.fault(cause)
        within[max(int(within.argmax()) - 1, 0)] = True
        self.log.add(quotes, "outside the period", dates[needed & ~within])
        return needed & within

    def _at_month_ends(self, quotes: Quotes) -> Quotes:
        dates, ends = quotes.dates, month_end(quotes.dates)
        months = np.diff(dates.astype("datetime64[M]")).astype(int)
        if (close := months < 12 // quotes.frequency).any():
            first = int(close.argmax())
            cause = Message(
                "is {frequency}, but has another value too soon, on {date}"
                if months[first]
                else "is {frequency}, but repeats the month of {date}",
                frequency=FREQUENCY_NAMES[quotes.frequency],
                date=dates[first + 1],
            )
            raise quotes.fault(cause)
        self.log.add(quotes, "taken to stand at the month's end", dates[ends != dates], False)
        return replace(quotes, dates=ends)

    def _implausible(self, quotes: Quotes, what: Nature) -> tuple[NDArray[np.bool_], str]:
        """Which values cannot be, and why."""
        values = quotes.values
        advice = Message('if the file is in per cent, set {key} = "percent"', key=self.key)
        if what == "rate":
            return np.abs(values) > 0.25, Message(
                "is not an interest rate: write 0.03 or 3% for 3%"
            )
        if self.unit == "price" and (values <= 0).any():
            return values <= 0, Message(
                'is not a positive price; for returns, set {key} = "decimal" or "percent"',
                key=self.key,
            )
        if self.unit == "price":
            jumps = np.abs(np.diff(np.log(values), prepend=np.log(values[0]))) > np.log(20)
            return jumps, Message(
                "is over twenty times, or under a twentieth of, the price before it"
            )
        if what == "spread":
            cause = Message("is not a spread; {advice} (or basis_points)", advice=advice)
            return np.abs(values) > 0.4, cause
        if what == "cash":
            cause = Message("is not one period's return on cash; {advice}", advice=advice)
            return np.abs(values) * quotes.frequency > 0.25, cause
        cause = Message("is not a return above -1 and up to 4; {advice}", advice=advice)
        return (values <= -1) | (values > 4), cause

    def _refuse_values(self, quotes: Quotes, rows: pl.DataFrame, what: Nature) -> None:
        (wrong, cause), sizes = self._implausible(quotes, what), np.abs(quotes.values)
        if count := int(wrong.sum()):
            if count > _SHOWN:
                cause = Message(
                    "{cause} ({count} values of this series are like it)", cause=cause, count=count
                )
            raise InputError(
                *(
                    Fault(quotes.source, cause, row.get(ROW), quotes.name, f"{row['value']:g}")
                    for row in rows.filter(wrong).head(1 if count > _SHOWN else _SHOWN).to_dicts()
                )
            )
        if what != "spread" or self.unit == "price":
            return
        if sizes.max() < 0.0005:
            raise quotes.fault(
                Message("never reaches 5 basis points; is {key} right?", key=self.key)
            )
        scaled = _SCALES[self.unit] < 1 and not in_decimals(self.dataset, quotes.name)
        if scaled and np.median(sizes) < 0.001:
            raise quotes.fault(
                Message(
                    "is mostly under 10 basis points; is {key} right? Spreads that are truly so "
                    "small can be given as decimals",
                    key=self.key,
                )
            )

    def _refuse_scale(self, quotes: Quotes) -> None:
        """Per cent and decimals differ a hundredfold, which no market does."""
        values = quotes.values
        moves = values if quotes.are_returns else np.diff(values, prepend=values[0]) / values
        if len(moves) < 6:
            return
        volatility = np.std(moves) * np.sqrt(quotes.frequency)
        if volatility < 0.004 or (quotes.are_returns and volatility > 2):
            raise quotes.fault(
                Message(
                    "has a volatility of {volatility:.2%} a year: are per cent and decimals mixed? "
                    'It was read as "{unit}"; see {key}',
                    volatility=volatility,
                    unit=self.unit,
                    key=self.key,
                )
            )
        sizes, dates = np.abs(moves[moves != 0]), quotes.dates[moves != 0]
        if quotes.are_returns and len(sizes) >= 2 * _RUN:
            runs = np.median(np.lib.stride_tricks.sliding_window_view(sizes, _RUN), axis=1)
            steps = np.abs(np.log(runs[_RUN:] / runs[:-_RUN]))
            if steps.max() > np.log(30):
                near = dates[int(np.median(np.flatnonzero(steps > np.log(30)))) + _RUN]
                raise quotes.fault(
                    Message(
                        "changes scale {factor:.0f}-fold near {date}: per cent is mixed with "
                        "decimals",
                        factor=np.exp(steps.max()),
                        date=near,
                    )
                )


def _frequency(dates: Dates) -> int:
    spacing = np.quantile(np.diff(dates).astype(int), 0.5, method="lower") if dates[1:].size else 30
    return frequency_at(float(spacing))
