"""What the recurrence reads and never changes."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.compiled.records import Record, Records
from perenne.fund.assumptions import LONGEST_PPE_LIMIT
from perenne.portfolio.assets.pots import ASSET_CLASSES
from perenne.portfolio.contracts.savings import Survival

EURO_SAVINGS, UNIT_LINKED, ANNUITIES = SEGMENT_CODES = range(3)
FIRST, SECOND, COUNT = ROLES = range(3)
"""An annuity strand's weights: those of its two amounts, and that of its policies."""
ALL_POLICIES, UNIT_POLICIES, MONEY = range(3)
"""A savings group's first two strands count its policies, and those of them that belong to the
unit-linked segment. The strands of money follow."""
OF_RESERVES, OF_POLICIES = MEASURES = range(2)
"""A band's two rows of `Persistence`."""
FULL, CASH_DRIVEN, BUY_ONLY = range(3)
PRO_RATA, HIGHEST_GAIN, SHORTEST_FIRST, CONSTANT_WEIGHTS = range(4)
WEALTH, ORIGINAL, COMPETITOR, GUARANTEES_ONLY = range(4)
HEDGE_FLOW, HEDGE_BOOK, HEDGE_GAIN = HEDGE_ITEMS = range(3)
"""What derivatives pay at a year-end, their book value then, and the unrealised gain of those
written on assets at cost."""
NO_CREDIT = -1
BONDS, CASH = ASSET_CLASSES.index("bonds"), ASSET_CLASSES.index("cash")
EQUITY = ASSET_CLASSES.index("equity")
RETAINED = -1
"""In place of the class of a pot that is not for sale."""

NO_LAW = SHARED = -1

TIE = 1e-9
"""Weights, or ratios of book to market value, that are this close are equal: lest rounding
decide a trade."""

Places = NDArray[np.uint32]
ByClass = Annotated[Floats, len(ASSET_CLASSES)]
BySegment = Annotated[Floats, len(SEGMENT_CODES)]
Vintages = Annotated[Floats, LONGEST_PPE_LIMIT + 1]


class Rules(Record):
    """The scalar assumptions, under the names that they have in `fund.assumptions`."""

    steps_per_year: int
    # Investment
    method: int
    interim_method: int
    steps_between_rebalancings: int
    sell_risky_first: bool
    below_target: ByClass
    above_target: ByClass
    sale_order: ByClass
    steers_sectors: bool
    """Equity pots go back to their weights each year, even if the class does not trade."""
    liquidity_reserve_speed: float
    liquidity_spreading: float
    """The share of the loss that is charged each year. Zero if the charge is not spread."""
    impaired_below: float
    """The share of its cost under which a line's loss may be lasting. Zero if none is."""
    notional_tax: float
    # Expenses and tax
    investment_expense: float
    turnover_tax: float
    corporate_tax: float
    share_of_policies: BySegment
    share_of_euro_reserves: BySegment
    # Profit sharing
    policy: int
    has_deductions: bool
    """Whether some `Promise` may have one."""
    aims_at_expected_rate: bool
    """Else the wealth and the original policy look at the year's mean reference rate."""
    margin_limit: float
    financial_share: float
    technical_share: float
    premium_allowance: float
    carry_losses_forward: bool
    ppe_years: int
    ppe_refresh: bool
    ppe_cap: float
    terminal_share_of_gains: float
    dividend_share: float
    equity_cap: float
    # The wealth-based policy
    last_rate_weight: float
    market_rate_weight: float
    least_wealth: float
    lowest_factor: float
    highest_factor: float
    decrease_factor: float
    increase_factor: float
    usable_ppe: float
    usable_gains: float
    realisable_gains: float
    literal_thresholds: bool
    # The original policy
    upper_margin: float
    upper_multiple: float
    lower_margin: float
    lower_multiple: float
    # The competitor-rate policy
    upward_speed: float
    downward_speed: float
    lowest_share: float
    compulsory_release: float


class Calendar(Record):
    """What is known in advance about one step."""

    expense_drift: float
    """Of expenses that follow the price index, beyond that index."""
    expense_shock: float
    """The factor by which a shock to their level multiplies all expenses and commissions."""
    overheads: float
    """Fixed expenses of the step, before inflation."""
    overheads_per_policy: float
    """Yearly and before inflation: the fixed expenses that follow the book in force."""
    disability_factor: float
    repos_floating: float
    """The amount that bears the rate on cash. `debts_floating` likewise, for the other debts."""
    repos_interest: float
    """Paid in the step on top of that. So is `debts_interest`."""
    debts_floating: float
    debts_interest: float
    repaid: float
    """At the end of the step."""
    other_funding: float
    """What is owed during the step, repos apart."""
    account_years: float
    """The length of the account that the step belongs to: over one after a quarter's end."""
    has_budget: bool
    budget: float
    """The mean rate aimed at for the year."""


class DynamicLaw(Record):
    """As in `fund.assumptions.DynamicLapses`."""

    alpha: float
    beta: float
    gamma: float
    delta: float
    least: float
    most: float


class Promise(Record):
    """What is owed to some groups, which are therefore credited one rate."""

    guaranteed_rate: float
    guarantee_drop: float
    """What comes off it once `guarantee_years` have passed."""
    guarantee_years: int
    profit_share: float
    fee: float
    """Zero unless there is a `profit_share` to take it from."""
    deduction: float
    """From the common rate: the fee if that rate is gross, less any bonus tied to units."""
    levy_rate: float
    lapse_law: int
    """Its row of `Contracts.laws`, or `NO_LAW`. So is the next."""
    partial_surrender_law: int
    is_annuity: bool


class Group(Record):
    """Contracts of one product and guarantee. Its strands are `first` to `last`."""

    first: int
    last: int
    pool: int
    """Its `Promise`."""
    has_units: bool
    has_inflows: bool
    """Premiums or switches."""
    guaranteed_rate: float
    """Net of the fee. The next two are as in `Promise`."""
    guarantee_drop: float
    guarantee_years: int
    technical_rate: float
    # As in `portfolio.contracts.products.Product`
    premium_years: int
    fee: float
    unit_linked_fee: float
    premium_loading: float
    switch_loading: float
    surrender_penalty: float
    """Of annuities. That of savings is in their `GroupStep`."""
    floor_charge: float
    floor_risk_charge: float
    premium_commission: float
    reserve_commission: float
    unit_linked_commission: float
    expense_per_policy: float
    expense_per_claim: float
    premium_expense: float
    reserve_expense: float
    benefit_expense: float
    switch_expense: float
    disability_cost: float
    premium_unit_linked_share: float
    switch_to_unit_linked: float
    switch_to_euro: float


class GroupStep(Record):
    """What is known in advance about one step of a savings group."""

    surrender_penalty: float
    matures: bool
    """Whether some of its contracts reach their term."""


class Band(Record):
    """Savings contracts that surrender alike: one promise, law, seniority and age."""

    pool: int
    has_dynamic_partials: bool
    lapse_change: float
    lapse_limit: float


class Schedule(Record):
    """A band's year."""

    lapse: float
    partial_surrender: float
    paying: float
    """The share of the contracts in force that have not gone paid-up."""


class Strand(Record):
    """The path of one opening euro of savings, or of one euro of yearly premium.

    Surrenders only scale such a path, so one strand serves many bands: each has a *stake* in it,
    numbered from `first` to `last`. That fails with premiums or a fixed withdrawal. The strand
    then has one stake, and bears the surrenders of its `band` itself.
    """

    first: int
    last: int
    band: int
    """Or `SHARED`."""
    fund: int
    index: int
    """The column of `Market.growth` that the units of that unit-linked fund follow."""
    has_euro: bool
    has_units: bool
    takes_premiums: bool
    has_floor: bool
    opening_euro: float
    opening_units: float
    death_floor: float
    """For one opening euro of units. So is the next."""
    maturity_floor: float
    floor_years: int
    """For which the death floor still runs."""
    withdrawal: float
    """Yearly, for one opening euro."""


class AnnuityStrand(Record):
    """The path of one euro of annuity, or of one euro of yearly premium, within a cohort.

    `first_amount` and `second_amount` say which of the cohort's folded amounts multiply it: its
    reserve and its payments.
    """

    cohort: int
    first_amount: int
    second_amount: int
    opening_euro: float
    takes_premiums: bool
    counts_policies: bool
    bought_at: float
    """Negative, or the technical rate that must be in force for premiums to reach this strand."""


class Contracts(NamedTuple):
    groups: Records
    """Of `Group`: those of savings, then those of annuities."""
    savings_groups: int
    promises: Records
    laws: Records
    """Of `DynamicLaw`."""
    group_steps: Records
    """(steps, groups of savings) of `GroupStep`."""
    bands: Records
    schedule: Records
    """(years, bands) of `Schedule`."""
    strands: Records
    """Of `Strand`, group after group."""
    stakes: Places
    """The row of `Liabilities.persistence` that scales each."""
    savings_weights: Survival
    """By stake."""
    annuity_strands: Records
    annuity_bought: Floats
    """(years, strands of annuities): by one euro of net premium, at the year-end's reserve."""
    annuity_weights: Records
    """(steps, strands of annuities, ROLES) of `portfolio.contracts.annuities.Expected`."""


class Pot(Record):
    """Holdings at cost (R343-10) that follow one index and are traded together."""

    asset_class: int
    index: int
    income_yield: float
    pays_coupon: bool
    """At `Market.perpetual_yield`."""
    automatic_realisation: float
    realisable: bool


class Ladder(Record):
    """Bonds of one kind and one class of credit, in rungs by year of maturity."""

    kind: int
    credit: int
    """Its class in the `Market`, or `NO_CREDIT`."""
    longest: int
    """The last maturity of its opening bonds."""
    longest_bought: int
    """The longest term of its purchases."""


class Purchase(Record):
    """A share of every purchase of bonds."""

    ladder: int
    term: int
    weight: float


class Plan(NamedTuple):
    """How the assets are described and steered."""

    pots: Records
    """Of `Pot`."""
    targets: Floats
    """(dates, classes): the weights aimed at."""
    pot_weights: Floats
    """(year-ends, pots): each pot's share of what its class buys, or holds if it is steered."""
    amortisation: Floats
    """(dates, ladders, maturities): the opening bonds' book value less their redemption."""
    ladders: Records
    """Of `Ladder`."""
    purchases: Records
    """Of `Purchase`."""


class Market(NamedTuple):
    """Paths of all scenarios. See `market.scenarios.scenario_set` for the first four."""

    deflator: Floats
    zero_coupon: Floats
    """(dates, terms, scenarios): scenarios come last throughout, so that lanes load at once."""
    inflation: Floats
    inflation_forward: Floats
    growth: Floats
    """(steps, indices, scenarios): the total return factor of each asset mix."""
    perpetual_yield: Floats
    """(steps, scenarios): a perpetual bond's yearly coupon, over its value as the step opens."""
    reference_rate: Floats
    """(years + 1, scenarios), at each year-end."""
    mean_reference_rate: Floats
    """(years + 1, scenarios), over the year that ends then."""
    expected_rate: Floats
    """(years + 1, scenarios): what policyholders compare their rate with at each year-end."""
    hedges: Floats
    """(years, `HEDGE_ITEMS`, scenarios), with no year if the fund holds no derivative."""
    spreads: Floats
    """As in `market.scenarios.credit.CreditPaths`. So are the next two."""
    survival: Floats
    spread_loadings: Floats
