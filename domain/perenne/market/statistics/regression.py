"""Ordinary least squares, of one series or of many on the same regressors."""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A fit of many series adds a last axis, by series, to every array."""

    coefficients: Floats
    """(regressors,)"""
    covariance: Floats
    """(regressors, regressors): of the estimates."""
    residual_variance: Floats
    r_squared: Floats
    observations: Floats

    @property
    def freedom(self) -> Floats:
        return self.observations - len(self.coefficients)

    @property
    def standard_errors(self) -> Floats:
        errors: Floats = np.sqrt(np.einsum("ii...->i...", self.covariance))
        return errors

    @property
    def p_values(self) -> Floats:
        """Two-sided, from Student's law."""
        from scipy.special import stdtr

        ratios = self.coefficients / self.standard_errors
        return np.asarray(2 * stdtr(self.freedom, -np.abs(ratios)))

    @property
    def adjusted_r_squared(self) -> Floats:
        return 1 - (1 - self.r_squared) * (self.observations - 1) / self.freedom

    @property
    def aic(self) -> Floats:
        """n ln(RSS / n) + 2k, as R's stepAIC reports it."""
        count, squares = self.observations, self.residual_variance * self.freedom
        criterion: Floats = count * np.log(squares / count) + 2 * len(self.coefficients)
        return criterion


def with_intercept(regressors: Floats) -> Floats:
    """(dates, 1 + regressors): a first column of ones."""
    return np.column_stack([np.ones(len(regressors)), regressors])


def least_squares(regressors: Floats, values: Floats) -> LeastSquares:
    """`regressors` is (dates, regressors), the intercept's ones included.

    `values` is (dates,) or (dates, series), with NaN where a series has none.
    """
    seen, known = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    inverse = np.linalg.pinv(seen.T[..., None] * regressors)
    coefficients = np.einsum("...it,t...->i...", inverse, known)
    count = seen.sum(axis=0)
    total = ((known - known.sum(axis=0) / count) ** 2 * seen).sum(axis=0)
    squares = ((known - regressors @ coefficients) ** 2 * seen).sum(axis=0)
    # The floor keeps a perfect fit's criterion finite, so that the fewest variables win.
    squares = np.maximum(squares, 1e-20 * total)
    variance = squares / (count - regressors.shape[1])
    covariance = np.einsum("...it,...jt->ij...", inverse, inverse) * variance
    explained = 1 - squares / np.maximum(total, 1e-300)
    return LeastSquares(coefficients, covariance, variance, explained, count)
