"""Series taken from a history, and checked for their unit."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from perenne.calibration.history.alignment import FREQUENCY_NAMES, Log, Quotes, month_end
from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import suggestion

Unit = Literal["price", "decimal", "percent", "basis_points"]

_SCALES = {"price": 1.0, "decimal": 1.0, "percent": 0.01, "basis_points": 0.0001}
_FREQUENCIES = {4: 252, 10: 52, 45: 12, 135: 4, 270: 2, 550: 1}
"""Periods a year, by the most days that usually lie between two values."""
_RUN = 18
_SHOWN = 3


def series_names(dataset: Dataset) -> list[str]:
    return dataset.table["series"].unique(maintain_order=True).to_list()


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
        self.log.add(quotes, f"read as {FREQUENCY_NAMES[frequency]} {kind}{unit}", dates, False)
        if frequency <= 12:
            ends = month_end(dates)
            if len(twice := dates[1:][ends[1:] == ends[:-1]]):
                raise quotes.fault(
                    f"is {FREQUENCY_NAMES[frequency]}, but repeats the month of {twice[0]}"
                )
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
