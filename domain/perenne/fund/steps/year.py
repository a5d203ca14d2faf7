"""The fund's year, and the one recurrence that every projection runs."""

from typing import NamedTuple

import numpy as np

from perenne.arrays import Floats
from perenne.compiled.functions import compiled, entry_point, inlined
from perenne.compiled.lanes import WIDTH, LaneArray, Lanes, across, anywhere, where
from perenne.compiled.records import Records, holds_lanes, items
from perenne.fund.steps.assets.bonds import Date, bear_defaults, collect_coupons, mark_bonds
from perenne.fund.steps.assets.hedges import collect_hedges
from perenne.fund.steps.assets.holdings import grow_holdings, realise_automatic_gains
from perenne.fund.steps.assets.impairment import take_back_impairment
from perenne.fund.steps.assets.rebalancing import execute_orders, meet_deficit, rebalance
from perenne.fund.steps.closing import (
    charge_investment_expenses,
    close_reserves,
    draw_up_balance_sheet,
    draw_up_income,
    draw_up_profit,
    pay_last_contracts,
    pay_tax_and_dividend,
    serve_debts,
    settle,
)
from perenne.fund.steps.contracts.groups import (
    advance_contracts,
    credit_contracts,
    open_pools,
)
from perenne.fund.steps.contracts.savings_costs import keep_costs
from perenne.fund.steps.inputs import EURO_SAVINGS, Contracts, Market, Plan, Rules
from perenne.fund.steps.ledger import clear, close_ledger, post
from perenne.fund.steps.market import read_market
from perenne.fund.steps.profit_sharing.sharing import measure_policyholders_share, share_profits
from perenne.fund.steps.reserves import update_asset_reserves
from perenne.fund.steps.state import END, MIDDLE, START, Explanation, Fund, Liabilities, Step, Today

LANE_NUMBERS = np.arange(WIDTH, dtype=np.float64)


class Model(NamedTuple):
    """Everything that the scenarios of one projection share."""

    rules: Rules
    calendar: Records
    contracts: Contracts
    plan: Plan
    market: Market
    exits_at_once: bool
    """Whether a mass lapse is pending at the opening date."""
    reserves_leaving: float
    """The euro reserves that it takes away."""
    settles: bool
    """Whether the last year ends with the final settlement, or leaves a going concern."""
    explain: bool


@holds_lanes
class State(NamedTuple):
    """What one thread works on. The last axis of the two outputs runs over all the scenarios."""

    memory: LaneArray
    """In which the next four lie."""
    fund: Fund
    book: Liabilities
    today: Today
    growth: LaneArray
    closing_sheets: LaneArray
    """By item of `Sheet`."""
    history: LaneArray
    """By item of `Accounts` and year, filled when explaining."""


@inlined
def collect_income(fund: Fund, model: Model, step: Step, date: Date) -> None:
    """Age the assets to the end of the step. Floating coupons follow the return on cash."""
    sheet, plan = fund.sheet, model.plan
    rate = step.today.start_deflator / step.today.end_deflator - 1.0
    fund.year.cash_interest += rate * sheet.cash
    fund.year.bond_income += rate * sheet.floating_nominal
    sheet.cash += rate * (sheet.cash + sheet.floating_nominal)
    grow_holdings(fund, plan.pots, step)
    if step.closes_year:
        price_index = across(model.market.inflation[date.number], step.first)
        if len(model.market.survival) > 0:
            bear_defaults(fund, plan, model.market, date, step.first)
        collect_coupons(fund, plan, price_index, date)
        mark_bonds(fund, plan, model.market, date, step.first)
        collect_hedges(fund, model.market, step)
        realise_automatic_gains(fund, plan.pots)


@compiled
def manage_assets(
    due: Lanes, fund: Fund, plan: Plan, rules: Rules, market: Market, date: Date, first: int
) -> None:
    """Meet any deficit, counting what is `due`, and rebalance if this is a date for it.

    Both give orders, of which only the net is traded: nothing is sold and bought back.
    """
    rebalances = date.number > 0 and date.number % rules.steps_between_rebalancings == 0
    if not rebalances and not anywhere(fund.sheet.cash < due):
        return
    at_year_end = date.number > 0 and date.elapsed == 0.0
    if not at_year_end:
        mark_bonds(fund, plan, market, date, first)
    meet_deficit(due, fund, plan, rules, date)
    if rebalances:
        rebalance(
            rules.method if at_year_end else rules.interim_method, due, fund, plan, rules, date
        )
    execute_orders(at_year_end and rules.steers_sectors, fund, plan, rules, date)


@inlined
def open_year(model: Model, fund: Fund, book: Liabilities, step: Step) -> None:
    """The first year's accounts open with what was earned to date."""
    if step.number > 0:
        clear(fund.year)
    if model.rules.impaired_below > 0.0:
        take_back_impairment(fund, model.rules.impaired_below)
    leaving = model.reserves_leaving if step.number == 0 else 0.0
    fund.year.opening_reserves = fund.sheet.reserves - leaving
    expected_rate = across(model.market.expected_rate[step.year], step.first)
    open_pools(model.contracts, book, expected_rate, step)


@inlined
def project_step(
    model: Model, fund: Fund, book: Liabilities, sums: Explanation, step: Step
) -> None:
    """Assets earn, contracts pay and are paid, and the fund trades."""
    rules, plan, market, today = model.rules, model.plan, model.market, step.today
    years, steps = divmod(step.number + 1, rules.steps_per_year)
    date = Date(step.number + 1, years, steps * step.length)
    read_market(market, model.calendar[step.number], step)
    if step.number == 0 and model.exits_at_once:
        post(START, today.start_deflator, today.start_deflator, fund, book, sums, step)
        opening = Date(step.number, step.year, 0.0)
        manage_assets(book.totals.maturing, fund, plan, rules, market, opening, step.first)

    collect_income(fund, model, step, date)
    serve_debts(fund, model.calendar[step.number], step)
    advance_contracts(model.contracts, book, sums, rules, model.calendar[step.number], step)
    if step.closes_year:
        charge_investment_expenses(fund, book, rules, step)
    has_annuities = len(model.contracts.groups) > model.contracts.savings_groups
    if has_annuities:
        post(START, today.start_deflator, today.end_deflator, fund, book, sums, step)
    post(MIDDLE, today.middle_deflator, today.end_deflator, fund, book, sums, step)
    if has_annuities or step.closes_year:
        post(END, today.end_deflator, today.end_deflator, fund, book, sums, step)
    manage_assets(book.totals.maturing, fund, plan, rules, market, date, step.first)


@inlined
def close_year(model: Model, fund: Fund, book: Liabilities, sums: Explanation, step: Step) -> None:
    """Share the profits, credit the contracts and close the accounts."""
    rules, market, contracts = model.rules, model.market, model.contracts
    deflator = fund.year.deflator = step.today.end_deflator
    fund.year.reference_rate = across(market.reference_rate[step.year + 1], step.first)
    fund.year.expected_rate = across(market.expected_rate[step.year + 1], step.first)
    mean_rate = across(market.mean_reference_rate[step.year + 1], step.first)
    calendar = model.calendar[step.number]
    measure_policyholders_share(fund, book.posted, calendar.other_funding)
    update_asset_reserves(fund, rules)
    draw_up_income(fund, book)
    share_profits(fund, mean_rate, calendar, rules, model.plan.pots, contracts.promises, book.pools)
    credit_contracts(contracts, book, sums, step)
    close_reserves(fund, book.pending[END, EURO_SAVINGS])
    pay_last_contracts(fund, model.plan.pots, book, rules)
    post(END, deflator, deflator, fund, book, sums, step)
    pay_tax_and_dividend(draw_up_profit(fund, book.posted), fund, rules, deflator)


@inlined
def draw_up_accounts(
    model: Model, state: State, sums: Explanation, opening_reserve: Lanes, step: Step
) -> None:
    """At the horizon they show the final settlement, before it is paid."""
    fund, book = state.fund, state.book
    if step.is_last:
        settle(fund, model.plan.pots, book, model.rules, model.contracts.promises, opening_reserve)
    if step.explain:
        draw_up_balance_sheet(fund, book.totals)
        keep(items(fund.year), state.history[:, step.year, step.first // WIDTH])
    if step.is_last:
        post(END, fund.year.deflator, fund.year.deflator, fund, book, sums, step)
    close_ledger(fund, book, sums, step)


@inlined
def project_scenarios(model: Model, state: State, sums: Explanation, first: int) -> None:
    """Carry the scenarios from `first` on, one in each lane, to the horizon."""
    rules, fund, book = model.rules, state.fund, state.book
    steps, length = len(model.calendar), 1.0 / rules.steps_per_year
    opening_reserve = fund.sheet.capitalisation_reserve
    for number in range(steps):
        year, done = divmod(number, rules.steps_per_year)
        step = Step(
            number=number,
            year=year,
            length=length,
            elapsed=done * length,
            remaining=(rules.steps_per_year - done) * length,
            closes_year=done + 1 == rules.steps_per_year,
            is_last=model.settles and number + 1 == steps,
            explain=model.explain,
            expense_shock=model.calendar[number].expense_shock,
            overheads_per_policy=model.calendar[number].overheads_per_policy,
            first=first,
            today=state.today,
            growth=state.growth,
        )
        if done == 0:
            open_year(model, fund, book, step)
        project_step(model, fund, book, sums, step)
        if step.closes_year:
            close_year(model, fund, book, sums, step)
            draw_up_accounts(model, state, sums, opening_reserve, step)
        if step.explain:
            keep_costs(model.contracts, book, sums, step)


@inlined
def keep(values: LaneArray, output: LaneArray) -> None:
    for item in range(len(values)):
        output[item] = values[item]


@entry_point
def project_block(
    model: Model, opening: Floats, state: State, sums: Explanation, start: int, stop: int
) -> None:
    """Project the scenarios from `start` to `stop`, each from the same `opening` memory."""
    for first in range(start, stop, WIDTH):
        keep(opening, state.memory)
        state.today.weight = where(across(LANE_NUMBERS, 0) < 1.0 * (stop - first), 1.0, 0.0)
        project_scenarios(model, state, sums, first)
        keep(items(state.fund.sheet), state.closing_sheets[:, first // WIDTH])
