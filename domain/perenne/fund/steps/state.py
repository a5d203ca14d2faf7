"""What the recurrence changes."""

from typing import NamedTuple, cast

import numpy as np

from perenne.arrays import Floats
from perenne.compiled.lanes import LaneArray, Lanes
from perenne.compiled.records import Record, Records, holds_lanes
from perenne.fund.steps.accounts import Accounts
from perenne.fund.steps.inputs import ByClass, BySegment, Vintages

# Numba compiles a function again for each Python constant that it is given, but not for NumPy's.
START, MIDDLE, END = MOMENTS = [cast(int, np.int64(moment)) for moment in range(3)]


class Sheet(Record):
    """The general fund, and the present values that it has paid so far."""

    cash: Lanes
    bond_book: Lanes
    class_value: ByClass
    """Market values, as of the last marking or trade."""
    retained: Lanes
    """The market value of what is not for sale, which no class counts."""
    orders: ByClass
    """What is to be bought of each class on this date, less what is to be sold."""
    floating_nominal: Lanes
    hedge_book: Lanes
    hedge_gain: Lanes
    """Unrealised, on the derivatives written on assets at cost."""
    reserves: Lanes
    ppe: Vintages
    """By age. Age zero is this year's allocation."""
    liquidity_reserve: Lanes
    """Net of the next item, the part of its charge that is put off to later years."""
    liquidity_deferral: Lanes
    capitalisation_reserve: Lanes
    debts: Lanes
    """At book value: whatever funds the assets and is neither a reserve nor equity."""
    equity: Lanes
    last_credited_rate: Lanes
    tax_losses: Lanes
    legal_deficit: Lanes
    best_estimate: BySegment
    fdb: BySegment
    """The part of it that is benefits beyond the guarantees."""
    paid_to_shareholders: Lanes
    paid_to_creditors: Lanes
    paid_in_tax: Lanes
    paid_in_own_expenses: Lanes
    """Investment expenses on shareholders' assets."""
    profits: Lanes


class Rung(Record):
    """The bonds of one ladder that mature in one year."""

    coupon: Lanes
    redemption: Lanes
    floating: Lanes
    opening_share: Lanes
    """What remains of the opening bonds, which alone amortise."""
    value: Lanes
    book: Lanes


class Holding(Record):
    """What a `Pot` holds."""

    value: Lanes
    book: Lanes
    impairment: Lanes
    """The provision that `book` is net of, between a year's close and the next one's opening."""
    opening_loss: Lanes
    """Positive if the year opened with a loss deep enough to be lasting."""


@holds_lanes
class Fund(NamedTuple):
    """The assets' side."""

    sheet: Sheet
    year: Accounts
    saved_year: Accounts
    """A copy, from which some scenarios' accounts can be put back."""
    rungs: Records
    """(ladders, maturities) of `Rung`."""
    holdings: Records
    """Of `Holding`."""
    prices: LaneArray
    """(ladders, terms): of one euro expected from each ladder, as of the last marking."""


class Pool(Record):
    """The contracts of one `Promise`."""

    credited_rate: Lanes
    kept_rate: Lanes
    """The credited rate less social levies."""
    kept_guarantee: Lanes
    """The guaranteed rate, likewise."""
    guaranteed_rate: Lanes
    """This year's."""
    gap: Lanes
    """What it gets less than the common rate: the excess of its deduction over the mean one."""
    least_rate: Lanes
    """This year's guaranteed or contractual rate."""
    dynamic_lapse: Lanes
    dynamic_partial: Lanes
    principal: Lanes
    """The euro reserve of the contracts that stay, before this year's interest."""
    base: Lanes
    """The same, weighted by the share of the year for which it was there."""
    bonus: Lanes
    """The part of either that projected bonuses made. Of savings only."""


class Persistence(Record):
    """What surrenders have left of a band's opening reserves, or of its policies."""

    before: Lanes
    """The current step."""
    after: Lanes


class Path(Record):
    """One strand, given that the insured is alive."""

    euro: Lanes
    """The euro reserve; for annuities, the yearly amount."""
    late: Lanes
    """This year's inflows times their dates: the part of `euro` that earns no interest."""
    bonus: Lanes
    """The part of `euro` that projected bonuses made. The rest is guaranteed."""
    units: Lanes


class Cost(Record):
    """What one unit of each weight of a savings strand costs in the current step, deflated."""

    held: Lanes
    living: Lanes
    staying: Lanes
    maturing: Lanes


class StakeCost(Record):
    """Likewise for one unit of a stake, over all the scenarios: in force as the step opens, alive
    as it closes, and maturing then."""

    opening: float
    surviving: float
    maturing: float


class Floor(Record):
    """The floors of one `Strand`, given that the insured is alive."""

    share: Lanes
    """What surrenders and switches have left of them."""
    units: Lanes
    """The units that they cover: what is left of the opening ones."""


class Totals(Record):
    """Sums over all contracts, in the current step."""

    maturing: Lanes
    """Euro reserves that fall due at this year-end."""
    unit_linked_reserves: Lanes
    opening_policies: Lanes
    policies: Lanes


@holds_lanes
class Liabilities(NamedTuple):
    """The contracts' side."""

    persistence: Records
    """Those of each band, then one that stays at one, for the strands that are not shared."""
    paths: Records
    annuity_paths: Records
    costs: Records
    """Of `Cost`, for each path when explaining. `bonus_costs` are their discretionary part."""
    bonus_costs: Records
    floors: Records
    """Of `Floor`: one for each path, or none if no contract has a floor."""
    pools: Records
    totals: Totals
    pending: Records
    """(`MOMENTS` of the step, segments) of `Flows` that await posting."""
    posted: Records
    """By segment, the year's `Flows` so far."""
    discretionary: Records
    """Likewise but deflated, the benefits among them that are not guaranteed."""


class Today(Record):
    """The market during the current step."""

    start_deflator: Lanes
    middle_deflator: Lanes
    end_deflator: Lanes
    half_growth: Lanes
    """Of cash, over half the step."""
    half_discount: Lanes
    """Its inverse."""
    expense_index: Lanes
    technical_rate: Lanes
    perpetual_yield: Lanes
    weight: Lanes
    """In sums over scenarios: one, or zero for a lane that lies beyond the last scenario."""


class Step(NamedTuple):
    """Where the recurrence stands."""

    number: int
    year: int
    length: float
    elapsed: float
    """The share of the year that had passed when the step began."""
    remaining: float
    """The rest of it: at the year's last step, exactly `length`."""
    closes_year: bool
    is_last: bool
    explain: bool
    expense_shock: float
    overheads_per_policy: float
    """Both as in `Calendar`."""
    first: int
    """The scenario in the first lane."""
    today: Today
    growth: LaneArray
    """This step's column of `Market.growth`."""


class Explanation(NamedTuple):
    """Sums over scenarios, kept only when explaining."""

    deflated: Floats
    """(years, segments, fields of `Flows`). So are the next two."""
    discretionary: Floats
    nominal: Floats
    in_force: Floats
    """(years, segments, 2): opening reserves and policies."""
    savings_costs: Records
    """(steps, stakes) of `StakeCost`."""
    annuity_costs: Records
    """The deflated cost of one unit of each of `Contracts.annuity_weights`."""
    savings_bonuses: Records
    """The discretionary part of those costs."""
    annuity_bonuses: Records
