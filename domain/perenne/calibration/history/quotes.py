"""One dated series."""

from dataclasses import dataclass, replace

import numpy as np

from perenne.errors import Fault, InputError
from perenne.market.curve import Floats
from perenne.market.estimators import Dates

MONTHS = 12
FEWEST_RETURNS = 12
"""Below this, no volatility, correlation or beta is estimated."""
FREQUENCY_NAMES = {
    252: "daily",
    52: "weekly",
    12: "monthly",
    4: "quarterly",
    2: "half-yearly",
    1: "yearly",
}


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
