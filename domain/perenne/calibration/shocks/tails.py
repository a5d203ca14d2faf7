"""The loss that one year in two hundred exceeds, with what its sample allows one to say of it."""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.history.quotes import Quotes
from perenne.calibration.history.windows import Window, inside
from perenne.market.statistics import estimators
from perenne.market.statistics.value_at_risk import TAIL, Z, lognormal_shock, normal_shock

BOUND = estimators.normal_bound(0.95)
FEWEST = 3
"""Independent years, below which nothing is estimated."""


@dataclass(frozen=True)
class Estimate:
    """A loss, counted positive, and its 95% interval. Overlapping years are not `independent`."""

    shock: float
    low: float
    high: float
    observations: int
    independent: int

    def at_most(self, limit: float) -> "Estimate":
        shock, low, high = (min(value, limit) for value in (self.shock, self.low, self.high))
        return Estimate(shock, low, high, self.observations, self.independent)


@dataclass(frozen=True, eq=False)
class Sample:
    """Yearly returns or changes, each at the date when its year ends."""

    dates: estimators.Dates
    values: Floats

    @property
    def independent(self) -> int:
        """How many of its years could be laid end to end."""
        if not len(self.dates):
            return 0
        span = int((self.dates[-1] - self.dates[0]).astype(int))
        return min(len(self.dates), int((span + 15) / 365.25) + 1)

    def within(self, window: Window | None) -> "Sample":
        """The years that end in a window."""
        kept = inside(self.dates, window)
        return Sample(self.dates[kept], self.values[kept])


def year_pairs(quotes: Quotes, years: str) -> tuple[np.typing.NDArray[np.intp], ...]:
    """The positions at which each year opens and closes. A stale quote opens or closes none."""
    dates = quotes.dates
    if years == "rolling":
        closing, wanted = np.arange(len(dates)), dates - 365
    else:
        calendar = np.unique(dates.astype("datetime64[Y]"))
        wanted, ends = ((calendar + n).astype("datetime64[D]") - 1 for n in (0, 1))
        closing = np.searchsorted(dates, ends, "right") - 1
        whole = ends - dates[closing] <= quotes.slack
        closing, wanted = closing[whole], wanted[whole]
    opening = np.searchsorted(dates, wanted, "right") - 1
    known = (opening >= 0) & (wanted - dates[opening] <= quotes.slack)
    return opening[known], closing[known]


def yearly_returns(quotes: Quotes, years: str, literal: bool = False) -> Sample:
    """With `literal`, each period's log return is compounded as if it were a simple one."""
    levels = quotes.values
    if literal:
        levels = np.cumprod(np.append(1.0, 1 + estimators.log_returns(levels)))
    opening, closing = year_pairs(quotes, years)
    return Sample(quotes.dates[closing], levels[closing] / levels[opening] - 1)


def standard_error(deviation: float, years: float, observations: float | None = None) -> float:
    """Of the normal shock. The mean is known from the years, the deviation from every return."""
    return deviation * float(np.sqrt(1 / years + Z**2 / (2 * ((observations or years) - 1))))


def normal(sample: Sample) -> Estimate:
    deviation = float(sample.values.std(ddof=1))
    shock = normal_shock(float(sample.values.mean()), deviation)
    margin = BOUND * standard_error(deviation, sample.independent)
    return Estimate(shock, shock - margin, shock + margin, len(sample.values), sample.independent)


def empirical(sample: Sample) -> Estimate:
    """Between two order statistics. A sample too small to bound the loss borrows the normal law."""
    from scipy.special import bdtr

    shock, years = -float(np.quantile(sample.values, TAIL)), sample.independent
    thinned = np.quantile(sample.values, np.linspace(0, 1, years))
    # So few years fall beyond the quantile that their count is far from normal.
    beyond = np.searchsorted(bdtr(np.arange(years - 1), years, TAIL), 0.975)
    high = -float(estimators.quantile(thinned, TAIL).low)
    if np.isinf(high):
        fitted = normal(sample)
        high = max(shock, fitted.shock) + fitted.high - fitted.shock
    low = min(-float(thinned[beyond]), shock)
    return Estimate(shock, low, max(high, shock), len(sample.values), years)


def lognormal_parameters(logs: Floats, periods_per_year: float) -> tuple[Floats, Floats]:
    """The yearly drift m and volatility s of each column of log returns."""
    volatility = estimators.volatility(logs, periods_per_year).estimate
    return periods_per_year * logs.mean(axis=0) + volatility**2 / 2, volatility


def lognormal_returns(drift: Floats | float, volatility: Floats | float, draws: Floats) -> Floats:
    returns: Floats = np.expm1(drift - volatility**2 / 2 + volatility * draws)
    return returns


def black_scholes_shock(drift: float, volatility: float, discount: float = 1.0) -> float:
    return 1 - discount * float(np.exp(drift) * (1 - lognormal_shock(np.asarray(volatility**2))))


def simulated_shock(returns: Floats, discount: float = 1.0) -> float:
    return 1 - discount * (1 + float(np.quantile(returns, TAIL)))


def uplift(shock: float, stressed: float) -> float:
    return stressed / shock - 1 if shock > 1e-12 else 0.0
