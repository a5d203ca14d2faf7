"""Real-world equity shocks by sector, horizon and calibration window (Francony, 2024).

A shock is the loss on the deflated index that one path in two hundred exceeds. There is no risk
premium.
"""

import datetime
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Annotated

import numpy as np
import polars as pl
from msgspec import Meta

from perenne.calibration.history.panel import FEWEST_RETURNS
from perenne.calibration.sectors.estimates import MONTHS, SectorHistory, Sectors
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats import shock_sets
from perenne.formats.settings import Settings, Share, doc
from perenne.market import estimators
from perenne.market.correlation import repair, square_root
from perenne.market.curve import Floats
from perenne.market.scenario_settings import Volatility
from perenne.market.validation import FALSE_ALARM, Comparison, verdicts
from perenne.market.value_at_risk import TAIL, lognormal_shock
from perenne.results import Result

FULL = "full"
INDEX = "(weighted index)"
SHORT_WINDOW = 60
"""Correlations from fewer months than this are shrunk."""
Horizon = Annotated[int, Meta(ge=1, le=50)]


class TrendSettings(Settings, frozen=True, kw_only=True):
    """Volatilities that move each year after the first, by climate class."""

    brown_growth: Annotated[Share, doc("Yearly rise for brown sectors")] = 0.08
    brown_cap: Annotated[Volatility, doc("Their highest volatility")] = 0.4
    green_decline: Annotated[Share, doc("Yearly fall for green sectors")] = 0.05
    green_floor: Annotated[Volatility, doc("Their lowest volatility")] = 0.15


class RealWorldSettings(Settings, frozen=True, kw_only=True):
    """Shocks on the full history, with and without the trend, and on each further window."""

    horizons: Annotated[tuple[Horizon, ...], Meta(min_length=1), doc("In years")] = tuple(
        range(1, 11)
    )
    windows: Annotated[
        dict[str, tuple[datetime.date, datetime.date]], doc("First and last dates, by name")
    ] = {}
    systemic_volatility: Annotated[
        Volatility, doc("Of the carbon factor; it moves the index's shock, and no sector's")
    ] = 0.0
    count: Annotated[int, Meta(ge=2000, le=100_000), doc("Independent paths")] = 5000
    trend: TrendSettings = TrendSettings()

    def __post_init__(self) -> None:
        if {FULL, f"{FULL}_trended"} & self.windows.keys():
            raise ValueError(f"the window {FULL} is the whole history; choose another name")


def trended(sectors: Sectors, years: int, trend: TrendSettings) -> Floats:
    """(years, sectors). A sector that starts beyond its cap or floor stays where it is."""
    start, elapsed = sectors.volatilities, np.arange(years)[:, None]
    brown = np.minimum(
        start * (1 + trend.brown_growth) ** elapsed, np.maximum(trend.brown_cap, start)
    )
    green = np.maximum(
        start * (1 - trend.green_decline) ** elapsed, np.minimum(trend.green_floor, start)
    )
    classes = np.array(sectors.classes)
    return np.where(classes == "brown", brown, np.where(classes == "green", green, start))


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
    months = len(history.indices.dates) - 1 if history else None
    cases = [
        _Case(FULL, False, months, sectors, np.tile(sectors.volatilities, (years, 1))),
        _Case(FULL, True, months, sectors, trended(sectors, years, settings.trend)),
    ]
    faults, tables, comparisons = Faults(), [], []
    for name, dates in settings.windows.items():
        with faults.gathering():
            cases.append(_window_case(name, dates, sectors, history, settings))
    draws = np.random.default_rng(seed).standard_normal((years, settings.count, len(sectors.names)))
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
        found["return_densities"] = _densities(sectors, history.returns())
    return Result(
        tables=found, checks=verdicts(comparisons), datasets={"sector_shocks": _shock_set(table)}
    )


def _window_case(
    name: str,
    dates: tuple[datetime.date, datetime.date],
    full: Sectors,
    history: SectorHistory | None,
    settings: RealWorldSettings,
) -> _Case:
    if history is None:
        raise InputError(
            Fault("study", "needs inputs.history", column=f"real_world.windows.{name}")
        )
    indices = history.indices
    # A return belongs to the window in which it ends, so the level before the first is kept too.
    closing = estimators.in_window(indices.dates, *dates)
    opening = np.append(closing[1:], False)
    inside = replace(history, indices=indices.on(indices.dates[opening | closing]))
    inside.indices.require(FEWEST_RETURNS, f"the window {name}")
    returns = inside.returns()
    matrix = estimators.correlation(returns).estimate
    if len(returns) < SHORT_WINDOW:
        matrix, _ = estimators.shrunk_correlation(returns)
    carbon = inside.carbon_correlation() if settings.systemic_volatility else None
    if carbon is None:
        carbon = full.carbon_correlation
    if carbon is not None and settings.systemic_volatility:
        joint = repair(np.block([[matrix, carbon[:, None]], [carbon, 1.0]])).matrix
        matrix, carbon = joint[:-1, :-1], joint[-1, :-1]
    volatilities = estimators.volatility(returns, MONTHS).estimate
    sectors = replace(
        full, volatilities=volatilities, correlation=matrix, carbon_correlation=carbon
    )
    yearly = np.tile(volatilities, (max(settings.horizons), 1))
    return _Case(name, False, len(returns), sectors, yearly)


def _returns(case: _Case, draws: Floats, systemic: float) -> Floats:
    """(years, paths, sectors): yearly log returns of the deflated indices."""
    key, where = "real_world.systemic_volatility", f" in the window {case.window}"
    covariance = case.sectors.literal_covariance(case.volatilities, systemic, key, where)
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
        limit=pl.lit(None, pl.Float64),
        adverse_only=False,
    )
    return Dataset(shock_sets.KIND.name, "sector_shocks", rows)
