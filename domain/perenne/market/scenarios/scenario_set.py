"""Risk-neutral paths, in the one form that the fund reads whatever model drew them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.market.scenarios.credit import CreditPaths
from perenne.market.scenarios.scenario_settings import HullWhiteSettings

USUAL_HULL_WHITE = HullWhiteSettings()


def independent_error(values: Floats) -> float:
    """The standard error of a mean of independent draws."""
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else 0.0


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """Paths on the dates 0, 1 / steps_per_year, ..., years. Every index starts at one.

    Cash earns `deflator[t] / deflator[t + 1]` over step t.
    """

    curve: Curve
    steps_per_year: int
    deflator: Floats
    """(dates, scenarios)"""
    zero_coupon: Floats
    """(dates, scenarios, terms): the price of one euro paid at each year-end after the date.
    The fund copies it unless scenarios come last in memory."""
    equity: Floats
    """(dates, scenarios), total return. So are `real_estate` and each of `sectors`."""
    real_estate: Floats
    inflation: Floats
    """(dates, scenarios): the price index."""
    inflation_forward: Floats
    """(dates, terms): an indexed euro is worth `inflation * inflation_forward * zero_coupon`.
    It may run beyond the bonds' terms, to the horizon."""
    sectors: Mapping[str, Floats] = field(default_factory=dict)
    standard_error: Callable[[Floats], float] = independent_error
    """Of the mean of one value for each scenario, allowing for how the draws were made."""
    dividend_yield: Floats | None = None
    """(dates, scenarios): the continuous yield that `equity` and the sectors include."""
    precision: float = 1e-9
    """The relative error in a price that rounding alone may explain."""
    credit: CreditPaths | None = None
    hull_white: HullWhiteSettings = USUAL_HULL_WHITE
    """Prices the issuers' calls on bonds, whatever model drew the rates."""
    is_real_world: bool = False
    """It is the one path that the insurer lives through, whose flows no price constrains."""

    @property
    def count(self) -> int:
        return int(self.deflator.shape[1])

    @property
    def steps(self) -> int:
        return len(self.deflator) - 1

    @property
    def years(self) -> int:
        return self.steps // self.steps_per_year

    @property
    def times(self) -> Floats:
        return np.arange(self.steps + 1.0) / self.steps_per_year

    @property
    def payment_times(self) -> Floats:
        """(dates, terms): when each zero-coupon bond pays, in years from the opening date."""
        elapsed = np.arange(self.steps + 1) // self.steps_per_year
        terms = np.arange(1, self.zero_coupon.shape[2] + 1)
        return (elapsed[:, None] + terms).astype(np.float64)

    def price_index(self, total_return: Floats) -> Floats:
        """An equity path without its dividends, which each step pays at its opening yield."""
        if self.dividend_yield is None:
            return total_return
        paid = (np.cumsum(self.dividend_yield, axis=0) - self.dividend_yield) / self.steps_per_year
        index: Floats = total_return * np.exp(-paid)
        return index

    def _forward_prices(self, curve: Curve) -> Floats:
        return curve.discount(self.payment_times) / curve.discount(self.times)[:, None]

    def rebased(self, curve: Curve) -> "ScenarioSet":
        """The same draws on another opening curve.

        Every price moves by the ratio of the two curves' forward prices. Deflated prices stay
        martingales, and in a Gaussian model this equals drawing again on the new curve.
        """
        shift = (curve.discount(self.times) / self.curve.discount(self.times))[:, None]
        forward_shift = self._forward_prices(curve) / self._forward_prices(self.curve)
        return replace(
            self,
            curve=curve,
            deflator=self.deflator * shift,
            zero_coupon=self.zero_coupon * forward_shift[:, None, :],
            equity=self.equity / shift,
            real_estate=self.real_estate / shift,
            sectors={name: index / shift for name, index in self.sectors.items()},
        )

    @property
    def break_even(self) -> Curve:
        """The inflation that indexed bonds price in at the opening date."""
        growth = self.inflation_forward[0]
        return Curve(growth ** (1 / np.arange(1.0, len(growth) + 1)) - 1)

    def central(self) -> "ScenarioSet":
        """The one path on which every asset earns today's forward rates."""
        terms, yields = self.zero_coupon.shape[2], self.dividend_yield
        path = central_path(self.curve, self.break_even, self.years, self.steps_per_year, terms)
        return replace(
            path,
            sectors=dict.fromkeys(self.sectors, path.equity),
            dividend_yield=None if yields is None else yields.mean(axis=1, keepdims=True),
            credit=self.credit and self.credit.central(),
            hull_white=self.hull_white,
            is_real_world=self.is_real_world,
        )


def central_path(
    curve: Curve, break_even: Curve, years: int, steps_per_year: int, terms: int
) -> ScenarioSet:
    """See `ScenarioSet.central`."""
    times = np.linspace(0.0, years, years * steps_per_year + 1)
    deflator = curve.discount(times)[:, None]
    prices = np.empty((len(times), 1, terms))
    path = ScenarioSet(
        curve=curve,
        steps_per_year=steps_per_year,
        deflator=deflator,
        zero_coupon=prices,
        equity=1 / deflator,
        real_estate=1 / deflator,
        inflation=1 / break_even.discount(times)[:, None],
        inflation_forward=prices[:, 0],
    )
    return replace(
        path,
        zero_coupon=path._forward_prices(curve)[:, None, :],
        inflation_forward=1 / path._forward_prices(break_even),
    )
