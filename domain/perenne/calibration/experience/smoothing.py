"""One product's law by band: crude rates, and those of the binomial model that fits them best."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats, Ints
from perenne.calibration.experience.exposures import SUMS
from perenne.calibration.experience.settings import ExperienceSettings
from perenne.market.statistics.exact_intervals import clopper_pearson

col = pl.col
_HIGHEST_DEGREE = 3
_WILDEST_ERROR = 1.5
"""Of a logit. A model that leaves some band less sure than this has too many terms."""


def crude_rate() -> pl.Expr:
    return (col("actual") / col("exposure")).clip(0.0, 1.0)


def with_sizes(sums: pl.DataFrame) -> pl.DataFrame:
    """The `size` of each row's `SUMS`: the contracts of equal weight, each leaving whole or not at
    all, that would give its `crude` rate as precisely."""
    rate = crude_rate()
    spread = col("actual_squares") - 2 * rate * col("cross") + rate**2 * col("squares")
    dispersion = (spread.sum() / (col("squares") * rate * (1 - rate)).sum()).fill_nan(1.0)
    is_share = (col("actual_squares") < col("cross")).any()
    dispersion = pl.when(is_share & (dispersion > 0) & dispersion.is_finite()).then(dispersion)
    size = col("exposure") ** 2 / col("squares") / dispersion.otherwise(1.0)
    return sums.with_columns(crude=rate, size=size)


def exact_interval(rate: Floats, size: Floats, confidence: float) -> tuple[Floats, Floats]:
    return clopper_pearson(rate * size, size, (1 - confidence) / 2)


def band_of(name: str, ends: Sequence[int]) -> pl.Expr:
    lower_ends = pl.lit(pl.Series(ends, dtype=pl.Int64))
    return lower_ends.gather(lower_ends.search_sorted(col(name), "right") - 1).alias(name)


def smoothed(cells: pl.DataFrame, settings: ExperienceSettings) -> pl.DataFrame:
    """One row for each band, observed or not, with its `crude` and its smoothed `rate`."""
    bands = {"seniority": settings.seniorities, "age": settings.ages}
    banded = cells.with_columns(band_of(name, ends) for name, ends in bands.items())
    sums = banded.group_by(*bands, maintain_order=True).agg(col(SUMS).sum())
    seen = with_sizes(sums.filter(col("exposure") > 0).sort(*bands))
    crude, size = seen["crude"].to_numpy(), seen["size"].to_numpy()
    low, high = exact_interval(crude, size, settings.confidence)
    seniorities, ages = (pl.Series(n, ends, pl.Int64).to_frame() for n, ends in bands.items())
    grid = seniorities.join(ages, how="cross", maintain_order="left_right").join(
        seen.with_columns(crude_low=low, crude_high=high),
        on=list(bands),
        how="left",
        maintain_order="left",
    )
    rates, terms = _best_fit(grid, settings)
    return grid.select(
        *bands,
        col("exposure", "actual", "events").fill_null(0.0),
        "crude",
        "crude_low",
        "crude_high",
        **dict(zip(("rate", "low", "high"), map(pl.Series, rates), strict=True)),
        parameters=pl.lit(terms, pl.Int64),
    )


def _best_fit(grid: pl.DataFrame, settings: ExperienceSettings) -> tuple[Floats, int]:
    """(3, bands): rates and their interval, by the least of Akaike's criterion; and its terms.

    The logit is a shape in seniority plus one in age. A band that nobody was in takes the rate of
    the nearest below it that somebody was, or of the first.
    """
    is_seen = grid["size"].is_not_null().to_numpy()
    crude, size, exposure = (grid[n].to_numpy()[is_seen] for n in ("crude", "size", "exposure"))
    # Bands weigh by their exposure, so that the law gives back the events, with the same precision.
    size = exposure * (exposure.sum() / (exposure**2 / size).sum())
    seniority, age = (_nearest_seen(grid[n].to_numpy(), is_seen) for n in ("seniority", "age"))
    fits = []

    def tried(first: Floats, second: Floats) -> float:
        design = _independent(np.column_stack([np.ones(len(grid)), first, second]), is_seen)
        if (fit := _fitted(design, is_seen, crude, size, settings.confidence)) is None:
            return np.inf
        fits.append((*fit, design.shape[1]))
        return fit[0]

    if crude.any() and not (crude == 1).all():
        by_seniority, by_age = list(_shapes(seniority, settings.peaks)), list(_shapes(age, ()))
        best_age = min(by_age, key=lambda shape: tried(by_seniority[0], shape))
        best = min(by_seniority, key=lambda shape: tried(shape, best_age))
        for shape in by_age[1:]:
            tried(best, shape)
    if not fits:
        rate = np.average(crude, weights=size, keepdims=True)
        ends = exact_interval(rate, size.sum(keepdims=True), settings.confidence)
        return np.stack([rate, *ends]).repeat(len(grid), axis=1), 1
    _, rates, terms = min(fits, key=lambda fit: fit[0])
    return rates, terms


def _nearest_seen(ends: Ints, is_seen: NDArray[np.bool_]) -> Ints:
    seen = np.unique(ends[is_seen])
    nearest: Ints = seen[np.maximum(0, np.searchsorted(seen, ends, "right") - 1)]
    return nearest


def _shapes(ends: Ints, peaks: Sequence[int]) -> Iterator[Floats]:
    """Polynomials, bare and then with a jump at each peak that fades; and a rate for each band."""
    distinct = np.unique(ends)
    scaled = (ends - distinct.mean()) / max(1, np.ptp(distinct))
    since = ends[:, None] - np.array(peaks, np.int64)
    jumps = np.column_stack([since == 0, since >= 0, (since >= 0) * 0.5 ** np.abs(since)])
    for degree in range(min(_HIGHEST_DEGREE + 1, len(distinct))):
        powers = scaled[:, None] ** np.arange(1, degree + 1)
        yield powers
        if peaks and len(distinct) > 2:
            yield np.column_stack([powers, since == 0])
            yield np.column_stack([powers, jumps])
    if len(distinct) > _HIGHEST_DEGREE + 1:
        yield 1.0 * (ends[:, None] == distinct[1:])


def _independent(design: Floats, is_seen: NDArray[np.bool_]) -> Floats:
    """Without the columns that the bands observed cannot tell from earlier ones."""
    kept: list[int] = []
    for column in range(design.shape[1]):
        if np.linalg.matrix_rank(design[is_seen][:, [*kept, column]]) > len(kept):
            kept.append(column)
    return design[:, kept]


def _fitted(
    design: Floats, is_seen: NDArray[np.bool_], crude: Floats, size: Floats, confidence: float
) -> tuple[float, Floats] | None:
    """Akaike's criterion, and the rates with their interval; None if the data cannot bear it."""
    from scipy.special import expit, ndtri
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A model with a term for each band fits perfectly.
        fit = GLM(crude, design[is_seen], family=Binomial(), var_weights=size).fit()
        error = np.sqrt(np.einsum("ij,jk,ik->i", design, fit.cov_params(), design))
    if not fit.converged or not error.max() < _WILDEST_ERROR:
        return None
    margins = np.array([[0], [-1], [1]]) * ndtri((1 + confidence) / 2) * error
    return float(fit.deviance) + 2 * design.shape[1], expit(design @ fit.params + margins)
