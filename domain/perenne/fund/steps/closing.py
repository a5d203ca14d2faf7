"""The accounts: income, the technical result, profit, tax and the final settlement."""

import math

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, anywhere, in_every_lane, ratio, where
from perenne.compiled.records import Records
from perenne.fund.steps.accounts import Flows
from perenne.fund.steps.assets.holdings import shared_gains
from perenne.fund.steps.assets.rebalancing import invested
from perenne.fund.steps.inputs import (
    ANNUITIES,
    BONDS,
    EQUITY,
    EURO_SAVINGS,
    GUARANTEES_ONLY,
    UNIT_LINKED,
    Calendar,
    Rules,
)
from perenne.fund.steps.profit_sharing.sharing import SMALLEST_BASE
from perenne.fund.steps.reserves import release_oldest, total_ppe
from perenne.fund.steps.state import END, Fund, Liabilities, Step, Totals


@inlined
def book_assets(fund: Fund) -> Lanes:
    total = fund.sheet.cash + fund.sheet.bond_book + fund.sheet.hedge_book
    for number in range(len(fund.holdings)):
        total += fund.holdings[number].book
    return total


@inlined
def benefits(flows: Flows) -> Lanes:
    return flows.deaths + flows.surrenders + flows.maturities + flows.annuities


@inlined
def serve_debts(fund: Fund, calendar: Calendar, step: Step) -> None:
    """Interest and repayments fall at the end of the step."""
    rate = step.today.start_deflator / step.today.end_deflator - 1.0
    on_repos = rate * calendar.repos_floating + calendar.repos_interest
    on_others = rate * calendar.debts_floating + calendar.debts_interest
    paid = on_repos + on_others + calendar.repaid
    fund.year.repo_interest += on_repos
    fund.year.debt_interest += on_others
    fund.year.net_cash_paid += paid
    fund.sheet.cash -= paid
    fund.sheet.debts -= calendar.repaid
    fund.sheet.paid_to_creditors += paid * step.today.end_deflator


@inlined
def charge_investment_expenses(fund: Fund, book: Liabilities, rules: Rules, step: Step) -> None:
    """Those on policyholders' provisions enter the best estimate; shareholders bear the rest."""
    sheet, year = fund.sheet, fund.year
    provisions = year.opening_reserves + total_ppe(sheet.ppe)
    own_funds = sheet.equity + sheet.capitalisation_reserve + sheet.liquidity_reserve
    assets = provisions + max(0.0, own_funds + sheet.debts)
    expenses = step.expense_shock * rules.investment_expense * assets
    if rules.policy != GUARANTEES_ONLY:
        income = year.bond_income + year.dividends_and_rents + year.cash_interest
        expenses += rules.turnover_tax * max(0.0, income)
    year.investment_expenses = where(assets > SMALLEST_BASE, expenses, 0.0)
    shared = ratio(year.investment_expenses * provisions, assets)
    for segment in range(len(rules.share_of_euro_reserves)):
        flows = book.pending[END, segment]
        flows.investment_expenses += shared * rules.share_of_euro_reserves[segment]
    own = year.investment_expenses - shared
    sheet.cash -= own
    sheet.paid_in_own_expenses += own * step.today.end_deflator
    year.net_cash_paid += own


@inlined
def draw_up_income(fund: Fund, book: Liabilities) -> None:
    """The financial and the technical account of the general fund, before profit sharing."""
    year = fund.year
    year.financial_income = (
        year.bond_income
        + year.dividends_and_rents
        + year.cash_interest
        + year.automatic_gains
        + year.trading_gains
        + (year.hedge_income + year.impairment_result)
        + (year.bond_sale_result - year.capitalisation_transfer)
        + year.income_to_date
        - year.repo_interest
        - year.liquidity_charge
        - year.investment_expenses
    )
    principal = base = lapsing = paid_out = costs = in_every_lane(0.0)
    for number in range(len(book.pools)):
        pool = book.pools[number]
        principal += pool.principal
        base += pool.base
        lapsing += pool.dynamic_lapse * pool.base
    year.credited_base = base
    year.dynamic_lapse_rate = lapsing / max(base, SMALLEST_BASE)
    for segment in range(len(book.posted)):
        if segment != UNIT_LINKED:
            paid = book.posted[segment]
            paid_out += benefits(paid) + paid.switches
            costs += paid.expenses + paid.overheads + paid.commissions
            year.premiums += paid.premiums
            year.exit_interest += paid.exit_interest
            year.exit_fees += paid.exit_fees
            year.loadings += paid.loadings
            year.euro_fees += paid.fees
    released = fund.sheet.reserves + year.premiums + year.exit_interest - paid_out - principal
    year.underwriting_margin = released - year.loadings
    year.exit_interest += year.exit_interest_to_date
    year.euro_fees += year.fees_to_date
    year.exit_fees += year.fees_to_date
    year.technical_result = released + year.euro_fees - costs - year.expenses_to_date
    fund.sheet.reserves = principal


@inlined
def close_reserves(fund: Fund, at_year_end: Flows) -> None:
    fund.sheet.reserves += fund.year.credited - at_year_end.social_levies - at_year_end.maturities


@inlined
def share_of_gains(reserves: Lanes, fund: Fund, pots: Records, rules: Rules) -> Lanes:
    """What the holders of these last reserves take of the gains on assets at cost.

    The gains on the shareholders' part of the assets are theirs, as its income is.
    """
    share = rules.terminal_share_of_gains * max(0.0, shared_gains(fund, pots))
    return where(reserves > SMALLEST_BASE, share, 0.0)


@inlined
def pay_bonus(amount: Lanes, deflator: Lanes, book: Liabilities, rules: Rules) -> None:
    for segment in range(len(rules.share_of_euro_reserves)):
        paid = amount * rules.share_of_euro_reserves[segment]
        book.pending[END, segment].terminal_bonus += paid
        book.discretionary[segment].terminal_bonus += paid * deflator


@inlined
def pay_last_contracts(fund: Fund, pots: Records, book: Liabilities, rules: Rules) -> None:
    """If the euro contracts end before the horizon, the last take what they would have there."""
    sheet, year = fund.sheet, fund.year
    ended = sheet.reserves <= SMALLEST_BASE
    if anywhere(ended):
        released = release_oldest(sheet.ppe, where(ended, math.inf, 0.0))
        gains = share_of_gains(year.opening_reserves, fund, pots, rules)
        year.ppe_forced_release += released
        year.final_bonus = released + where(ended, gains, 0.0)
        pay_bonus(year.final_bonus, year.deflator, book, rules)


@inlined
def draw_up_profit(fund: Fund, flows: Records) -> Lanes:
    """The year's margins, and their sum before tax."""
    year, savings, units = fund.year, flows[EURO_SAVINGS], flows[UNIT_LINKED]
    year.expenses += year.expenses_to_date
    for segment in range(len(flows)):
        year.expenses += flows[segment].expenses + flows[segment].overheads
        year.commissions += flows[segment].commissions
    year.benefits = benefits(savings) + benefits(flows[ANNUITIES])
    year.surrenders = savings.surrenders + flows[ANNUITIES].surrenders
    year.switches, year.social_levies = savings.switches, savings.social_levies
    year.unit_linked_fees, year.floor_benefits = units.fees, units.floor_benefits
    year.loadings += units.loadings
    costs = units.expenses + units.overheads + units.commissions + units.floor_benefits
    year.unit_linked_result = units.fees + units.loadings - costs
    ppe_change = year.ppe_allocation + year.legal_top_up - year.ppe_release
    ppe_change -= year.ppe_forced_release + year.ppe_cap_release
    year.financial_margin = (
        year.financial_income
        + year.realised_gains
        - year.realised_losses
        + year.shareholders_gains
        - (year.credited + year.exit_interest + year.euro_fees)
        - (ppe_change + year.final_bonus)
    )
    margins = year.financial_margin + year.underwriting_margin + year.loadings - year.floor_benefits
    costs = year.expenses + year.commissions + year.debt_interest
    return margins + year.euro_fees + year.unit_linked_fees - costs


@inlined
def pay_tax_and_dividend(profit: Lanes, fund: Fund, rules: Rules, deflator: Lanes) -> None:
    """Losses stay in equity: shareholders add nothing."""
    sheet, year = fund.sheet, fund.year
    # Notional tax comes back from the capitalisation reserve, whose movements are then taxed.
    notional = year.capitalisation_transfer * rules.notional_tax
    taxed_transfer = year.capitalisation_transfer if rules.notional_tax > 0.0 else 0.0
    year.taxable_profit = profit + taxed_transfer
    taxable = year.taxable_profit - sheet.tax_losses
    sheet.tax_losses = max(0.0, -taxable)
    tax_paid = rules.corporate_tax * max(0.0, taxable)
    year.tax = tax_paid - notional
    year.net_result = profit - year.tax
    sheet.equity += year.net_result
    year.dividend = rules.dividend_share * max(0.0, min(year.net_result, sheet.equity))
    if rules.equity_cap < math.inf:
        kept = rules.equity_cap * max(0.0, sheet.reserves + total_ppe(sheet.ppe))
        year.dividend = max(year.dividend, sheet.equity - kept)
    sheet.equity -= year.dividend
    sheet.cash -= tax_paid + year.dividend
    year.net_cash_paid += tax_paid + year.dividend
    sheet.paid_in_tax += tax_paid * deflator
    sheet.paid_to_shareholders += year.dividend * deflator
    sheet.profits += year.net_result * deflator


@inlined
def draw_up_balance_sheet(fund: Fund, totals: Totals) -> None:
    sheet, year = fund.sheet, fund.year
    year.bonds, year.equities = sheet.class_value[BONDS], sheet.class_value[EQUITY]
    year.other_investments = invested(fund) + sheet.retained - year.bonds - year.equities
    year.cash = sheet.cash
    year.market_assets = invested(fund) + sheet.retained + sheet.cash + sheet.hedge_book
    year.book_assets = book_assets(fund)
    year.reserves = sheet.reserves
    year.unit_linked_reserves = totals.unit_linked_reserves
    year.policies = totals.policies
    year.ppe = total_ppe(sheet.ppe)
    year.liquidity_reserve = sheet.liquidity_reserve
    year.liquidity_deferral = sheet.liquidity_deferral
    year.capitalisation_reserve = sheet.capitalisation_reserve
    year.debts = sheet.debts
    year.equity = sheet.equity


@compiled
def settle(
    fund: Fund,
    pots: Records,
    book: Liabilities,
    rules: Rules,
    promises: Records,
    opening_reserve: Lanes,
) -> None:
    """At the horizon policyholders take their reserves, the PPE and a share of the gains at cost.

    Debts are repaid. Shareholders take the rest, or make up for it. `opening_reserve` is the
    capitalisation reserve that they began with, which is no profit.
    """
    sheet, year, pending = fund.sheet, fund.year, book.pending[END]
    annuities = in_every_lane(0.0)
    for number in range(len(promises)):
        if promises[number].is_annuity:
            pool = book.pools[number]
            annuities += pool.principal + pool.credited_rate * pool.base
    bonus = total_ppe(sheet.ppe) + share_of_gains(sheet.reserves, fund, pots, rules)
    pending[ANNUITIES].terminal_reserves = annuities
    pending[EURO_SAVINGS].terminal_reserves = sheet.reserves - annuities
    pending[UNIT_LINKED].terminal_reserves = book.totals.unit_linked_reserves
    pending[UNIT_LINKED].units_sold = book.totals.unit_linked_reserves
    pay_bonus(bonus, year.deflator, book, rules)
    left = invested(fund) + sheet.retained + sheet.cash - sheet.reserves - bonus - sheet.debts
    sheet.paid_to_creditors += sheet.debts * year.deflator
    year.terminal_result = left - sheet.equity - opening_reserve
    sheet.paid_to_shareholders += left * year.deflator
    sheet.profits += year.terminal_result * year.deflator
