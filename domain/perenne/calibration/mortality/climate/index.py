"""The climate index: a few yearly variables of weather or emissions, combined and standardised."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.mortality.history import Integers
from perenne.calibration.mortality.settings import IndexSettings
from perenne.errors import Fault, InputError
from perenne.market.statistics.regression import LeastSquares, least_squares, with_intercept
from perenne.messages import Message


@dataclass(frozen=True, eq=False)
class Index:
    """G = variables @ weights, and the index is (G - mean) / deviation.

    `regression` explains the attributed death rate, if one was given. `fates` says what became of
    each candidate.
    """

    variables: tuple[str, ...]
    weights: Floats
    mean: float
    deviation: float
    regression: LeastSquares | None
    fates: dict[str, str]

    def of(self, values: Floats) -> Floats:
        """From (..., variables)."""
        return (values @ self.weights - self.mean) / self.deviation


def values_in(drivers: pl.DataFrame, years: Integers, variables: tuple[str, ...]) -> Floats:
    """(years, variables), NaN where one lacks."""
    wanted = pl.DataFrame({"year": years}).join(drivers, "year", "left", maintain_order="left")
    return wanted.select(variables).to_numpy().astype(np.float64)


def build_index(
    source: str, candidates: dict[str, Floats], target: Floats | None, settings: IndexSettings
) -> Index:
    """Without a `target`, the variables weigh equally once standardised.

    Choosing them on all-cause deaths, which then measure their effect, would find one in noise.
    """
    fates = {name: "constant" for name, values in candidates.items() if np.ptp(values) < 1e-9}
    varying = {name: values for name, values in candidates.items() if name not in fates}
    if not varying:
        cause = Message(
            "has no change in {names}; choose other index.variables", names=list(candidates)
        )
        raise InputError(Fault(source, cause))
    regression = None
    if target is None:
        kept = tuple(varying)
        weights = np.array([1 / values.std(ddof=1) for values in varying.values()])
    else:
        kept, regression = _select(varying, target, settings, fates)
        weights = regression.coefficients[1:]
    combined = np.column_stack([varying[name] for name in kept]) @ weights
    if np.ptp(combined) <= 1e-9 * np.abs(combined).max():
        raise InputError(
            Fault(source, Message("has variables that cancel out: {names}", names=kept))
        )
    fates = {name: fates.get(name, "kept") for name in candidates}
    return Index(kept, weights, combined.mean(), combined.std(ddof=1), regression, fates)


def _select(
    candidates: dict[str, Floats], target: Floats, settings: IndexSettings, fates: dict[str, str]
) -> tuple[tuple[str, ...], LeastSquares]:
    """Prune collinear candidates, take the subset with the best AIC, keep what is significant."""

    def closeness(first: Floats, second: Floats) -> float:
        return abs(float(np.corrcoef(first, second)[0, 1]))

    def fitted(names: tuple[str, ...]) -> LeastSquares:
        regressors = np.column_stack([candidates[name] for name in names])
        return least_squares(with_intercept(regressors), target)

    distinct: list[str] = []
    for name in sorted(candidates, key=lambda name: -closeness(candidates[name], target)):
        limit = min(settings.collinearity, 1 - 1e-9)
        twins = [n for n in distinct if closeness(candidates[n], candidates[name]) > limit]
        if twins:
            fates[name] = f"collinear with {twins[0]}"
        else:
            distinct.append(name)
    sizes = range(1, min(len(distinct), len(target) // 3) + 1)
    subsets = (names for size in sizes for names in combinations(distinct, size))
    best = min(subsets, key=lambda names: float(fitted(names).aic))
    p_values = fitted(best).p_values[1:]
    threshold = max(settings.significance, p_values.min())
    kept = tuple(name for name, p in zip(best, p_values, strict=True) if p <= threshold)
    fates |= {name: "not chosen by AIC" for name in distinct if name not in best}
    fates |= {name: "not significant" for name in best if name not in kept}
    return kept, fitted(kept)
