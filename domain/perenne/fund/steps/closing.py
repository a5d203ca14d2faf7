"""One scenario's accounts: income, the technical result, profit, tax and the final settlement."""

import math

from perenne.compiled import Records, compiled, inlined
from perenne.fund.steps.holdings import unrealised_gains
from perenne.fund.steps.inputs import (
    ANNUITIES,
    BONDS,
    EQUITY,
    EURO_SAVINGS,
    GUARANTEES_ONLY,
    UNIT_LINKED,
    Rules,
)
from perenne.fund.steps.profit_sharing import SMALLEST_BASE
from perenne.fund.steps.rebalancing import invested
from perenne.fund.steps.reserves import release_oldest, total_ppe
from perenne.fund.steps.state import END, Flows, Fund, Liabilities, Today


@inlined
def book_assets(fund: Fund) -> float:
    total = fund.sheet.cash + fund.sheet.bond_book
    for number in range(len(fund.holdings)):
        total += fund.holdings[number].book
    return total


@inlined
def benefits(flows: Flows, s: int) -> float:
    return float(flows.deaths[s] + flows.surrenders[s] + flows.maturities[s] + flows.annuities[s])


@compiled
def charge_investment_expenses(fund: Fund, rules: Rules, book: Liabilities, shock: float) -> None:
    """Those on policyholders' provisions enter the best estimate; shareholders bear the rest."""
    sheet, year = fund.sheet, fund.year
    provisions = year.opening_reserves + total_ppe(sheet.ppe)
    assets = provisions + max(
        0.0, sheet.equity + sheet.capitalisation_reserve + sheet.liquidity_reserve
    )
    if assets <= SMALLEST_BASE:
        return
    income = max(0.0, year.bond_income + year.dividends_and_rents + year.cash_interest)
    turnover_tax = 0.0 if rules.policy == GUARANTEES_ONLY else rules.turnover_tax * income
    year.investment_expenses = shock * rules.investment_expense * assets + turnover_tax
    shared = year.investment_expenses * provisions / assets
    for segment in range(len(rules.share_of_euro_reserves)):
        flows = book.pending[END, segment]
        flows.investment_expenses[fund.lane] += shared * rules.share_of_euro_reserves[segment]
    own = year.investment_expenses - shared
    sheet.cash -= own
    sheet.paid_in_own_expenses += own * book.today.end_deflator[fund.lane]
    year.net_cash_paid += own


@compiled
def draw_up_income(fund: Fund, pools: Records, flows: Records) -> None:
    """The financial and the technical account of the general fund, before profit sharing."""
    year, s = fund.year, fund.lane
    year.financial_income = (
        year.bond_income
        + year.dividends_and_rents
        + year.cash_interest
        + year.automatic_gains
        + year.trading_gains
        + (year.bond_sale_result - year.capitalisation_transfer)
        - year.liquidity_charge
        - year.investment_expenses
    )
    principal = lapsing = 0.0
    for number in range(len(pools)):
        base = pools[number].base[s]
        principal += pools[number].principal[s]
        lapsing += pools[number].dynamic_lapse[s] * base
        year.credited_base += base
    year.dynamic_lapse_rate = lapsing / max(year.credited_base, SMALLEST_BASE)
    paid_out = costs = 0.0
    for segment in range(len(flows)):
        if segment != UNIT_LINKED:
            paid = flows[segment]
            paid_out += benefits(paid, s) + paid.switches[s]
            costs += paid.expenses[s] + paid.overheads[s] + paid.commissions[s]
            year.premiums += paid.premiums[s]
            year.exit_interest += paid.exit_interest[s]
            year.loadings += paid.loadings[s]
            year.euro_fees += paid.fees[s]
    released = fund.sheet.reserves + year.premiums + year.exit_interest - paid_out - principal
    year.underwriting_margin = released - year.loadings
    year.technical_result = released + year.euro_fees - costs
    fund.sheet.reserves = principal


@inlined
def share_of_gains(fund: Fund, rules: Rules) -> float:
    return rules.terminal_share_of_gains * max(0.0, unrealised_gains(fund))


@inlined
def pay_bonus(amount: float, rules: Rules, pending: Records, lane: int) -> None:
    for segment in range(len(pending)):
        pending[segment].terminal_bonus[lane] += amount * rules.share_of_euro_reserves[segment]


@compiled
def pay_last_contracts(fund: Fund, rules: Rules, book: Liabilities) -> None:
    """If the euro contracts end before the horizon, the last take what they would have there."""
    sheet, year = fund.sheet, fund.year
    if sheet.reserves - book.today.maturing[fund.lane] > SMALLEST_BASE:
        return
    year.final_bonus = release_oldest(sheet.ppe, math.inf)
    year.ppe_forced_release += year.final_bonus
    if year.opening_reserves > SMALLEST_BASE:
        year.final_bonus += share_of_gains(fund, rules)
    pay_bonus(year.final_bonus, rules, book.pending[END], fund.lane)


@compiled
def draw_up_result(fund: Fund, rules: Rules, flows: Records, today: Today) -> None:
    """Profit, tax and the dividend. Losses stay in equity: shareholders add nothing."""
    sheet, year, s = fund.sheet, fund.year, fund.lane
    deflator = year.deflator = today.end_deflator[s]
    savings, units = flows[EURO_SAVINGS], flows[UNIT_LINKED]
    sheet.reserves += year.credited - savings.social_levies[s] - savings.maturities[s]
    for segment in range(len(flows)):
        year.expenses += flows[segment].expenses[s] + flows[segment].overheads[s]
        year.commissions += flows[segment].commissions[s]
    year.benefits = benefits(savings, s) + benefits(flows[ANNUITIES], s)
    year.surrenders = savings.surrenders[s] + flows[ANNUITIES].surrenders[s]
    year.switches, year.social_levies = savings.switches[s], savings.social_levies[s]
    year.unit_linked_fees = units.fees[s]
    year.loadings += units.loadings[s]
    ppe_change = year.ppe_allocation + year.legal_top_up - year.ppe_release
    ppe_change -= year.ppe_forced_release + year.ppe_cap_release
    year.financial_margin = (
        year.financial_income
        + year.realised_gains
        - year.realised_losses
        - (year.credited + year.exit_interest + year.euro_fees)
        - (ppe_change + year.final_bonus)
    )
    margins = year.financial_margin + year.underwriting_margin + year.loadings
    profit = margins + year.euro_fees + year.unit_linked_fees - year.expenses - year.commissions

    # Notional tax comes back from the capitalisation reserve, whose movements are then taxed.
    notional = year.capitalisation_transfer * rules.notional_tax
    taxed_transfer = year.capitalisation_transfer if rules.notional_tax > 0.0 else 0.0
    taxable = profit + taxed_transfer - sheet.tax_losses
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


@compiled
def draw_up_balance_sheet(fund: Fund, today: Today) -> None:
    sheet, year = fund.sheet, fund.year
    year.bonds, year.equities = sheet.class_value[BONDS], sheet.class_value[EQUITY]
    year.other_investments = invested(fund) - year.bonds - year.equities
    year.cash = sheet.cash
    year.market_assets = invested(fund) + sheet.cash
    year.book_assets = book_assets(fund)
    year.reserves = sheet.reserves
    year.unit_linked_reserves = today.unit_linked_reserves[fund.lane]
    year.policies = today.policies[fund.lane]
    year.ppe = total_ppe(sheet.ppe)
    year.liquidity_reserve = sheet.liquidity_reserve
    year.capitalisation_reserve = sheet.capitalisation_reserve
    year.equity = sheet.equity


@compiled
def settle(
    fund: Fund, rules: Rules, promises: Records, book: Liabilities, opening_reserve: float
) -> None:
    """At the horizon policyholders take their reserves, the PPE and a share of the gains at cost.

    Shareholders take the rest, or make up for it. `opening_reserve` is the capitalisation
    reserve that they began with, which is no profit.
    """
    sheet, s, pending = fund.sheet, fund.lane, book.pending[END]
    annuities = 0.0
    for number in range(len(promises)):
        if promises[number].is_annuity:
            pool = book.pools[number]
            annuities += pool.principal[s] + pool.credited_rate[s] * pool.base[s]
    bonus = total_ppe(sheet.ppe)
    if sheet.reserves > SMALLEST_BASE:
        bonus += share_of_gains(fund, rules)
    pending[ANNUITIES].terminal_reserves[s] = annuities
    pending[EURO_SAVINGS].terminal_reserves[s] = sheet.reserves - annuities
    pending[UNIT_LINKED].terminal_reserves[s] = book.today.unit_linked_reserves[s]
    pending[UNIT_LINKED].units_sold[s] = book.today.unit_linked_reserves[s]
    pay_bonus(bonus, rules, pending, s)
    left = invested(fund) + sheet.cash - sheet.reserves - bonus
    fund.year.terminal_result = left - sheet.equity - opening_reserve
    sheet.paid_to_shareholders += left * book.today.end_deflator[s]
    sheet.profits += fund.year.terminal_result * book.today.end_deflator[s]
