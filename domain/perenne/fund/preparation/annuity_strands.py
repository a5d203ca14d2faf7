"""The strands that follow each cohort of annuities, and the passage between their weights."""

import numpy as np
from numpy.typing import NDArray

from perenne.arrays import Floats, Ints
from perenne.compiled.records import Records
from perenne.fund.steps.inputs import COUNT, AnnuityStrand
from perenne.portfolio.contracts.annuities import ANY_RATE, Annuities
from perenne.portfolio.contracts.fold import AMOUNTS, FIRST, POLICIES, PREMIUM, SECOND


def annuity_strands(annuities: Annuities) -> Records:
    cohorts = annuities.fold.cohorts
    bought_at = cohorts["bought_at"].to_numpy()
    acquired = _strands(
        bought_at == ANY_RATE,
        first_amount=FIRST,
        second_amount=SECOND,
        opening_euro=1.0,
        counts_policies=True,
    )
    strands = np.concatenate([acquired, _premium_strands(cohorts["buyer"].to_numpy() > 0)])
    strands["bought_at"] = bought_at[strands["cohort"]]
    return strands


def _strands(chosen: NDArray[np.bool_], **fields: float) -> Records:
    cohorts = np.flatnonzero(chosen)
    return AnnuityStrand.table(len(cohorts), cohort=cohorts, **fields)


def _premium_strands(chosen: NDArray[np.bool_]) -> Records:
    return _strands(chosen, first_amount=PREMIUM, second_amount=PREMIUM, takes_premiums=True)


def _amounts(strands: Records) -> tuple[Ints, Ints, Ints]:
    """For each of `ROLES`."""
    return strands["first_amount"], strands["second_amount"], np.full(len(strands), POLICIES)


def by_strand(weights: Floats, strands: Records) -> Floats:
    """From (cohorts x AMOUNTS, steps, fields) to (steps, strands, ROLES, fields), the order in
    which the recurrence reads them."""
    chosen = weights[strands["cohort"][:, None] * len(AMOUNTS) + np.column_stack(_amounts(strands))]
    chosen[~strands["counts_policies"], COUNT] = 0.0
    return np.ascontiguousarray(chosen.transpose(2, 0, 1, 3))


def by_cohort(costs: Floats, strands: Records) -> Floats:
    """The reverse, for the cost of one unit of each weight. No two strands have the same amount."""
    steps, _, _, fields = costs.shape
    cohort, counts = strands["cohort"], strands["counts_policies"]
    sums = np.zeros(((cohort.max(initial=-1) + 1) * len(AMOUNTS), steps, fields))
    for role, amount in enumerate(_amounts(strands)):
        own = counts if role == COUNT else slice(None)
        sums[(cohort * len(AMOUNTS) + amount)[own]] += costs[:, own, role].swapaxes(0, 1)
    return sums
