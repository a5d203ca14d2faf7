"""What the recurrence changes: one block of scenarios, and the accounts that it keeps."""

from typing import NamedTuple, cast

import numpy as np

from perenne.compiled import Lanes, Record, Records
from perenne.fund.steps.inputs import ByClass, Vintages
from perenne.market.curve import Floats

# Numba compiles a function again for each Python constant that it is given, but not for NumPy's.
START, MIDDLE, END = (cast(int, np.int64(moment)) for moment in range(3))


class Sheet(Record):
    """One scenario's general fund, and the present values that it has paid so far."""

    cash: float
    bond_book: float
    class_value: ByClass
    """Market values, as of the last marking or trade."""
    floating_nominal: float
    reserves: float
    ppe: Vintages
    """By age. Age zero is this year's allocation."""
    liquidity_reserve: float
    capitalisation_reserve: float
    equity: float
    last_credited_rate: float
    tax_losses: float
    legal_deficit: float
    paid_to_shareholders: float
    paid_in_tax: float
    paid_in_own_expenses: float
    """Investment expenses on shareholders' assets."""
    profits: float


class Rung(Record):
    """The bonds of one ladder that mature in one year."""

    coupon: float
    redemption: float
    floating: float
    opening_share: float
    """What remains of the opening bonds, which alone amortise."""
    value: float
    book: float


class Holding(Record):
    """One `Pot` in one scenario."""

    value: float
    book: float
    coupon: float


class Accounts(Record):
    """One scenario's year. Balances are closing ones; `docs/results.md` defines each item."""

    deflator: float
    reference_rate: float
    # Contracts of the general fund
    opening_reserves: float
    premiums: float
    benefits: float
    surrenders: float
    switches: float
    social_levies: float
    expenses: float
    commissions: float
    dynamic_lapse_rate: float
    # Financial income
    bond_income: float
    dividends_and_rents: float
    cash_interest: float
    automatic_gains: float
    trading_gains: float
    bond_sale_result: float
    capitalisation_transfer: float
    liquidity_charge: float
    investment_expenses: float
    financial_income: float
    # Profit sharing
    credited_base: float
    exit_interest: float
    distributable: float
    guaranteed: float
    market_amount: float
    target: float
    wealth: float
    lower_threshold: float
    upper_threshold: float
    full_threshold: float
    available_gains: float
    available_losses: float
    realised_gains: float
    realised_losses: float
    margin_given_up: float
    credited: float
    credited_rate: float
    final_bonus: float
    legal_minimum: float
    ppe_allocation: float
    ppe_release: float
    ppe_forced_release: float
    ppe_cap_release: float
    legal_top_up: float
    # Profit and loss
    financial_margin: float
    euro_fees: float
    unit_linked_fees: float
    loadings: float
    underwriting_margin: float
    technical_result: float
    tax: float
    net_result: float
    dividend: float
    terminal_result: float
    # Balance sheet
    net_cash_paid: float
    bonds: float
    equities: float
    other_investments: float
    cash: float
    market_assets: float
    book_assets: float
    reserves: float
    unit_linked_reserves: float
    policies: float
    ppe: float
    liquidity_reserve: float
    capitalisation_reserve: float
    equity: float


class Fund(NamedTuple):
    """One scenario's view of its block."""

    sheet: Sheet
    year: Accounts
    rungs: Records
    """(ladders, maturities) of `Rung`."""
    holdings: Records
    """Of `Holding`."""
    lane: int
    scenario: int


class Flows(Record):
    """One segment's flows. The last four are not payments to or from outside."""

    deaths: Lanes
    surrenders: Lanes
    maturities: Lanes
    annuities: Lanes
    social_levies: Lanes
    terminal_reserves: Lanes
    terminal_bonus: Lanes
    expenses: Lanes
    overheads: Lanes
    investment_expenses: Lanes
    commissions: Lanes
    switches: Lanes
    premiums: Lanes
    units_sold: Lanes
    fees: Lanes
    loadings: Lanes
    exit_interest: Lanes


PREMIUMS = Flows.fields().index("premiums")
"""The components before this one are paid out."""


class Today(Record):
    """The current step, in each scenario."""

    start_deflator: Lanes
    middle_deflator: Lanes
    end_deflator: Lanes
    half_growth: Lanes
    """Of cash, over half the step."""
    expense_index: Lanes
    technical_rate: Lanes
    outgo: Lanes
    cash_paid: Lanes
    maturing: Lanes
    """Euro reserves that fall due at this year-end."""
    unit_linked_reserves: Lanes
    opening_policies: Lanes
    policies: Lanes


class Pool(Record):
    """The contracts of one `Promise`, in each scenario."""

    credited_rate: Lanes
    kept_rate: Lanes
    """The credited rate less social levies."""
    least_rate: Lanes
    """This year's guaranteed or contractual rate."""
    dynamic_lapse: Lanes
    principal: Lanes
    """The euro reserve of the contracts that stay, before this year's interest."""
    base: Lanes
    """The same, weighted by the share of the year for which it was there."""


class Path(Record):
    """One `Strand` in each scenario, given that the insured is alive."""

    euro: Lanes
    """The euro reserve; for annuities, the yearly amount."""
    late: Lanes
    """This year's inflows times their dates: the part of `euro` that earns no interest."""
    units: Lanes
    in_force: Lanes


class Volumes(Record):
    """A group's sums over its strands during one step."""

    euro_held: Lanes
    euro_living: Lanes
    """After deaths."""
    euro_staying: Lanes
    """After surrenders too."""
    late_held: Lanes
    late_living: Lanes
    late_staying: Lanes
    units_held: Lanes
    units_living: Lanes
    units_staying: Lanes
    premiums: Lanes
    policies: Lanes
    claims: Lanes
    annuity_exits: Lanes
    paid_early: Lanes
    paid_late: Lanes
    unit_growth: Lanes
    """Not a sum: the return factor of the group's units over the step, after the fee."""
    stay: Lanes
    """Nor this: the share of the current strand's policies that do not lapse."""


class Step(NamedTuple):
    """Where the recurrence stands."""

    number: int
    year: int
    length: float
    elapsed: float
    """The share of the year that had passed when the step began."""
    closes_year: bool
    is_last: bool
    lanes: int
    first: int
    """The scenario in the first lane."""
    explain: bool
    expense_shock: float
    """As in `Calendar`."""


class Liabilities(NamedTuple):
    """The contracts' side of a block."""

    paths: Records
    pools: Records
    volumes: Volumes
    today: Today
    pending: Records
    """(START, MIDDLE or END of the step, segments) of `Flows` that await posting."""
    savings_costs: Records
    """The deflated cost of one unit of each of `Contracts.savings_weights`, summed over lanes."""
    annuity_costs: Records


class Ledger(NamedTuple):
    """The block's flows, by (segments, components of `Flows`)."""

    pending: Floats
    """The memory of `Liabilities.pending`, as numbers."""
    year_to_date: Floats
    year: Records
    """The memory of `year_to_date`, as `Flows`."""
    best_estimate: Floats
    """(segments, lanes)"""
    deflated: Floats
    """(years, segments, components), summed over lanes when explaining. So is `nominal`."""
    nominal: Floats
    in_force: Floats
    """(years, segments, 2): opening reserves and policies."""


class Funds(NamedTuple):
    """The assets' side of a block: each array starts with the lanes."""

    sheets: Records
    accounts: Records
    rungs: Records
    holdings: Records
    history: Records
    """(years, scenarios) of `Accounts`, filled when explaining."""
