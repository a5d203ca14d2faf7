"""The strands that follow each cohort, and the passage between cohorts' weights and theirs."""

import numpy as np
from numpy.typing import NDArray

from perenne.compiled.records import Records
from perenne.fund.steps.inputs import COUNT, Strand
from perenne.market.curve import Floats
from perenne.portfolio.contracts.annuities import ANY_RATE, Annuities
from perenne.portfolio.contracts.fold import AMOUNTS, FIRST, POLICIES, PREMIUM, SECOND, sum_by
from perenne.portfolio.contracts.mortality import Ints
from perenne.portfolio.contracts.savings import Savings
from perenne.portfolio.contracts.terms import RATIO_KEY, term_of


def savings_strands(savings: Savings, switches: NDArray[np.bool_]) -> Records:
    """In a cohort without `switches` the two reserves never mix, and one strand carries both.

    A fixed withdrawal may spend one before the other, so it takes two strands too.
    """
    death, maturity, withdrawal, years = (
        term_of(savings.fold.cohorts, name).to_numpy() for name in RATIO_KEY
    )
    apart = switches | (withdrawal > 0)
    has_units, has_premiums = (
        sum_by(savings.fold.cohort_of_line, savings.amounts[kind], len(switches)) > 0
        for kind in (SECOND, PREMIUM)
    )
    opening = {"opening_euro": 1.0, "first_amount": FIRST, "counts_policies": True}
    units = {"opening_units": 1.0, "second_amount": SECOND}
    strands = np.concatenate(
        [
            _strands(~apart, **opening, **units),
            _strands(apart, **opening, second_amount=FIRST),
            _strands(apart & has_units, **units, first_amount=SECOND),
            _premium_strands(has_premiums),
        ]
    )
    cohort = strands["cohort"]
    strands["death_floor"] = death[cohort] * strands["opening_units"]
    strands["maturity_floor"] = maturity[cohort] * strands["opening_units"]
    strands["has_floor"] = strands["death_floor"] + strands["maturity_floor"] > 0
    strands["floor_years"] = years[cohort]
    strands["withdrawal"] = withdrawal[cohort] * ~strands["takes_premiums"]
    return strands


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
    return Strand.table(len(cohorts), cohort=cohorts, **fields)


def _premium_strands(chosen: NDArray[np.bool_]) -> Records:
    return _strands(chosen, first_amount=PREMIUM, second_amount=PREMIUM, takes_premiums=True)


def _amounts(strands: Records) -> tuple[Ints, Ints, Ints]:
    """For each of `ROLES`."""
    return strands["first_amount"], strands["second_amount"], np.full(len(strands), POLICIES)


def by_strand(weights: Floats, strands: Records) -> Floats:
    """From (cohorts, AMOUNTS, steps, fields) to (steps, strands, ROLES, fields), the order in
    which the recurrence reads them."""
    chosen = weights[strands["cohort"][:, None], np.column_stack(_amounts(strands))]
    chosen[~strands["counts_policies"], -1] = 0.0
    return np.ascontiguousarray(chosen.transpose(2, 0, 1, 3))


def by_cohort(costs: Floats, strands: Records) -> Floats:
    """The reverse, for the cost of one unit of each weight. The last roles may be absent."""
    steps, _, _, fields = costs.shape
    cohort = strands["cohort"]
    sums = np.zeros((cohort.max(initial=-1) + 1, len(AMOUNTS), steps, fields))
    counted = costs.transpose(2, 1, 0, 3).copy()
    counted[COUNT:, ~strands["counts_policies"]] = 0.0
    for own, amount in zip(counted, _amounts(strands), strict=False):
        np.add.at(sums, (cohort, amount), own)
    return sums
