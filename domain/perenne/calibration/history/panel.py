"""The returns of several series, on the dates that all of them have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.calibration.history import alignment
from perenne.calibration.history.log import Log
from perenne.calibration.history.quotes import FEWEST_RETURNS, MONTHS, Quotes, month_end
from perenne.calibration.history.windows import Window
from perenne.errors import Fault, InputError
from perenne.market.statistics.estimators import Dates
from perenne.messages import Message


@dataclass(frozen=True, eq=False)
class Panel:
    """Each of `dates` ends a period. `source` names the series' file."""

    source: str
    dates: Dates
    log_returns: Floats
    """(dates, series)"""
    frequency: int = MONTHS

    @classmethod
    def of(cls, returns: Sequence[Quotes], window: Window | None, key: str, log: Log) -> "Panel":
        """From returns of one frequency. `key` is the setting that gives the `window`."""
        dates = alignment.common_dates(returns, window, key, FEWEST_RETURNS, log)
        reason = "outside the dates that every series has in the period"
        simple = alignment.on_dates(returns, dates, log, reason)
        return cls(returns[0].source, dates, np.log1p(simple), returns[0].frequency)

    def at(self, rows: NDArray[np.bool_] | NDArray[np.int64]) -> "Panel":
        return replace(self, dates=self.dates[rows], log_returns=self.log_returns[rows])

    def on(self, dates: Dates) -> "Panel":
        """The rows whose dates are among these."""
        return self.at(np.isin(self.dates, dates))

    def require(self, purpose: str, fewest: int = FEWEST_RETURNS) -> None:
        if (held := len(self.dates)) < fewest:
            cause = Message(
                "is too short a history for {purpose}: {count} returns, and {fewest} are needed",
                purpose=purpose,
                count=held,
                fewest=fewest,
            )
            raise InputError(Fault(self.source, cause))

    def net_of_cash(self, rates: Quotes, log: Log) -> "Panel":
        """Less the interest earned, at the yearly rate that stood when each month opened."""
        rates = alignment.period_levels(rates, MONTHS, log)
        earned = replace(rates, dates=month_end(rates.dates.astype("datetime64[M]") + 1))
        known = np.isin(self.dates, earned.dates)
        log.add(rates, "a month of returns that has no cash rate", self.dates[~known])
        kept = self.at(known)
        kept.require(Message("the months of the cash rate"))
        alignment.refuse_gaps([earned], kept.dates)
        interest = np.log1p(earned.values[np.isin(earned.dates, kept.dates)]) / MONTHS
        return replace(kept, log_returns=kept.log_returns - interest[:, None])
