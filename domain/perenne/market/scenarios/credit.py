"""Spreads and defaults: one Cox-Ingersoll-Ross factor X, and a loading b for each class.

The year that ends at t writes every flow of a class down by exp(-b X(t) - shift(t)), which is
default net of recovery on a diversified pool. A flow due in n years is expected to keep

    Q(t, t + n) = exp(-A(n) - B(n) X(t) - the shifts of those years)

The shifts are what fits today's prices. The fund already scales each bond's flows to its price,
so the paths hold only the surprise: write-downs and prices over those expected today. The shifts
cancel in that ratio, every bond is fitted exactly, and with no volatility nothing changes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
from perenne.market.scenarios.scenario_settings import CREDIT_CLASSES, CreditSettings


@dataclass(frozen=True, eq=False)
class CreditPaths:
    """By year-end, from the opening date. Within a year, credit stands still."""

    classes: tuple[str, ...]
    spreads: Floats
    """(year-ends, classes, scenarios): the continuous rate of loss of the year that ends."""
    survival: Floats
    """Likewise: the share of every flow that the year leaves, over the share expected."""
    loadings: Floats
    """(year-ends, classes, terms, 2): `discounts` are exp(first - second x spread)."""
    model: CreditSettings | None = None
    """What drew them, if that is known."""

    def discounts(self, term: int) -> Floats:
        """(year-ends, classes, scenarios): the price of an expected flow, over a risk-free one."""
        first, second = np.moveaxis(self.loadings[:, :, term - 1, :, None], 2, 0)
        discounts: Floats = np.exp(first - second * self.spreads)
        return discounts

    def central(self) -> "CreditPaths":
        """The one path with no surprise."""
        spreads = self.spreads.mean(axis=2, keepdims=True)
        flat = np.zeros_like(self.loadings)
        return replace(self, spreads=spreads, survival=np.ones_like(spreads), loadings=flat)


def _step(settings: CreditSettings) -> tuple[float, float, float]:
    """Of one year's transition: the decay, the chi-square's scale c and its degrees of freedom."""
    speed, variance = settings.mean_reversion, settings.volatility**2
    decay = float(np.exp(-speed))
    return decay, variance * (1 - decay) / (4 * speed), 4 * speed * settings.level / variance


def affine_terms(settings: CreditSettings, loadings: Floats, terms: int) -> tuple[Floats, Floats]:
    """A and B, (classes, terms + 1). They are those of the yearly sum, not of the integral, so
    deflated prices are exact martingales on the grid."""
    decay, scale, freedom = _step(settings)
    a, b = np.zeros((2, len(loadings), terms + 1))
    for term in range(terms):
        weight = loadings + b[:, term]
        b[:, term + 1] = weight * decay / (1 + 2 * scale * weight)
        a[:, term + 1] = a[:, term] + freedom / 2 * np.log1p(2 * scale * weight)
    return a, b


def model_spread(settings: CreditSettings, credit_class: str, term: int) -> float:
    """Today's continuous spread with no shift. A market spread under it needs a negative one."""
    a, b = affine_terms(settings, np.array([getattr(settings.loadings, credit_class)]), term)
    return float(a[0, term] + b[0, term] * settings.opening) / term


def factor_paths(settings: CreditSettings, normals: Floats) -> Floats:
    """(year-ends, scenarios), by the exact transition, from (2, years, scenarios) of normals."""
    from scipy import special

    decay, scale, freedom = _step(settings)
    uniforms = special.ndtr(normals).clip(1e-15, 1 - 1e-15)
    paths = np.full((normals.shape[1] + 1, normals.shape[2]), settings.opening)
    for year in range(normals.shape[1]):
        centre = paths[year] * decay / scale
        if freedom > 1:
            square = (normals[0, year] + np.sqrt(centre)) ** 2
            square += 2 * special.gammaincinv((freedom - 1) / 2, uniforms[1, year])
        else:
            jumps = np.ceil(np.nan_to_num(special.pdtrik(uniforms[0, year], centre / 2)))
            jumps = np.where(uniforms[0, year] <= np.exp(-centre / 2), 0.0, jumps)
            square = 2 * special.gammaincinv(freedom / 2 + jumps, uniforms[1, year])
        paths[year + 1] = scale * square
    return paths


def spread_paths(settings: CreditSettings, factor: Floats) -> dict[str, Floats]:
    """Those of the classes that have a loading."""
    loadings = {name: getattr(settings.loadings, name) for name in CREDIT_CLASSES}
    return {name: loading * factor for name, loading in loadings.items() if loading > 0}


def modelled_credit(
    settings: CreditSettings, spreads: Mapping[str, Floats], terms: int
) -> CreditPaths:
    """`spreads` are from `spread_paths`."""
    loadings = np.array([getattr(settings.loadings, name) for name in spreads])
    paths = np.stack(list(spreads.values()), axis=1)
    dates, ahead = np.arange(len(paths))[:, None], np.arange(1, terms + 1)
    a, b = affine_terms(settings, loadings, len(paths) + terms)
    expected = a + b * settings.opening
    first = (expected[:, dates + ahead] - expected[:, dates] - a[:, None, ahead]).swapaxes(0, 1)
    second = np.broadcast_to(b[:, ahead] / loadings[:, None], first.shape)
    survival = np.ones_like(paths)
    survival[1:] = np.exp(np.diff(expected).T[: len(paths) - 1, :, None] - paths[1:])
    return CreditPaths(tuple(spreads), paths, survival, np.stack([first, second], -1), settings)


def supplied_credit(spreads: Mapping[str, Floats], deflator: Floats, prices: Floats) -> CreditPaths:
    """From spreads alone, with the set's `deflator` and zero-coupon `prices` at its year-ends.

    A class's spread is taken to revert at the speed that its paths show, which gives the spreads
    of longer terms. Their levels are then set so that the set prices every flow as it does today.
    """
    paths, terms = np.stack(list(spreads.values()), axis=1), prices.shape[2]
    gaps = paths - paths.mean(axis=2, keepdims=True)
    variance = (gaps[:-1] ** 2).sum(axis=(0, 2))
    decay = ((gaps[:-1] * gaps[1:]).sum(axis=(0, 2)) / np.maximum(variance, 1e-20)).clip(0.0, 1.0)
    second = np.cumsum(decay[:, None] ** np.arange(1, terms + 1), axis=1)
    survival, loadings = np.ones_like(paths), np.zeros((*paths.shape[:2], terms, 2))
    loadings[..., 1], kept = second, np.ones(paths.shape[1:])
    for year in range(len(paths)):
        if year:
            left = np.exp(-paths[year])
            mean = (kept * left) @ deflator[year] / deflator[year].sum()
            survival[year] = left / mean[:, None]
            kept = kept * survival[year]
        weights = deflator[year] * prices[year].T
        values = kept[:, None] * np.exp(-second[:, :, None] * paths[year, :, None]) * weights
        loadings[year, :, :, 0] = np.log(weights.sum(axis=1) / values.sum(axis=2))
    return CreditPaths(tuple(spreads), paths, survival, loadings)
