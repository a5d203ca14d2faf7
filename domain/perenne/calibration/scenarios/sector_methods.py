"""The four ways of giving sectors their volatilities and correlations (Francony, 2024)."""

from bisect import bisect_left
from functools import cache
from itertools import combinations

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.scenarios.settings import SectorSettings
from perenne.calibration.sectors.estimates import Sectors
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.settings import suggestion
from perenne.market.sector_model import SectorModel
from perenne.market.statistics.correlation import correlation_of, is_semidefinite, semidefinite_part
from perenne.messages import Message
from perenne.results import Result

TARGET_YEARS = 10
INDEX_TOLERANCE = 0.005
MARGIN = 1e-4
"""Adjusted matrices aim this far inside the valid ones, so that the search can end."""


def term_volatilities(yearly: Floats) -> Floats:
    """The root mean square volatility up to each year, down the rows."""
    terms: Floats = np.sqrt(np.cumsum(yearly**2, axis=0).T / np.arange(1, len(yearly) + 1)).T
    return terms


def index_volatility(weighted: Floats, correlation: Floats) -> float:
    """`weighted` is each sector's weight times its volatility."""
    return float(np.sqrt(max(float(weighted @ correlation @ weighted), 0.0)))


def sector_model(
    sectors: Sectors, index: Floats, years: int, settings: SectorSettings
) -> tuple[SectorModel, Result]:
    """`index` holds the equity index's yearly volatilities, for `years` and for ten at least."""
    volatilities = np.outer(index[:years], np.ones(len(sectors.names)))
    correlation, result = sectors.correlation, Result()
    if settings.method == 1:
        correlation = np.ones_like(correlation)
    elif settings.method > 2:
        target = settings.index_volatility
        if target is None:
            target = float(term_volatilities(index[:TARGET_YEARS]).mean())
        correlation, result = _adjusted(sectors, target, settings.adjustment)
        volatilities[:] = sectors.volatilities * _factors(sectors, settings)
    return sectors.with_volatilities(volatilities, correlation), result


def describe_sectors(model: SectorModel, index: Floats, specific: Floats | None) -> Result:
    """What the generator will use, and how the weighted sectors compare with the index."""
    years, rebuilt = np.arange(1, len(index) + 1), model.portfolio_volatility(model.weights)
    by_sector = {
        "sector": np.tile(model.names, len(years)),
        "year": np.repeat(years, len(model.names)),
        "volatility": model.volatilities.ravel(),
        "specific": np.full(model.volatilities.size, np.nan)
        if specific is None
        else specific.ravel(),
    }
    matrix = correlation_of(model.covariance[0])
    pairs = [(a, b, matrix[i, j]) for (i, a), (j, b) in combinations(enumerate(model.names), 2)]
    schema = {"sector": pl.String, "other": pl.String, "correlation": pl.Float64}
    tables = {
        "sector_volatilities": pl.DataFrame(by_sector, nan_to_null=True),
        "sector_model_correlations": pl.DataFrame(pairs, schema=schema, orient="row"),
        "index_volatilities": pl.DataFrame({"year": years, "equity": index, "sectors": rebuilt}),
    }
    own, market = (float(term_volatilities(v[:TARGET_YEARS]).mean()) for v in (rebuilt, index))
    warning = Finding(
        "sectors_miss_index_volatility",
        "note",
        "The weighted sectors have a volatility of {own:.2%} over one to ten years, and the "
        "equity index {market:.2%}: the sectors do not reprice options on the index.",
        about="sectors.adjustment",
        own=own,
        market=market,
    )
    inconsistent = abs(own - market) > INDEX_TOLERANCE
    return Result({"index_volatility": own}, tables, warnings=[warning] * inconsistent)


def _factors(sectors: Sectors, settings: SectorSettings) -> Floats:
    key, names = "sectors.volatility_factors", list(sectors.names)
    if unknown := [name for name in settings.volatility_factors if name not in names]:
        raise InputError(
            *(
                Fault(
                    "study",
                    Message("is not a sector; {suggestion}", suggestion=suggestion(n, names)),
                    None,
                    key,
                    n,
                )
                for n in unknown
            )
        )
    return np.array([settings.volatility_factors.get(name, 1.0) for name in names])


def _adjusted(sectors: Sectors, target: float, adjustment: str) -> tuple[Floats, Result]:
    weighted, original = sectors.weights * sectors.volatilities, sectors.correlation
    matrix = original
    if adjustment != "none":
        blend, _ = blended(original, weighted, target)
        fewest = fewest_pairs(original, weighted, target) if adjustment == "pairs" else None
        matrix = blend if fewest is None else fewest
    changes = np.abs(np.triu(matrix - original, 1))
    metrics = {
        "index_volatility_unadjusted": index_volatility(weighted, original),
        "adjusted_pairs": int((changes > 1e-12).sum()),
        "adjustment_largest": float(changes.max()),
    }
    return matrix, Result(metrics)


def blended(correlation: Floats, weighted: Floats, target: float) -> tuple[Floats, float]:
    """Correlations mixed with ones, or with zeros for a lower target, and the share mixed in."""
    variance = index_volatility(weighted, correlation) ** 2
    if abs(target**2 - variance) < 1e-14:
        return correlation, 0.0
    limit = np.ones_like(correlation) if target**2 > variance else np.eye(len(correlation))
    reach = index_volatility(weighted, limit) ** 2 - variance
    share = (target**2 - variance) / reach if reach else np.inf
    if not 0 <= share <= 1:
        cause = Message(
            "the index volatility {target:.2%} is out of the sectors' reach: they give "
            "{least:.2%} if independent and {most:.2%} if they move as one; change the target, or "
            'set sectors.adjustment = "none"',
            target=target,
            least=np.linalg.norm(weighted),
            most=weighted.sum(),
        )
        raise InputError(Fault("study", cause, column="sectors.index_volatility"))
    return (1 - share) * correlation + share * limit, share


def fewest_pairs(correlation: Floats, weighted: Floats, target: float) -> Floats | None:
    """Reach the target by moving the fewest of the heaviest pairs, if some number of them can."""
    rows, columns = np.triu_indices(len(correlation), 1)
    order = np.argsort(-weighted[rows] * weighted[columns], kind="stable")

    @cache
    def moving(count: int) -> Floats | None:
        free = np.zeros_like(correlation)
        free[rows[order[:count]], columns[order[:count]]] = 1.0
        return adjust_pairs(correlation, weighted, target, free + free.T)

    fewest = bisect_left(range(1, len(order) + 1), True, key=lambda n: moving(n) is not None) + 1
    return moving(fewest) if fewest <= len(order) else None


def adjust_pairs(
    correlation: Floats, weighted: Floats, target: float, free: Floats
) -> Floats | None:
    """The nearest valid matrix that gives the target, moving only where `free` is one.

    Dykstra's projections alternate between the two constraints. None if they do not meet.
    """
    direction = free * np.outer(weighted, weighted)
    margin = MARGIN * np.eye(len(correlation))

    def on_target(matrix: Floats) -> Floats:
        moved = correlation + free * ((matrix + matrix.T) / 2 - correlation)
        gap = target**2 - weighted @ moved @ weighted
        met: Floats = moved + direction * gap / (direction**2).sum()
        return met

    matrix, correction = on_target(correlation), np.zeros_like(correlation)
    for _ in range(1000):
        shifted = matrix - correction
        valid = semidefinite_part(shifted - margin) + margin
        previous, matrix, correction = matrix, on_target(valid), valid - shifted
        if np.abs(matrix - previous).max() < 1e-7:
            break
    return matrix if is_semidefinite(matrix) else None
