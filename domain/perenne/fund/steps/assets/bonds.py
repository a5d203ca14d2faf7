"""Amortising bonds (Code des assurances, R343-9), in three ladders: fixed, indexed, floating."""

import math
from typing import NamedTuple

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, across, anywhere, in_every_lane, ratio, where
from perenne.fund.steps.inputs import BONDS, HIGHEST_GAIN, PRO_RATA, TIE, Market, Plan, Rules
from perenne.fund.steps.state import Fund, Rung
from perenne.portfolio.assets.ladders import FLOATING, INDEXED, NOMINAL


class Date(NamedTuple):
    """A point of the grid."""

    number: int
    years: int
    """Whole years since the opening."""
    elapsed: float
    """The share of the current year."""


@inlined
def last_maturity(ladder: int, plan: Plan, rules: Rules, date: Date) -> int:
    bought = date.years + rules.reinvestment_term if ladder == NOMINAL else 0
    return max(plan.longest[ladder], bought)


@inlined
def collect_coupons(fund: Fund, plan: Plan, rules: Rules, price_index: Lanes, date: Date) -> None:
    """At a year-end. Redemptions pass through income, and `mark_bonds` takes them out again."""
    for ladder in range(len(plan.longest)):
        received = fund.rungs[ladder, date.years].redemption
        for maturity in range(date.years, last_maturity(ladder, plan, rules, date) + 1):
            received += fund.rungs[ladder, maturity].coupon
        if ladder == INDEXED:
            received *= price_index
        fund.sheet.cash += received
        fund.year.bond_income += received


@compiled
def mark_bonds(
    fund: Fund, plan: Plan, rules: Rules, market: Market, date: Date, first: int
) -> None:
    """Bring market and book values up to date. The change in book value is income."""
    last = max(last_maturity(NOMINAL, plan, rules, date), max(plan.longest))
    for term in range(last - date.years):
        fund.prices[term] = across(market.zero_coupon[date.number, term], first)
    price_index = across(market.inflation[date.number], first)
    value = book = floating = in_every_lane(0.0)
    for ladder in range(len(plan.longest)):
        index = price_index if ladder == INDEXED else in_every_lane(1.0)
        annuity = in_every_lane(0.0)
        for maturity in range(date.years + 1, last_maturity(ladder, plan, rules, date) + 1):
            rung, term = fund.rungs[ladder, maturity], maturity - date.years - 1
            price = fund.prices[term]
            if ladder == INDEXED:
                price *= index * market.inflation_forward[date.number, term]
            annuity += price
            premium = rung.opening_share * plan.amortisation[date.number, ladder, maturity]
            worth = rung.coupon * annuity + rung.redemption * price + rung.floating * (1.0 - price)
            booked = index * (rung.redemption + premium + rung.coupon * date.elapsed)
            value, book, floating = value + worth, book + booked, floating + rung.floating
            rung.value, rung.book = worth, booked
    fund.year.bond_income += book - fund.sheet.bond_book
    fund.sheet.bond_book = book
    fund.sheet.class_value[BONDS] = value
    fund.sheet.floating_nominal = floating


@inlined
def buy_bonds(amount: Lanes, fund: Fund, rules: Rules, date: Date) -> None:
    """Buy risk-free bonds at par, plus the coupon accrued."""
    annuity = in_every_lane(0.0)
    for term in range(rules.reinvestment_term):
        annuity += fund.prices[term]
    coupon = (1.0 - fund.prices[rules.reinvestment_term - 1]) / (annuity - date.elapsed)
    nominal = amount / (1.0 + coupon * date.elapsed)
    rung = fund.rungs[NOMINAL, date.years + rules.reinvestment_term]
    rung.redemption += nominal
    rung.coupon += nominal * coupon
    rung.value += amount
    rung.book += amount
    fund.sheet.bond_book += amount
    fund.sheet.class_value[BONDS] += amount
    fund.sheet.cash -= amount


@inlined
def sell_share(ladder: int, rung: Rung, share: Lanes, fund: Fund) -> None:
    proceeds, book = share * rung.value, share * rung.book
    fund.sheet.cash += proceeds
    fund.sheet.class_value[BONDS] -= proceeds
    fund.sheet.bond_book -= book
    fund.sheet.floating_nominal -= share * rung.floating
    fund.year.bond_sale_result += proceeds - book
    if ladder == FLOATING:
        fund.year.floating_sale_result += proceeds - book
    kept = 1.0 - share
    rung.coupon *= kept
    rung.redemption *= kept
    rung.floating *= kept
    rung.opening_share *= kept
    rung.value *= kept
    rung.book *= kept


@inlined
def place_of(ladder: int, maturity: int) -> float:
    """A number for each rung."""
    return maturity + 0.25 * ladder


@inlined
def first_to_sell(fund: Fund, plan: Plan, rules: Rules, date: Date) -> Lanes:
    """The `place_of` the shortest rung or of that with the highest gain; -1 if none is left."""
    best, chosen = in_every_lane(-math.inf), in_every_lane(-1.0)
    by_gain = rules.sale_order[BONDS] == HIGHEST_GAIN
    for ladder in range(len(plan.longest)):
        for maturity in range(date.years + 1, last_maturity(ladder, plan, rules, date) + 1):
            rung = fund.rungs[ladder, maturity]
            rank = -rung.book / rung.value if by_gain else in_every_lane(-1.0 * maturity)
            is_better = (rung.value > 0.0) & (rank > best + TIE)
            best = where(is_better, rank, best)
            chosen = where(is_better, place_of(ladder, maturity), chosen)
    return chosen


@compiled
def sell_bonds(amount: Lanes, fund: Fund, plan: Plan, rules: Rules, date: Date) -> None:
    """Sell this much market value, or all there is. Bonds of one rung are sold alike."""
    held = fund.sheet.class_value[BONDS]
    share, one_by_one = min(1.0, ratio(amount, held)), in_every_lane(0.0)
    if rules.sale_order[BONDS] != PRO_RATA:
        one_by_one, share = where(amount < held, amount, 0.0), where(amount < held, 0.0, share)
    if anywhere(share > 0.0):
        for ladder in range(len(plan.longest)):
            for maturity in range(date.years + 1, last_maturity(ladder, plan, rules, date) + 1):
                sell_share(ladder, fund.rungs[ladder, maturity], share, fund)
    while anywhere(one_by_one > 0.0):
        chosen = first_to_sell(fund, plan, rules, date)
        one_by_one = where(chosen >= 0.0, one_by_one, 0.0)
        for ladder in range(len(plan.longest)):
            for maturity in range(date.years + 1, last_maturity(ladder, plan, rules, date) + 1):
                rung, is_chosen = fund.rungs[ladder, maturity], chosen == place_of(ladder, maturity)
                if anywhere(is_chosen):
                    sold = where(is_chosen, min(one_by_one, rung.value), 0.0)
                    sell_share(ladder, rung, ratio(sold, rung.value), fund)
                    one_by_one -= sold
