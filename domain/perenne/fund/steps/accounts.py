"""What the recurrence records of each year."""

from perenne.compiled.lanes import Lanes
from perenne.compiled.records import Record


class Accounts(Record):
    """The fund's year. Balances are closing ones; `docs/results.md` defines each item."""

    deflator: Lanes
    reference_rate: Lanes
    expected_rate: Lanes
    # Contracts of the general fund
    opening_reserves: Lanes
    premiums: Lanes
    benefits: Lanes
    surrenders: Lanes
    switches: Lanes
    social_levies: Lanes
    expenses: Lanes
    commissions: Lanes
    dynamic_lapse_rate: Lanes
    # Before the valuation date, if that lies inside the financial year
    income_to_date: Lanes
    fees_to_date: Lanes
    expenses_to_date: Lanes
    exit_interest_to_date: Lanes
    # Financial income
    bond_income: Lanes
    dividends_and_rents: Lanes
    cash_interest: Lanes
    automatic_gains: Lanes
    trading_gains: Lanes
    bond_sale_result: Lanes
    floating_sale_result: Lanes
    hedge_income: Lanes
    impairment_result: Lanes
    capitalisation_transfer: Lanes
    liquidity_charge: Lanes
    repo_interest: Lanes
    investment_expenses: Lanes
    financial_income: Lanes
    # Profit sharing
    policyholders_share: Lanes
    credited_base: Lanes
    exit_interest: Lanes
    exit_fees: Lanes
    distributable: Lanes
    guaranteed: Lanes
    market_amount: Lanes
    target: Lanes
    wealth: Lanes
    lower_threshold: Lanes
    upper_threshold: Lanes
    full_threshold: Lanes
    available_gains: Lanes
    available_losses: Lanes
    realised_gains: Lanes
    realised_losses: Lanes
    shareholders_gains: Lanes
    margin_given_up: Lanes
    credited: Lanes
    credited_rate: Lanes
    final_bonus: Lanes
    legal_minimum: Lanes
    ppe_allocation: Lanes
    ppe_release: Lanes
    ppe_forced_release: Lanes
    ppe_cap_release: Lanes
    legal_top_up: Lanes
    # Profit and loss
    financial_margin: Lanes
    euro_fees: Lanes
    unit_linked_fees: Lanes
    loadings: Lanes
    floor_benefits: Lanes
    underwriting_margin: Lanes
    technical_result: Lanes
    unit_linked_result: Lanes
    debt_interest: Lanes
    taxable_profit: Lanes
    tax: Lanes
    net_result: Lanes
    dividend: Lanes
    terminal_result: Lanes
    # Balance sheet
    net_cash_paid: Lanes
    bonds: Lanes
    equities: Lanes
    other_investments: Lanes
    cash: Lanes
    market_assets: Lanes
    book_assets: Lanes
    reserves: Lanes
    unit_linked_reserves: Lanes
    policies: Lanes
    ppe: Lanes
    liquidity_reserve: Lanes
    liquidity_deferral: Lanes
    capitalisation_reserve: Lanes
    debts: Lanes
    equity: Lanes


INCOME = (
    *("bond_income", "dividends_and_rents", "cash_interest"),
    *("automatic_gains", "trading_gains", "bond_sale_result"),
    *("hedge_income", "impairment_result"),
)
"""The items that the assets earn before profit sharing."""


class Flows(Record):
    """One segment's flows. Those after the premiums are not further payments."""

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
    exit_fees: Lanes
    """The part of `fees` that was earned on money which left during the year."""
    exposure: Lanes
    """The mean reserve, times the time for which it was held."""
    acquisition: Lanes
    """The part of `expenses` and `commissions` that premiums bring."""
    floor_benefits: Lanes
    """The part of `deaths` and `maturities` that floors add to the units."""


PREMIUMS = Flows.fields().index("premiums")
"""The components before this one are paid out."""
