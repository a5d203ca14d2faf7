"""Real-world equity shocks by sector, horizon and calibration window (Francony, 2024).

A shock is the loss on the deflated index that one path in two hundred exceeds. There is no risk
premium.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history.quotes import MONTHS
from perenne.calibration.history.windows import FULL, Window, inside
from perenne.calibration.scenarios.settings import RealWorldSettings
from perenne.calibration.sectors.estimates import Sectors, shrunk_if_short
from perenne.calibration.sectors.indices import SectorHistory
from perenne.calibration.sectors.trend import trended
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.insurer.shock_sets import shock_set
from perenne.market.scenarios.validation import FALSE_ALARM, Comparison, verdicts
from perenne.market.statistics import estimators
from perenne.market.statistics.correlation import square_root
from perenne.market.statistics.value_at_risk import TAIL, lognormal_shock
from perenne.messages import Message
from perenne.results import Result

INDEX = "(weighted index)"


@dataclass(frozen=True, eq=False)
class _Case:
    window: str
    trend: bool
    months: int | None
    sectors: Sectors
    volatilities: Floats


def real_world_shocks(
    sectors: Sectors, history: SectorHistory | None, settings: RealWorldSettings, seed: int
) -> Result:
    """The table of shocks, its checks, and the exact values as the dataset `sector_shocks`."""
    years = max(settings.horizons)
    months = len(history.indices.dates) if history else None
    cases = [
        _Case(FULL, False, months, sectors, np.tile(sectors.volatilities, (years, 1))),
        _Case(FULL, True, months, sectors, trended(sectors, years, settings.trend)),
    ]
    faults, tables, comparisons = Faults(), [], []
    for name, dates in settings.windows.items():
        with faults.gathering():
            cases.append(_window_case(name, dates, sectors, history, settings))
    draws = np.random.default_rng(seed).standard_normal((years, settings.draws, len(sectors.names)))
    points = (len(settings.windows) + 2) * years * len(sectors.names)
    for case in cases:
        with faults.gathering():
            returns = _returns(case, draws, settings.systemic_volatility)
            tables.append(_shock_table(case, returns, sorted(set(settings.horizons))))
            comparisons += _comparisons(case, returns, 1 - FALSE_ALARM / points)
    faults.raise_any()
    table = pl.concat(tables)
    found = {"real_world_shocks": table}
    if history:
        found["return_densities"] = _densities(sectors, history.indices.log_returns)
    return Result(
        tables=found, checks=verdicts(comparisons), datasets={"sector_shocks": _shock_set(table)}
    )


def _window_case(
    name: str,
    dates: Window,
    full: Sectors,
    history: SectorHistory | None,
    settings: RealWorldSettings,
) -> _Case:
    if history is None:
        raise InputError(
            Fault("study", Message("needs inputs.history"), column=f"real_world.windows.{name}")
        )
    own = replace(history, indices=history.indices.at(inside(history.indices.dates, dates)))
    own.indices.require(Message("the window {name}", name=name))
    returns, carbon = own.indices.log_returns, None
    if settings.systemic_volatility:
        carbon = own.carbon_correlation() if own.carbon else full.carbon_correlation
    volatilities = estimators.volatility(returns, MONTHS).estimate
    measured = replace(
        full,
        volatilities=volatilities,
        correlation=estimators.correlation(returns).estimate,
        carbon_correlation=carbon,
    )
    sectors, _ = shrunk_if_short(measured, returns)
    yearly = np.tile(volatilities, (max(settings.horizons), 1))
    return _Case(name, False, len(returns), sectors, yearly)


def _returns(case: _Case, draws: Floats, systemic: float) -> Floats:
    """(years, paths, sectors): yearly log returns of the deflated indices."""
    key = "real_world.systemic_volatility"
    covariance = case.sectors.literal_covariance(case.volatilities, systemic, key, case.window)
    roots = np.array([square_root(matrix) for matrix in covariance])
    returns: Floats = np.einsum("ypi,yij->ypj", draws, roots) - case.volatilities[:, None] ** 2 / 2
    return returns


def _shock_table(case: _Case, returns: Floats, horizons: list[int]) -> pl.DataFrame:
    rows, names = np.array(horizons) - 1, (*case.sectors.names, INDEX)
    levels = np.exp(np.cumsum(returns, axis=0)[rows])
    index = np.einsum("hpi,i->hp", levels, case.sectors.weights)
    worst = estimators.quantile(np.dstack([levels, index]).swapaxes(0, 1), TAIL)
    variance = np.cumsum(case.volatilities**2, axis=0)[rows]
    variance = np.pad(variance, ((0, 0), (0, 1)), constant_values=np.nan)
    columns = {
        "calibration_window": case.window,
        "trended": case.trend,
        "months": pl.Series([case.months] * variance.size, dtype=pl.Int64),
        "sector": np.tile(names, len(rows)),
        "horizon": np.repeat(horizons, len(names)),
        "volatility": np.sqrt(variance / (rows + 1)[:, None]).ravel(),
        "simulated": 1 - worst.estimate.ravel(),
        "low": 1 - worst.high.ravel(),
        "high": 1 - worst.low.ravel(),
        "exact": lognormal_shock(variance).ravel(),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _comparisons(case: _Case, returns: Floats, level: float) -> list[Comparison]:
    """Each year's simulated volatility, and the share of paths that lose more than the shock."""
    from scipy.special import bdtrik

    paths, target = returns.shape[1], case.volatilities.ravel()
    years = np.repeat(np.arange(1.0, len(returns) + 1), returns.shape[2])
    interval = estimators.volatility_interval(returns.std(axis=1, ddof=1).ravel(), paths, level)
    band = interval.high - interval.estimate + 1e-9
    shocks = lognormal_shock(np.cumsum(case.volatilities**2, axis=0))
    beyond = (-np.expm1(np.cumsum(returns, axis=0)) > shocks[:, None]).mean(axis=1).ravel()
    most = (bdtrik((1 + level) / 2, paths, TAIL) + 1) / paths
    expected = np.full(len(years), TAIL)
    return [
        Comparison("real_world_volatilities", case.window, years, interval.estimate, target, band),
        Comparison("real_world_quantiles", case.window, years, beyond, expected, most - expected),
    ]


def _densities(sectors: Sectors, returns: Floats) -> pl.DataFrame:
    """The histogram of each sector's monthly log returns, beside the model's normal density."""
    frames = []
    for name, volatility, own in zip(sectors.names, sectors.volatilities, returns.T, strict=True):
        heights, edges = np.histogram(own, bins=21, density=True)
        centres = (edges[1:] + edges[:-1]) / 2
        law = NormalDist(-(volatility**2) / (2 * MONTHS), volatility / np.sqrt(MONTHS))
        model = [law.pdf(centre) for centre in centres]
        columns = {"sector": name, "log_return": centres, "historical": heights, "model": model}
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def _shock_set(table: pl.DataFrame) -> Dataset:
    trend = pl.when("trended").then(pl.lit("_trended")).otherwise(pl.lit(""))
    rows = table.drop_nulls("exact").select(
        shock=pl.format("{}{}_{}y", "calibration_window", trend, "horizon"),
        risk=pl.lit("equity"),
        selector=pl.lit("sector"),
        key="sector",
        size=-pl.col("exact"),
    )
    return shock_set("sector_shocks", rows)
