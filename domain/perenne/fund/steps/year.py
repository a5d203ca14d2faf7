"""The fund's year, and the one recurrence that every projection runs."""

from collections.abc import Callable
from typing import NamedTuple

from perenne.compiled import Records, compiled, entry_point, inlined
from perenne.fund.steps.bonds import Date, collect_coupons, mark_bonds
from perenne.fund.steps.closing import (
    charge_investment_expenses,
    draw_up_balance_sheet,
    draw_up_income,
    draw_up_result,
    pay_last_contracts,
    settle,
)
from perenne.fund.steps.contracts import (
    advance_contracts,
    credit_contracts,
    read_market,
    set_dynamic_lapses,
)
from perenne.fund.steps.holdings import grow_holdings, realise_automatic_gains, steer_to_weights
from perenne.fund.steps.inputs import EQUITY, Contracts, Market, Plan, Rules
from perenne.fund.steps.ledger import close_ledger, post
from perenne.fund.steps.profit_sharing import share_profits
from perenne.fund.steps.rebalancing import meet_deficit, rebalance
from perenne.fund.steps.reserves import update_asset_reserves
from perenne.fund.steps.state import (
    END,
    MIDDLE,
    START,
    Fund,
    Funds,
    Ledger,
    Liabilities,
    Step,
    Today,
)


class Model(NamedTuple):
    """Everything that the blocks of one projection share."""

    rules: Rules
    calendar: Records
    contracts: Contracts
    plan: Plan
    market: Market
    blank_accounts: Records
    exits_at_once: bool
    """Whether a mass lapse is pending at the opening date."""
    reserves_leaving: float
    """The euro reserves that it takes away."""
    cash_lost: float
    """By a shock. It is a loss of the first year, which policyholders may share."""
    settles: bool
    """Whether the last year ends with the final settlement, or leaves a going concern."""
    explain: bool


class Block(NamedTuple):
    first: int
    book: Liabilities
    ledger: Ledger
    funds: Funds


@inlined
def each_fund(action: Callable[..., None], funds: Funds, step: Step, *arguments: object) -> None:
    """Take one action in each scenario of the block."""
    for s in range(step.lanes):
        sheet, year = funds.sheets[s], funds.accounts[s]
        action(Fund(sheet, year, funds.rungs[s], funds.holdings[s], s, step.first + s), *arguments)


@compiled
def collect_income(fund: Fund, model: Model, step: Step, date: Date) -> None:
    """Age the assets to the end of the step. Floating coupons follow the return on cash."""
    deflator, sheet = model.market.deflator, fund.sheet
    rate = deflator[step.number, fund.scenario] / deflator[date.number, fund.scenario] - 1.0
    fund.year.cash_interest += rate * sheet.cash
    fund.year.bond_income += rate * sheet.floating_nominal
    sheet.cash += rate * (sheet.cash + sheet.floating_nominal)
    grow_holdings(fund, model.plan, model.market, step)
    if step.closes_year:
        collect_coupons(fund, model.plan, model.rules, model.market, date)
        mark_bonds(fund, model.plan, model.rules, model.market, date)
        realise_automatic_gains(fund, model.plan)


@compiled
def manage_assets(fund: Fund, model: Model, today: Today, date: Date) -> None:
    """Meet any deficit, then rebalance if this is a date for it."""
    rules, plan, market, due = model.rules, model.plan, model.market, today.maturing[fund.lane]
    rebalances = date.number > 0 and date.number % rules.steps_between_rebalancings == 0
    if not rebalances and fund.sheet.cash >= due:
        return
    at_year_end = date.number > 0 and date.elapsed == 0.0
    if not at_year_end:
        mark_bonds(fund, plan, rules, market, date)
    meet_deficit(due, fund, plan, rules, market, date)
    if rebalances:
        method = rules.method if at_year_end else rules.interim_method
        rebalance(method, due, fund, plan, rules, market, date)
    if at_year_end and rules.steers_sectors:
        steer_to_weights(EQUITY, fund, plan, date.years)


@compiled
def open_year(model: Model, block: Block, step: Step) -> None:
    funds = block.funds
    for s in range(step.lanes):
        funds.accounts[s] = model.blank_accounts[0]
        funds.accounts[s].opening_reserves = funds.sheets[s].reserves
        if step.number == 0:
            funds.accounts[s].opening_reserves -= model.reserves_leaving
            funds.accounts[s].cash_interest -= model.cash_lost
    set_dynamic_lapses(model.contracts, block.book, model.rules, model.market, step)


@compiled
def project_step(model: Model, block: Block, step: Step) -> None:
    """Assets earn, contracts pay and are paid, and the fund trades."""
    book, ledger, funds, today = block.book, block.ledger, block.funds, block.book.today
    rules, market, calendar = model.rules, model.market, model.calendar[step.number]
    years, steps = divmod(step.number + 1, rules.steps_per_year)
    date = Date(step.number + 1, years, steps * step.length)
    read_market(today, market, calendar, step)
    if step.number == 0 and model.exits_at_once:
        post(START, today.start_deflator, today.start_deflator, book, ledger, funds, step)
        each_fund(manage_assets, funds, step, model, today, Date(step.number, step.year, 0.0))

    each_fund(collect_income, funds, step, model, step, date)
    advance_contracts(model.contracts, book, ledger, rules, calendar, market, step)
    if step.closes_year:
        each_fund(charge_investment_expenses, funds, step, rules, book, step.expense_shock)
    has_annuities = len(model.contracts.groups) > model.contracts.savings_groups
    if has_annuities:
        post(START, today.start_deflator, today.end_deflator, book, ledger, funds, step)
    post(MIDDLE, today.middle_deflator, today.end_deflator, book, ledger, funds, step)
    if has_annuities or step.closes_year:
        post(END, today.end_deflator, today.end_deflator, book, ledger, funds, step)
    each_fund(manage_assets, funds, step, model, today, date)


@compiled
def set_credited_rates(fund: Fund, model: Model, pools: Records, flows: Records, year: int) -> None:
    rules, market, contracts = model.rules, model.market, model.contracts
    fund.year.reference_rate = market.reference_rate[year + 1, fund.scenario]
    update_asset_reserves(fund, rules)
    draw_up_income(fund, pools, flows)
    mean_rate = market.mean_reference_rate[year + 1, fund.scenario]
    share_profits(fund, mean_rate, rules, model.plan, contracts.promises, pools)


@compiled
def record_year(fund: Fund, today: Today, history: Records, year: int) -> None:
    draw_up_balance_sheet(fund, today)
    history[year, fund.scenario] = fund.year


@compiled
def close_year(model: Model, block: Block, step: Step, opening_reserve: float) -> None:
    """Share the profits, credit the contracts and close the accounts."""
    book, ledger, funds, today = block.book, block.ledger, block.funds, block.book.today
    rules, contracts = model.rules, model.contracts
    each_fund(set_credited_rates, funds, step, model, book.pools, ledger.year, step.year)
    each_fund(pay_last_contracts, funds, step, rules, book)
    credit_contracts(contracts, book, step)
    post(END, today.end_deflator, today.end_deflator, book, ledger, funds, step)
    each_fund(draw_up_result, funds, step, rules, ledger.year, today)
    if step.is_last:
        each_fund(settle, funds, step, rules, contracts.promises, book, opening_reserve)
    if step.explain:
        each_fund(record_year, funds, step, today, funds.history, step.year)
    if step.is_last:
        post(END, today.end_deflator, today.end_deflator, book, ledger, funds, step)
    close_ledger(ledger, step)


@entry_point
def project_block(model: Model, block: Block) -> None:
    """Carry one block of scenarios from the opening date to the horizon, where it may settle."""
    rules, funds = model.rules, block.funds
    steps, lanes, length = len(model.calendar), len(funds.sheets), 1.0 / rules.steps_per_year
    opening_reserve = funds.sheets[0].capitalisation_reserve
    for number in range(steps):
        year, done = divmod(number, rules.steps_per_year)
        closes_year = done + 1 == rules.steps_per_year
        is_last = model.settles and number + 1 == steps
        step = Step(
            number,
            year,
            length,
            done * length,
            closes_year,
            is_last,
            lanes,
            block.first,
            model.explain,
            model.calendar[number].expense_shock,
        )
        if done == 0:
            open_year(model, block, step)
        project_step(model, block, step)
        if closes_year:
            close_year(model, block, step, opening_reserve)
