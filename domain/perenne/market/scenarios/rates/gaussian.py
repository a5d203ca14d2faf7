"""Hull-White and G2++: Gaussian short-rate models of one and two factors.

With x the factors, Y(t) their covariance at t and B(u) = (1 - exp(-a u)) / a,

    P(t, t + u) = P0(t + u) / P0(t) exp(-B(u)' x - B(u)' Y(t) B(u) / 2)

Each step of length h is drawn under the forward measure of its end, where

    x(t + h) = exp(-a h) (x(t) + Y(t) B(h)) + N(0, Y(h)),    D(t + h) = D(t) P(t, t + h)

so deflated prices are martingales whatever the step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.market.scenarios.rates.model import REFERENCE_TERM, turned_towards
from perenne.market.scenarios.scenario_settings import G2Settings, HullWhiteSettings
from perenne.market.statistics.correlation import cholesky
from perenne.market.swaps import Swaps
from perenne.parallel.threads import for_each

QUADRATURE_NODES = 5
DATES_AT_ONCE = 24


def decayed_time(speed: ArrayLike, time: ArrayLike) -> Floats:
    """(1 - exp(-speed time)) / speed, which is `time` when the speed is zero."""
    safe = np.maximum(speed, 1e-100)
    decayed: Floats = -np.expm1(-safe * np.asarray(time)) / safe
    return decayed


@dataclass(frozen=True, eq=False)
class GaussianModel:
    """Factors that revert at `speeds`, and whose shocks have `covariance` a year."""

    curve: Curve
    speeds: Floats
    covariance: Floats

    @classmethod
    def hull_white(cls, curve: Curve, settings: HullWhiteSettings) -> "GaussianModel":
        return cls(curve, np.array([settings.mean_reversion]), np.array([[settings.volatility**2]]))

    @classmethod
    def g2(cls, curve: Curve, settings: G2Settings) -> "GaussianModel":
        speeds = np.array([settings.first_mean_reversion, settings.second_mean_reversion])
        volatilities = np.array([settings.first_volatility, settings.second_volatility])
        correlation = np.array([[1.0, settings.correlation], [settings.correlation, 1.0]])
        return cls(curve, speeds, correlation * np.outer(volatilities, volatilities))

    @property
    def factors(self) -> int:
        return len(self.speeds)

    def durations(self, terms: ArrayLike) -> Floats:
        """(..., factors): B for bonds of these terms."""
        return decayed_time(self.speeds, np.asarray(terms)[..., None])

    def factor_covariance(self, times: ArrayLike) -> Floats:
        """(..., factors, factors): Y at these times."""
        speeds = np.add.outer(self.speeds, self.speeds)
        return self.covariance * decayed_time(speeds, np.asarray(times)[..., None, None])

    def _step_loadings(self, step: float) -> Floats:
        root = cholesky(self.factor_covariance(step))
        return root @ turned_towards(self.durations(REFERENCE_TERM) @ root)

    def _log_prices_at_rest(self, times: Floats, terms: Floats) -> Floats:
        """(dates, terms): log bond prices when the factors are zero."""
        durations = self.durations(terms)
        variance = np.einsum("dti,dij,dtj->dt", durations, self.factor_covariance(times), durations)
        forward = self.curve.discount(times[:, None] + terms) / self.curve.discount(times)[:, None]
        logs: Floats = np.log(forward) - variance / 2
        return logs

    def simulate(
        self, shocks: Floats, steps_per_year: int, terms: int, threads: int = 1
    ) -> tuple[Floats, Floats]:
        _, steps, count = shocks.shape
        step = 1 / steps_per_year
        dates = np.arange(steps + 1)
        times = dates / steps_per_year
        decay = np.exp(-self.speeds * step)[:, None]
        cash_duration = self.durations(step)
        drift = decay * (self.factor_covariance(times) @ cash_duration)[:, :, None]
        cash_at_rest = self._log_prices_at_rest(times, np.full((steps + 1, 1), step))[:, 0]
        remaining = np.arange(1.0, terms + 1) - (dates % steps_per_year * step)[:, None]
        at_rest, durations = self._log_prices_at_rest(times, remaining), self.durations(remaining)
        loadings = self._step_loadings(step)

        deflator = np.zeros((steps + 1, count))
        states = np.zeros((steps + 1 if terms else 2, self.factors, count))
        for date in range(steps):
            state, following = states[date % len(states)], states[(date + 1) % len(states)]
            np.add(deflator[date], cash_at_rest[date], out=deflator[date + 1])
            np.multiply(state, decay, out=following)
            following += drift[date]
            for factor in range(self.factors):
                deflator[date + 1] -= cash_duration[factor] * state[factor]
                following += loadings[:, factor, None] * shocks[factor, date]
        zero_coupon = np.empty((steps + 1, terms, count))

        def finish(first: int) -> None:
            part = slice(first, first + DATES_AT_ONCE)
            with np.errstate(over="ignore"):
                np.exp(deflator[part], out=deflator[part])
                for date in dates[part] if terms else ():
                    _price_bonds(zero_coupon[date], at_rest[date], durations[date], states[date])

        for_each(finish, range(0, steps + 1, DATES_AT_ONCE), threads)
        return deflator, zero_coupon.swapaxes(1, 2)

    def bond_exposures(self, years: int, steps_per_year: int) -> Floats:
        ends = np.arange(1, years * steps_per_year + 1) / steps_per_year
        durations = self.durations(np.maximum(np.arange(1.0, years + 1) - ends[:, None], 0.0))
        exposures: Floats = np.einsum(
            "syi,ij->syj", -durations, self._step_loadings(1 / steps_per_year)
        )
        return exposures

    def swaption_volatilities(self, swaps: Swaps) -> Floats:
        """Jamshidian's formula along the swap's own factor, and quadrature across it."""
        from scipy.special import ndtr

        expiries, which = np.unique(swaps.expiry, return_inverse=True)
        roots = np.array([cholesky(matrix) for matrix in self.factor_covariance(expiries)])
        start = self.curve.discount(swaps.expiry)
        values = swaps.flows * swaps.discounts / start[:, None]
        loadings = self.durations(swaps.terms) @ roots[which]
        loadings = loadings @ turned_towards(np.einsum("sp,spf->sf", values, loadings))
        along, across = loadings[:, None, :, 0], loadings[:, None, :, 1:].sum(axis=-1)
        nodes, weights = np.polynomial.hermite_e.hermegauss(
            QUADRATURE_NODES if self.factors > 1 else 1
        )
        given = values[:, None, :] * np.exp(-across * nodes[:, None] - across**2 / 2)
        boundary = _exercise_boundary(given, along)
        puts = ndtr(-boundary[..., 0]) - (given * ndtr(-boundary - along)).sum(axis=-1)
        return swaps.normal_volatility(start * (puts * weights).sum(axis=1) / weights.sum())


def _price_bonds(prices: Floats, at_rest: Floats, durations: Floats, state: Floats) -> None:
    """Fill one date's (terms, scenarios) in place, while it is in the cache."""
    np.einsum("tf,fs->ts", -durations, state, out=prices)
    prices += at_rest[:, None]
    np.exp(prices, out=prices)


def _exercise_boundary(values: Floats, loadings: Floats) -> Floats:
    """The shock z at which sum(values exp(-loadings z - loadings² / 2)) is one, by Newton."""
    shock = np.zeros((*values.shape[:-1], 1))
    for _ in range(50):
        flows = values * np.exp(-loadings * shock - loadings**2 / 2)
        slope = np.maximum((flows * loadings).sum(axis=-1, keepdims=True), 1e-9)
        move = np.clip((flows.sum(axis=-1, keepdims=True) - 1) / slope, -1.0, 1.0)
        shock += move
        if np.abs(move).max() < 1e-3:
            break
    return shock
