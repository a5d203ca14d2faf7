"""Amortising bonds (Code des assurances, R343-9), in ladders of fixed, indexed or floating ones."""

import math
from typing import NamedTuple

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import (
    Lanes,
    across,
    anywhere,
    exponential,
    in_every_lane,
    ratio,
    where,
)
from perenne.fund.steps.inputs import (
    BONDS,
    HIGHEST_GAIN,
    NO_CREDIT,
    PRO_RATA,
    TIE,
    Market,
    Plan,
    Purchase,
    Rules,
)
from perenne.fund.steps.state import Fund, Rung
from perenne.portfolio.assets.ladders import FLOATING, INDEXED


class Date(NamedTuple):
    """A point of the grid."""

    number: int
    years: int
    """Whole years since the opening."""
    elapsed: float
    """The share of the current year."""


@inlined
def last_maturity(ladder: int, plan: Plan, date: Date) -> int:
    last: int = max(plan.ladders[ladder].longest, date.years + plan.ladders[ladder].longest_bought)
    return last


@inlined
def scale_flows(rung: Rung, kept: Lanes) -> None:
    rung.coupon *= kept
    rung.redemption *= kept
    rung.floating *= kept
    rung.opening_share *= kept


@compiled
def bear_defaults(fund: Fund, plan: Plan, market: Market, date: Date, first: int) -> None:
    """At a year-end, those beyond what was expected. `mark_bonds` passes them through income."""
    for ladder in range(len(plan.ladders)):
        credit = plan.ladders[ladder].credit
        if credit != NO_CREDIT:
            kept = across(market.survival[date.years, credit], first)
            for maturity in range(date.years, last_maturity(ladder, plan, date) + 1):
                scale_flows(fund.rungs[ladder, maturity], kept)


@inlined
def collect_coupons(fund: Fund, plan: Plan, price_index: Lanes, date: Date) -> None:
    """At a year-end. Redemptions pass through income, and `mark_bonds` takes them out again."""
    for ladder in range(len(plan.ladders)):
        received = fund.rungs[ladder, date.years].redemption
        for maturity in range(date.years, last_maturity(ladder, plan, date) + 1):
            received += fund.rungs[ladder, maturity].coupon
        if plan.ladders[ladder].kind == INDEXED:
            received *= price_index
        fund.sheet.cash += received
        fund.year.bond_income += received


@inlined
def credit_discount(credit: int, term: int, spread: Lanes, market: Market, date: Date) -> Lanes:
    """What the class's spread makes of a price, against the defaults expected at the opening."""
    loadings = market.spread_loadings[date.years, credit, term]
    return exponential(loadings[0] - loadings[1] * spread)


@compiled
def mark_bonds(fund: Fund, plan: Plan, market: Market, date: Date, first: int) -> None:
    """Bring market and book values up to date. The change in book value is income."""
    price_index, one = across(market.inflation[date.number], first), in_every_lane(1.0)
    value = book = floating = in_every_lane(0.0)
    for ladder in range(len(plan.ladders)):
        kind, credit = plan.ladders[ladder].kind, plan.ladders[ladder].credit
        index = price_index if kind == INDEXED else one
        spread = one if credit == NO_CREDIT else across(market.spreads[date.years, credit], first)
        annuity = floating_leg = in_every_lane(0.0)
        earlier = at_risk = one
        for maturity in range(date.years + 1, last_maturity(ladder, plan, date) + 1):
            rung, term = fund.rungs[ladder, maturity], maturity - date.years - 1
            price = across(market.zero_coupon[date.number, term], first)
            if kind == FLOATING:
                # A year's floating coupon is earned before that year's defaults.
                floating_leg, earlier = floating_leg + (earlier - price) * at_risk, price
            if kind == INDEXED:
                price *= index * market.inflation_forward[date.number, term]
            if credit != NO_CREDIT:
                at_risk = credit_discount(credit, term, spread, market, date)
                price *= at_risk
            fund.prices[ladder, term] = price
            annuity += price
            premium = rung.opening_share * plan.amortisation[date.number, ladder, maturity]
            worth = rung.coupon * annuity + rung.redemption * price + rung.floating * floating_leg
            booked = index * (rung.redemption + premium + rung.coupon * date.elapsed)
            value, book, floating = value + worth, book + booked, floating + rung.floating
            rung.value, rung.book = worth, booked
    fund.year.bond_income += book - fund.sheet.bond_book
    fund.sheet.bond_book = book
    fund.sheet.class_value[BONDS] = value
    fund.sheet.floating_nominal = floating


@inlined
def buy_at_par(amount: Lanes, purchase: Purchase, fund: Fund, date: Date) -> None:
    """Plus the coupon accrued. The coupon is net of the defaults that are expected."""
    annuity = in_every_lane(0.0)
    for term in range(purchase.term):
        annuity += fund.prices[purchase.ladder, term]
    coupon = (1.0 - fund.prices[purchase.ladder, purchase.term - 1]) / (annuity - date.elapsed)
    nominal = amount / (1.0 + coupon * date.elapsed)
    rung = fund.rungs[purchase.ladder, date.years + purchase.term]
    rung.redemption += nominal
    rung.coupon += nominal * coupon
    rung.value += amount
    rung.book += amount


@inlined
def buy_bonds(amount: Lanes, fund: Fund, plan: Plan, date: Date) -> None:
    for number in range(len(plan.purchases)):
        buy_at_par(amount * plan.purchases[number].weight, plan.purchases[number], fund, date)
    fund.sheet.bond_book += amount
    fund.sheet.class_value[BONDS] += amount
    fund.sheet.cash -= amount


@inlined
def sell_share(kind: int, rung: Rung, share: Lanes, fund: Fund) -> None:
    proceeds, book = share * rung.value, share * rung.book
    fund.sheet.cash += proceeds
    fund.sheet.class_value[BONDS] -= proceeds
    fund.sheet.bond_book -= book
    fund.sheet.floating_nominal -= share * rung.floating
    fund.year.bond_sale_result += proceeds - book
    if kind == FLOATING:
        fund.year.floating_sale_result += proceeds - book
    kept = 1.0 - share
    scale_flows(rung, kept)
    rung.value *= kept
    rung.book *= kept


@inlined
def place_of(ladder: int, maturity: int) -> float:
    """A number for each rung."""
    return maturity + ladder / 64.0


@inlined
def first_to_sell(fund: Fund, plan: Plan, rules: Rules, date: Date) -> Lanes:
    """The `place_of` the shortest rung or of that with the highest gain; -1 if none is left."""
    best, chosen = in_every_lane(-math.inf), in_every_lane(-1.0)
    by_gain = rules.sale_order[BONDS] == HIGHEST_GAIN
    for ladder in range(len(plan.ladders)):
        for maturity in range(date.years + 1, last_maturity(ladder, plan, date) + 1):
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
        for ladder in range(len(plan.ladders)):
            for maturity in range(date.years + 1, last_maturity(ladder, plan, date) + 1):
                sell_share(plan.ladders[ladder].kind, fund.rungs[ladder, maturity], share, fund)
    while anywhere(one_by_one > 0.0):
        chosen = first_to_sell(fund, plan, rules, date)
        one_by_one = where(chosen >= 0.0, one_by_one, 0.0)
        for ladder in range(len(plan.ladders)):
            for maturity in range(date.years + 1, last_maturity(ladder, plan, date) + 1):
                rung, is_chosen = fund.rungs[ladder, maturity], chosen == place_of(ladder, maturity)
                if anywhere(is_chosen):
                    sold = where(is_chosen, min(one_by_one, rung.value), 0.0)
                    sell_share(plan.ladders[ladder].kind, rung, ratio(sold, rung.value), fund)
                    one_by_one -= sold
