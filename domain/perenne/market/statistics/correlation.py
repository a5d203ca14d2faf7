"""Correlation matrices: testing, factoring and repairing them."""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats

TOLERANCE = 1e-10


def smallest_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def is_semidefinite(matrix: Floats) -> bool:
    return smallest_eigenvalue(matrix) >= -TOLERANCE


def cholesky(covariance: Floats) -> Floats:
    """A lower triangle L with L L' = covariance. Unlike NumPy's, it accepts a singular matrix."""
    remaining = covariance.astype(np.float64)
    factor = np.zeros_like(remaining)
    for column in range(len(remaining)):
        pivot = remaining[column, column]
        if pivot > 1e-12 * covariance[column, column] and pivot > 1e-24:
            factor[column:, column] = remaining[column:, column] / np.sqrt(pivot)
            remaining -= np.outer(factor[:, column], factor[:, column])
    return factor


def square_root(covariance: Floats) -> Floats:
    """The symmetric root, which moves little when the matrix does, even if that is singular."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.where(values > 1e-14, values, 0.0)
    root: Floats = (vectors * np.sqrt(kept)) @ vectors.T
    return root


def semidefinite_part(matrix: Floats) -> Floats:
    """The nearest matrix with no negative eigenvalue."""
    values, vectors = np.linalg.eigh(matrix)
    part: Floats = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return part


def correlation_of(covariance: Floats) -> Floats:
    """A series that never moves is given no correlation with the others."""
    deviations = np.sqrt(np.diag(covariance))
    scale = np.where(deviations > 0, deviations, 1.0)
    matrix: Floats = np.clip(covariance / np.outer(scale, scale), -1.0, 1.0)
    np.fill_diagonal(matrix, 1.0)
    return matrix


@dataclass(frozen=True, eq=False)
class Repair:
    """A valid correlation matrix, and how far it lies from the one supplied."""

    matrix: Floats
    smallest_eigenvalue: float
    """Of the matrix supplied."""
    distance: float
    """The root of the summed squared changes."""
    largest_change: float


def repair(matrix: Floats) -> Repair:
    """The nearest correlation matrix, by alternating projections (Higham, 2002)."""
    nearest = matrix
    if not is_semidefinite(matrix):
        correction = np.zeros_like(matrix)
        for _ in range(10_000):
            shifted = nearest - correction
            part = semidefinite_part(shifted)
            correction = part - shifted
            nearest = part.copy()
            np.fill_diagonal(nearest, 1.0)
            if np.abs(nearest - part).max() < 1e-12:
                break
        nearest = correlation_of((part + part.T) / 2)
    change = nearest - matrix
    return Repair(
        nearest,
        smallest_eigenvalue(matrix),
        float(np.linalg.norm(change)),
        float(np.abs(change).max()),
    )
