"""Amortising bonds (Code des assurances, R343-9), held in a nominal and an indexed ladder."""

from typing import NamedTuple

from perenne.compiled import compiled, inlined
from perenne.fund.steps.inputs import BONDS, HIGHEST_GAIN, PRO_RATA, TIE, Market, Plan, Rules
from perenne.fund.steps.state import Fund, Rung
from perenne.portfolio.ladders import INDEXED, NOMINAL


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


@compiled
def collect_coupons(fund: Fund, plan: Plan, rules: Rules, market: Market, date: Date) -> None:
    """At a year-end. Redemptions pass through income, and `mark_bonds` takes them out again."""
    for ladder in range(len(plan.longest)):
        received = fund.rungs[ladder, date.years].redemption
        for maturity in range(date.years, last_maturity(ladder, plan, rules, date) + 1):
            received += fund.rungs[ladder, maturity].coupon
        if ladder == INDEXED:
            received *= market.inflation[date.number, fund.scenario]
        fund.sheet.cash += received
        fund.year.bond_income += received


@compiled
def mark_bonds(fund: Fund, plan: Plan, rules: Rules, market: Market, date: Date) -> None:
    """Bring market and book values up to date. The change in book value is income."""
    prices = market.zero_coupon[date.number, fund.scenario]
    value = book = floating = 0.0
    for ladder in range(len(plan.longest)):
        index = market.inflation[date.number, fund.scenario] if ladder == INDEXED else 1.0
        annuity = 0.0
        for maturity in range(date.years + 1, last_maturity(ladder, plan, rules, date) + 1):
            rung, term = fund.rungs[ladder, maturity], maturity - date.years - 1
            price = prices[term]
            if ladder == INDEXED:
                price *= index * market.inflation_forward[date.number, term]
            annuity += price
            premium = rung.opening_share * plan.amortisation[date.number, ladder, maturity]
            rung.value = rung.coupon * annuity + rung.redemption * price
            rung.value += rung.floating * (1.0 - price)
            rung.book = index * (rung.redemption + premium + rung.coupon * date.elapsed)
            value += rung.value
            book += rung.book
            floating += rung.floating
    fund.year.bond_income += book - fund.sheet.bond_book
    fund.sheet.bond_book = book
    fund.sheet.class_value[BONDS] = value
    fund.sheet.floating_nominal = floating


@compiled
def buy_bonds(amount: float, fund: Fund, rules: Rules, market: Market, date: Date) -> None:
    """Buy risk-free bonds at par, plus the coupon accrued."""
    prices = market.zero_coupon[date.number, fund.scenario]
    annuity = 0.0
    for term in range(rules.reinvestment_term):
        annuity += prices[term]
    coupon = (1.0 - prices[rules.reinvestment_term - 1]) / (annuity - date.elapsed)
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
def sell_share(rung: Rung, share: float, fund: Fund) -> None:
    proceeds, book = share * rung.value, share * rung.book
    fund.sheet.cash += proceeds
    fund.sheet.class_value[BONDS] -= proceeds
    fund.sheet.bond_book -= book
    fund.sheet.floating_nominal -= share * rung.floating
    fund.year.bond_sale_result += proceeds - book
    kept = 1.0 - share
    rung.coupon *= kept
    rung.redemption *= kept
    rung.floating *= kept
    rung.opening_share *= kept
    rung.value *= kept
    rung.book *= kept


@compiled
def sell_bonds(amount: float, fund: Fund, plan: Plan, rules: Rules, date: Date) -> None:
    """Sell this much market value, or all there is. Bonds of one rung are sold alike."""
    order, held = rules.sale_order[BONDS], fund.sheet.class_value[BONDS]
    if held <= 0.0:
        return
    if order == PRO_RATA or amount >= held:
        for ladder in range(len(plan.longest)):
            for maturity in range(date.years + 1, last_maturity(ladder, plan, rules, date) + 1):
                sell_share(fund.rungs[ladder, maturity], min(1.0, amount / held), fund)
        return
    while amount > 0.0:
        best, chosen = -1e300, (-1, -1)
        for ladder in range(len(plan.longest)):
            for maturity in range(date.years + 1, last_maturity(ladder, plan, rules, date) + 1):
                rung = fund.rungs[ladder, maturity]
                if rung.value > 0.0:
                    rank = -rung.book / rung.value if order == HIGHEST_GAIN else -1.0 * maturity
                    if rank > best + TIE:
                        best, chosen = rank, (ladder, maturity)
        if chosen[0] < 0:
            return
        rung = fund.rungs[chosen]
        sold = min(amount, rung.value)
        sell_share(rung, sold / rung.value, fund)
        amount -= sold
