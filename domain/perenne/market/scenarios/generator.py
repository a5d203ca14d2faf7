"""The risk-neutral generator: rates, equities, property and prices, on one set of draws."""

import numpy as np

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.market.curve import Curve
from perenne.market.scenarios.credit import (
    CreditPaths,
    factor_paths,
    modelled_credit,
    spread_paths,
)
from perenne.market.scenarios.rates.gaussian import GaussianModel, decayed_time
from perenne.market.scenarios.rates.libor import LiborModel
from perenne.market.scenarios.rates.model import RateModel
from perenne.market.scenarios.sampling import draw, sampling_error
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.market.scenarios.scenario_settings import DividendSettings, ScenarioSettings, by_year
from perenne.market.sector_model import SectorModel
from perenne.market.statistics.correlation import cholesky
from perenne.messages import Message
from perenne.parallel.threads import for_each

__all__ = ["ScenarioSettings", "generate", "rate_model"]

IMPORTANCE = (1.0, 0.7, 0.35, 0.05)
"""Rough shares of equities, rates, property and prices in a fund's volatility."""
LEAST_CREDIT_VOLATILITY = 1e-8
"""Below it, the factor moves by less than rounding."""
MOST_VALUES = 500_000_000
MAIN, FURTHER_RATES, SECTORS, DIVIDENDS, CREDIT = range(5)
"""Separate streams of draws, so that adding one part leaves the others' paths as they were."""


def rate_model(curve: Curve, settings: ScenarioSettings) -> RateModel:
    if settings.model == "libor":
        return LiborModel(curve, settings.libor)
    if settings.model == "g2":
        return GaussianModel.g2(curve, settings.g2)
    return GaussianModel.hull_white(curve, settings.hull_white)


def generate(
    curve: Curve,
    settings: ScenarioSettings,
    terms: int,
    sectors: SectorModel | None = None,
    threads: int = 1,
) -> ScenarioSet:
    """Draw scenarios that fit `curve`, with zero-coupon prices for the next `terms` year-ends."""
    _refuse_excess(settings, terms + (len(sectors.names) if sectors else 0))
    model = rate_model(curve, settings)
    equity, rates, real_estate, prices = _correlated_shocks(settings, threads)
    rate_shocks = rates[None]
    if model.factors > 1:
        further = _draw((1.0,) * (model.factors - 1), settings, FURTHER_RATES, threads)
        rate_shocks = np.concatenate([rate_shocks, further])
    with np.errstate(all="ignore"):
        deflator, zero_coupon = model.simulate(rate_shocks, settings.steps_per_year, terms, threads)
    _refuse_explosion(deflator, zero_coupon, settings)
    inflation, inflation_forward = _inflation(model, settings, prices, terms)
    dividends = settings.equity.dividends
    return ScenarioSet(
        curve=curve,
        steps_per_year=settings.steps_per_year,
        deflator=deflator,
        zero_coupon=zero_coupon,
        equity=_martingale(settings.equity.volatility, equity, settings) / deflator,
        real_estate=_martingale(settings.property.volatility, real_estate, settings) / deflator,
        inflation=inflation,
        inflation_forward=inflation_forward,
        sectors={} if sectors is None else _sectors(sectors, equity, deflator, settings, threads),
        standard_error=sampling_error(settings.count),
        dividend_yield=None if dividends is None else _dividend_yield(dividends, settings),
        credit=_credit(settings, terms, threads),
        hull_white=settings.hull_white,
    )


def _credit(settings: ScenarioSettings, terms: int, threads: int) -> CreditPaths | None:
    credit = settings.credit
    if credit.volatility < LEAST_CREDIT_VOLATILITY:
        return None
    normals = draw((1.0, 0.3), settings.count, settings.years, 1, (CREDIT, settings.seed), threads)
    spreads = spread_paths(credit, factor_paths(credit, normals))
    return modelled_credit(credit, spreads, terms) if spreads else None


def _draw(
    importance: tuple[float, ...], settings: ScenarioSettings, stream: int, threads: int
) -> Floats:
    seed = (stream, settings.seed)
    return draw(importance, settings.count, settings.years, settings.steps_per_year, seed, threads)


def _correlated_shocks(settings: ScenarioSettings, threads: int) -> Floats:
    factor = cholesky(settings.correlation_matrix())
    shocks: Floats = np.einsum("ij,jts->its", factor, _draw(IMPORTANCE, settings, MAIN, threads))
    return shocks


def _refuse_excess(settings: ScenarioSettings, series: int) -> None:
    values = settings.count * settings.years * settings.steps_per_year * (series + len(IMPORTANCE))
    if values > MOST_VALUES:
        cause = Message(
            "would take {size:.1f} GB, above the limit of {limit:g}; draw fewer scenarios, or "
            "take yearly steps",
            size=8 * values / 1000000000.0,
            limit=8 * MOST_VALUES / 1000000000.0,
        )
        raise InputError(Fault("study", cause, None, "scenarios.count", str(settings.count)))


def _refuse_explosion(deflator: Floats, zero_coupon: Floats, settings: ScenarioSettings) -> None:
    sound = deflator.min() > 1e-200 and deflator.max() < 1e200
    if not (sound and np.isfinite(zero_coupon.max(initial=0.0))):
        cause = Message(
            "rates explode on some paths; lower the volatility or shorten the projection"
        )
        raise InputError(Fault("study", cause, column=f"scenarios.{settings.model}"))


def _martingale(
    volatility: float | tuple[float, ...], shocks: Floats, settings: ScenarioSettings
) -> Floats:
    """(dates, scenarios): lognormal paths that start at one and have a mean of one."""
    yearly = by_year(volatility, settings.years) / np.sqrt(settings.steps_per_year)
    deviation = np.repeat(yearly, settings.steps_per_year)[:, None]
    logs = np.zeros((len(shocks) + 1, settings.count))
    np.multiply(deviation, shocks - deviation / 2, out=logs[1:])
    for date in range(1, len(shocks)):
        logs[date + 1] += logs[date]
    return np.exp(logs, out=logs)


def _inflation(
    model: RateModel, settings: ScenarioSettings, shocks: Floats, terms: int
) -> tuple[Floats, Floats]:
    """The price index, and its expected growth under each payment date's forward measure.

    That growth includes the index's covariance with the bond. The index's drift offsets the
    covariance seen from today, so that today's break-even rate is the one asked for.
    """
    per_year, inflation = settings.steps_per_year, settings.inflation
    horizon = settings.years + terms
    loading = inflation.volatility / np.sqrt(per_year) * settings.correlation_matrix()[1, 3]
    covariance = np.zeros((horizon * per_year + 1, horizon + 1))
    covariance[:-1, 1:] = loading * model.bond_exposures(horizon, per_year)[:, :, 0]
    to_come = np.cumsum(covariance[::-1], axis=0)[::-1]
    year_ends = np.arange(horizon + 1)
    trend = year_ends * np.log1p(inflation.rate) - to_come[0]
    dates = np.arange(len(shocks) + 1)[:, None]
    trend_so_far = np.interp(dates / per_year, year_ends, trend)
    payments = dates // per_year + np.arange(1, terms + 1)
    forward = np.exp(trend[payments] - trend_so_far + to_come[dates, payments])
    return _martingale(inflation.volatility, shocks, settings) * np.exp(trend_so_far), forward


def _sectors(
    model: SectorModel,
    index_shocks: Floats,
    deflator: Floats,
    settings: ScenarioSettings,
    threads: int,
) -> dict[str, Floats]:
    """The sectors' own shocks become their log returns, and then their paths."""
    per_year = settings.steps_per_year
    returns = _draw((1.0,) * len(model.names), settings, SECTORS, threads).copy()
    paths = np.empty((len(model.names), *deflator.shape))

    def correlate(year: int) -> None:
        common, own = (part / np.sqrt(per_year) for part in model.loadings(year))
        half_variance = (common**2 + (own**2).sum(axis=1))[:, None] / 2
        for step in range(year * per_year, (year + 1) * per_year):
            mixed = np.einsum("ij,js->is", own, returns[:, step])
            mixed += common[:, None] * index_shocks[step]
            np.subtract(mixed, half_variance, out=returns[:, step])

    def compound(sector: int) -> None:
        path = paths[sector]
        path[0] = 0.0
        for step in range(len(index_shocks)):
            np.add(path[step], returns[sector, step], out=path[step + 1])
        np.divide(np.exp(path, out=path), deflator, out=path)

    for_each(correlate, range(settings.years), threads)
    for_each(compound, range(len(model.names)), threads)
    return dict(zip(model.names, paths, strict=True))


def _dividend_yield(dividends: DividendSettings, settings: ScenarioSettings) -> Floats:
    """Cox-Ingersoll-Ross, from its exact transition: a scaled non-central chi-square."""
    step = 1 / settings.steps_per_year
    decay = np.exp(-dividends.mean_reversion * step)
    scale = dividends.volatility**2 * decayed_time(dividends.mean_reversion, step) / 4
    random = np.random.default_rng([DIVIDENDS, settings.seed])
    dates = settings.years * settings.steps_per_year + 1
    yields = np.full((dates, settings.count), dividends.initial)
    for date in range(1, dates):
        kept = yields[date - 1] * decay
        if scale > 0:
            freedom = 4 * dividends.mean_reversion * dividends.level / dividends.volatility**2
            yields[date] = scale * random.noncentral_chisquare(freedom, kept / scale)
        else:
            yields[date] = kept + dividends.level * (1 - decay)
    return yields
