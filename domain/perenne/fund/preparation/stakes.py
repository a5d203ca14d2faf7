"""The bands, strands and stakes that follow the cohorts of savings."""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Ints, distinct
from perenne.compiled.records import Records
from perenne.fund.steps.inputs import MEASURES, OF_POLICIES, OF_RESERVES, SHARED, Strand
from perenne.portfolio.contracts.fold import FIRST, NO_ROW, POLICIES, PREMIUM, SECOND
from perenne.portfolio.contracts.savings import IN_UNITS, Savings
from perenne.portfolio.contracts.terms import RATIO_KEY, term_of

_IN_ORDER = np.array([POLICIES, IN_UNITS, FIRST, SECOND, PREMIUM])
"""The amounts, as a group's strands stand."""


@dataclass(frozen=True, eq=False)
class Stakes:
    """For some copies of the cohorts, each of which has bands of its own."""

    strands: Records
    group_of_strand: Ints
    persistence: Ints
    """By stake, as `Contracts.stakes`."""
    strand_of_stake: Ints
    rows: Ints
    """(copies, cohorts, amounts): the stake into which each amount is folded, or `NO_ROW`."""


def stakes_of(savings: Savings, groups: Records, group: Ints, band: Ints, copies: int) -> Stakes:
    """`group` and `band` are those of each cohort. Amounts share a strand if one euro of them takes
    the same path: so euros that never switch do, whatever the fund of their contracts' units."""
    cohorts, count, is_held = savings.fold.cohorts, len(group), savings.holds
    is_listed = is_held[:, _IN_ORDER] | np.isin(_IN_ORDER, [POLICIES, IN_UNITS])
    copy, cohort, place = np.nonzero(np.broadcast_to(is_listed, (copies, *is_listed.shape)))
    amount, bands = _IN_ORDER[place], int(band.max(initial=-1)) + 1
    own_band = copy * bands + band[cohort]
    death, maturity, withdrawal, years = (term_of(cohorts, n).to_numpy()[cohort] for n in RATIO_KEY)
    fund, separate = (cohorts[name].to_numpy()[cohort] for name in ("fund_code", "separate"))

    is_money, is_premium, is_units = amount < POLICIES, amount == PREMIUM, amount == SECOND
    switches = groups["switch_to_unit_linked"] + groups["switch_to_euro"] > 0
    mixes = is_premium | (is_money & switches[group[cohort]])
    has_units = (mixes | is_units) & (fund >= 0)
    fund, withdrawal = np.where(has_units, fund, -1), withdrawal * (is_money & ~is_premium)
    is_alone = is_premium | (withdrawal > 0)
    floors = death * is_units, maturity * is_units, years * is_units
    alone = is_alone * (1 + copy * count + cohort)
    example, strand = distinct(group[cohort], place, fund, *floors, alone, separate * is_money)

    rows = np.where(is_money, OF_RESERVES, OF_POLICIES) + len(MEASURES) * own_band
    rows[is_alone] = len(MEASURES) * copies * bands
    kept = np.flatnonzero(is_held[cohort, amount])
    entries, stake = distinct(strand[kept], rows[kept])
    strand_of_stake = strand[kept[entries]]
    bounds = np.searchsorted(strand_of_stake, np.arange(len(example) + 1))
    fields = {
        "band": np.where(is_alone, own_band, SHARED),
        "fund": fund,
        "has_euro": mixes | (amount == FIRST),
        "has_units": has_units,
        "takes_premiums": is_premium,
        "has_floor": floors[0] + floors[1] > 0,
        "opening_euro": amount == FIRST,
        "opening_units": is_units,
        **dict(zip(("death_floor", "maturity_floor", "floor_years"), floors, strict=True)),
        "withdrawal": withdrawal,
    }
    fields = {name: values[example] for name, values in fields.items()}
    strands = Strand.table(len(example), first=bounds[:-1], last=bounds[1:], **fields)
    folded = np.full((copies, *is_held.shape), NO_ROW)
    folded[copy[kept], cohort[kept], amount[kept]] = stake
    return Stakes(strands, group[cohort[example]], rows[kept[entries]], strand_of_stake, folded)
