"""Aggregation of capital charges by a correlation matrix (Directive 2009/138/EC, Annex IV)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.formats.settings import suggestion
from perenne.messages import Message

_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Correlation:
    """A named correlation matrix, whose rows and columns follow `risks`."""

    name: str
    risks: tuple[str, ...]
    matrix: Floats

    def __post_init__(self) -> None:
        flaw = _flaw(np.asarray(self.matrix, dtype=np.float64), len(self.risks))
        if flaw:
            cause = Message("is not a correlation matrix: {flaw}", flaw=flaw)
            raise InputError(Fault(self.name, cause))

    def aggregate(self, charges: Mapping[str, float]) -> float:
        """The square root of x'Cx. A risk that is not named has no charge."""
        return self._total(self._vector(charges))

    def allocate(self, charges: Mapping[str, float]) -> dict[str, float]:
        """Euler's allocation, x_i (Cx)_i / total, whose parts add up to the aggregate."""
        return dict(zip(charges, self.split(charges)[1], strict=True))

    def split(self, charges: Mapping[str, float]) -> tuple[float, tuple[float, ...]]:
        """The aggregate, and its allocation in the order of the charges."""
        vector = self._vector(charges)
        total = self._total(vector)
        parts = (vector * (self.matrix @ vector) / total if total else 0 * vector).tolist()
        return total, tuple(parts[self.risks.index(risk)] for risk in charges)

    def aggregate_each(self, charges: Mapping[str, Floats]) -> Floats:
        """`aggregate` for each date of a projection."""
        totals: Floats = np.sqrt(np.maximum(0.0, self._products(charges).sum(axis=0)))
        return totals

    def allocate_each(self, charges: Mapping[str, Floats]) -> dict[str, Floats]:
        """`allocate` for each date of a projection."""
        total = self.aggregate_each(charges)
        parts = self._products(charges) / np.where(total > 0, total, np.inf)
        return dict(zip(charges, parts, strict=True))

    def _products(self, charges: Mapping[str, Floats]) -> Floats:
        """x_i (Cx)_i, shaped (risk, date)."""
        rows, amounts = [self.risks.index(risk) for risk in charges], np.array([*charges.values()])
        products: Floats = amounts * (self.matrix[np.ix_(rows, rows)] @ amounts)
        return products

    def _total(self, vector: Floats) -> float:
        return math.sqrt(max(0.0, float(vector @ self.matrix @ vector)))

    def _vector(self, charges: Mapping[str, float]) -> Floats:
        if faults := list(charge_faults(charges, self.risks, self.name)):
            raise InputError(*faults)
        return np.array([charges.get(risk, 0.0) for risk in self.risks], dtype=np.float64)


def charge_faults(
    charges: Mapping[str, float], risks: Sequence[str], source: str
) -> Iterator[Fault]:
    """The charges that are for none of these risks, or are no amount."""
    for risk, charge in charges.items():
        if risk not in risks:
            cause = Message("unknown risk; {hint}", hint=suggestion(risk, list(risks)))
            yield Fault(source, cause, column=risk)
        elif not 0 <= charge < math.inf:
            cause = Message("is not a charge of zero or more")
            yield Fault(source, cause, column=risk, value=str(charge))


def _flaw(matrix: Floats, size: int) -> Message | None:
    if matrix.shape != (size, size):
        return Message("it must have {size} rows and {size} columns", size=size)
    if not (np.abs(matrix) <= 1).all():
        return Message("every entry must lie between -1 and 1")
    if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        return Message("its diagonal must be 1")
    if np.abs(matrix - matrix.T).max() > _ROUNDING:
        return Message("it is not symmetric")
    least = float(np.linalg.eigvalsh(matrix)[0])
    if least < -_ROUNDING:
        return Message("it has a negative eigenvalue, {least:.3g}", least=least)
    return None
