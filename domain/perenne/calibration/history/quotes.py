"""One dated series."""

from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.market.statistics.estimators import Dates
from perenne.messages import Message

MONTHS = 12
FEWEST_RETURNS = 12
"""Below this, no volatility, correlation or beta is estimated."""
FREQUENCY_NAMES = {
    252: Message("daily"),
    52: Message("weekly"),
    12: Message("monthly"),
    4: Message("quarterly"),
    2: Message("half-yearly"),
    1: Message("yearly"),
}
LONGEST_STEP = 10
"""The days beyond which a daily or weekly series has a hole."""
_FREQUENCIES = {4: 252, LONGEST_STEP: 52, 45: 12, 135: 4, 270: 2, 550: 1}
"""Periods a year, by the most days that usually lie between two values."""
_STRETCH = 11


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
        """A daily series that also has weekends, or skips days, counts the quotes that it has."""
        steps = np.diff(self.dates).astype(int)
        steps = steps[steps <= LONGEST_STEP]
        years = float(steps.sum()) / 365.25
        usual = self.frequency * years
        if self.frequency < 252 or abs(len(steps) - usual) <= 0.05 * usual + 4:
            return self.frequency
        return len(steps) / years

    @property
    def frequencies(self) -> set[int]:
        """Those of its stretches: a long history is often monthly at first, and daily later."""
        steps = np.diff(self.dates).astype(int)
        if len(steps) < _STRETCH:
            return {self.frequency}
        usual = np.median(np.lib.stride_tricks.sliding_window_view(steps, _STRETCH), axis=1)
        return {self.frequency, *map(frequency_at, np.unique(usual))}

    def at(self, rows: slice | np.typing.NDArray[np.bool_]) -> "Quotes":
        return replace(self, dates=self.dates[rows], values=self.values[rows])

    def fault(self, cause: str) -> InputError:
        return InputError(Fault(self.source, cause, column=self.name))


def frequency_at(spacing: float) -> int:
    """Of values that usually lie this many days apart."""
    return next((frequency for days, frequency in _FREQUENCIES.items() if spacing <= days), 1)


def month_end(months: Dates) -> Dates:
    return (months.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1
