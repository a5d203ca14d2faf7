"""The displaced LIBOR market model, on yearly forward rates and under the spot measure.

Each F + displacement is lognormal with the volatility vector g. The deflated bond that pays at the
end of period i is then a martingale with the volatility

    -sum over unfixed j <= i of g_j (F_j + displacement) / (1 + F_j)

Stepping these bonds, rather than the forward rates, leaves no drift to approximate: they are
martingales whatever the step. Cash earns the period's fixed rate, evenly through the year.
"""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.market.curve import Curve
from perenne.market.scenarios.rates.model import REFERENCE_TERM, turned_towards
from perenne.market.scenarios.scenario_settings import LiborSettings
from perenne.market.swaps import Swaps
from perenne.messages import Message

DECORRELATION_YEARS = 10.0


@dataclass(frozen=True, eq=False)
class LiborModel:
    """Volatilities depend on the whole years left before a rate fixes."""

    curve: Curve
    settings: LiborSettings

    @property
    def factors(self) -> int:
        return 2

    def _volatilities(self, rates: int) -> Floats:
        """(rates, factors): g for the rates that fix at each of the coming year-ends."""
        shape = self.settings
        wait = np.arange(max(rates, REFERENCE_TERM)) + 0.5
        hump = (shape.short - shape.long + shape.hump * wait) * np.exp(-shape.decay * wait)
        angle = shape.angle * np.exp(-wait / DECORRELATION_YEARS)
        vectors = (shape.long + hump)[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
        rotation = turned_towards(vectors[:REFERENCE_TERM].sum(axis=0))
        turned: Floats = np.einsum("ri,ij->rj", vectors[:rates], rotation)
        return turned

    def _gearing(self, log_prices: Floats) -> Floats:
        """(F + displacement) / (1 + F) between successive maturities, which run down the rows."""
        gearing: Floats = 1 - (1 - self.settings.displacement) * np.exp(np.diff(log_prices, axis=0))
        return gearing

    def _opening_logs(self, years: int) -> Floats:
        logs = np.log(self.curve.discount(np.arange(years + 1.0)))
        if (self._gearing(logs) <= 0).any():
            lowest = np.expm1(-np.diff(logs)).min()
            cause = Message(
                "must be above {least:.4%}, to cover the curve's lowest forward rate", least=-lowest
            )
            value = f"{self.settings.displacement:g}"
            raise InputError(Fault("study", cause, None, "scenarios.libor.displacement", value))
        return logs

    def simulate(
        self, shocks: Floats, steps_per_year: int, terms: int, threads: int = 1
    ) -> tuple[Floats, Floats]:
        _, steps, count = shocks.shape
        last = steps // steps_per_year + max(terms, 1)
        bonds = np.repeat(self._opening_logs(last)[:, None], count, axis=1)
        volatilities = self._volatilities(last) / np.sqrt(steps_per_year)
        deflator = np.empty((steps + 1, count))
        zero_coupon = np.empty((steps + 1, terms, count))
        for date in range(steps + 1):
            year, month = divmod(date, steps_per_year)
            cash = bonds[year] + month / steps_per_year * (bonds[year + 1] - bonds[year])
            deflator[date] = np.exp(cash)
            zero_coupon[date] = np.exp(bonds[year + 1 : year + 1 + terms] - cash)
            if date < steps:
                gearing = self._gearing(bonds[year + 1 :])
                for factor in range(self.factors):
                    exposure = np.cumsum(gearing * volatilities[: len(gearing), factor, None], 0)
                    bonds[year + 2 :] -= exposure * (shocks[factor, date] + exposure / 2)
        return deflator, zero_coupon.swapaxes(1, 2)

    def bond_exposures(self, years: int, steps_per_year: int) -> Floats:
        """An approximation: forward rates are frozen at today's values."""
        gearing = self._gearing(self._opening_logs(years))
        volatilities = self._volatilities(years)
        yearly = np.zeros((years, years, self.factors))
        for year in range(years - 1):
            unfixed = gearing[year + 1 :, None] * volatilities[: years - year - 1]
            yearly[year, year + 1 :] = -np.cumsum(unfixed, axis=0)
        exposures: Floats = np.repeat(yearly, steps_per_year, axis=0) / np.sqrt(steps_per_year)
        return exposures

    def swaption_volatilities(self, swaps: Swaps) -> Floats:
        """An approximation: the displaced swap rate is lognormal, with today's sensitivities."""
        from scipy.special import erf

        exposures = self.bond_exposures(int(swaps.expiry.max() + swaps.tenor.max()), 1)
        rows = np.arange(len(swaps.expiry))
        values = np.zeros((len(rows), len(exposures)))
        values[rows[:, None], swaps.expiry[:, None] + swaps.terms - 1] = (
            swaps.flows * swaps.discounts
        )
        values[rows, swaps.expiry - 1] = -self.curve.discount(swaps.expiry)
        by_maturity = np.ascontiguousarray(exposures[: swaps.expiry.max()].swapaxes(1, 2))
        yearly = (np.einsum("sm,yfm->ysf", values, by_maturity) ** 2).sum(axis=2)
        variance = np.cumsum(yearly, axis=0)[swaps.expiry - 1, rows]
        level = swaps.annuity * (swaps.rate + self.settings.displacement)
        return swaps.normal_volatility(level * erf(np.sqrt(variance / 8) / level))
