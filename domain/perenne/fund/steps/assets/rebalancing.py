"""Meeting a cash deficit, and steering the assets to their target weights.

Each gives orders by class, and sees the fund as the orders so far would leave it.
"""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, Mask, anywhere, in_every_lane, ratio, where
from perenne.fund.steps.assets.bonds import Date, buy_bonds, sell_bonds
from perenne.fund.steps.assets.holdings import steer_to_weights, trade_class
from perenne.fund.steps.inputs import BONDS, BUY_ONLY, CASH, EQUITY, FULL, TIE, Plan, Rules
from perenne.fund.steps.state import Fund


@inlined
def ordered(asset_class: int, fund: Fund) -> Lanes:
    """The market value of a class once the orders are executed."""
    held = fund.sheet.cash if asset_class == CASH else fund.sheet.class_value[asset_class]
    value: Lanes = held + fund.sheet.orders[asset_class]
    return value


@inlined
def order(asset_class: int, amount: Lanes, fund: Fund) -> None:
    """To buy this much of a class, or to sell it, but no more than is left."""
    amount = max(amount, -max(0.0, ordered(asset_class, fund)))
    fund.sheet.orders[asset_class] += amount
    fund.sheet.orders[CASH] -= amount


@compiled
def execute_orders(steers_sectors: bool, fund: Fund, plan: Plan, rules: Rules, date: Date) -> None:
    """If it `steers_sectors`, each sector of equities goes to its weight in the same trade."""
    orders, value = fund.sheet.orders, fund.sheet.class_value
    if anywhere(orders[BONDS] > 0.0):
        buy_bonds(max(0.0, orders[BONDS]), fund, plan, date)
    if anywhere(orders[BONDS] < 0.0):
        sell_bonds(max(0.0, -orders[BONDS]), fund, plan, rules, date)
    for asset_class in range(BONDS + 1, CASH):
        if asset_class == EQUITY and steers_sectors:
            trades = (value[EQUITY] > 0.0) | (orders[EQUITY] != 0.0)
            value[EQUITY] += orders[EQUITY]
            steer_to_weights(asset_class, trades, fund, plan, date.years)
        else:
            trade_class(asset_class, orders[asset_class], fund, plan, rules, date.years)
    for asset_class in range(len(orders)):
        orders[asset_class] = 0.0


@inlined
def invested(fund: Fund) -> Lanes:
    """The market value of everything but cash."""
    total = in_every_lane(0.0)
    for asset_class in range(CASH):
        total += fund.sheet.class_value[asset_class]
    return total


@compiled
def spend(amount: Lanes, total: Lanes, fund: Fund, plan: Plan, date: Date) -> None:
    """Buy in proportion to shortfalls from target or, if negative, sell likewise the excesses."""
    targets, direction = plan.targets[date.number], where(amount > 0.0, 1.0, -1.0)
    gaps = in_every_lane(0.0)
    for asset_class in range(CASH):
        gaps += max(0.0, direction * (targets[asset_class] * total - ordered(asset_class, fund)))
    for asset_class in range(CASH):
        gap = max(0.0, direction * (targets[asset_class] * total - ordered(asset_class, fund)))
        order(asset_class, ratio(amount * gap, gaps), fund)


@inlined
def meet_deficit(due: Lanes, fund: Fund, plan: Plan, rules: Rules, date: Date) -> None:
    """Sell until cash covers what is `due`. With nothing left to sell, the fund borrows."""
    deficit = max(0.0, due - fund.sheet.cash)
    if not anywhere(deficit > 0.0):
        return
    if not rules.sell_risky_first:
        spend(-deficit, max(0.0, invested(fund) - deficit), fund, plan, date)
        return
    value = fund.sheet.class_value
    risky = max(0.0, invested(fund) - value[BONDS])
    share = min(1.0, ratio(deficit, risky))
    for asset_class in range(CASH):
        sold = max(0.0, deficit - risky) if asset_class == BONDS else share * value[asset_class]
        order(asset_class, -sold, fund)


@inlined
def is_outside(
    asset_class: int, value: Lanes, total: Lanes, plan: Plan, rules: Rules, date: Date
) -> Mask:
    gap: Lanes = value - plan.targets[date.number, asset_class] * total
    below: Lanes = -(rules.below_target[asset_class] + TIE) * total
    above: Lanes = (rules.above_target[asset_class] + TIE) * total
    return ((gap < below) | (gap > above)) & (total > 0.0)


@inlined
def rebalance(method: int, due: Lanes, fund: Fund, plan: Plan, rules: Rules, date: Date) -> None:
    """Nothing trades until a weight leaves its corridor: any weight if FULL, else that of cash."""
    cash, total = ordered(CASH, fund) - due, invested(fund) + fund.sheet.cash - due
    outside = is_outside(CASH, cash, total, plan, rules, date)
    if method == FULL:
        for asset_class in range(CASH):
            value = ordered(asset_class, fund)
            outside = outside | is_outside(asset_class, value, total, plan, rules, date)
        for asset_class in range(CASH):
            gap = plan.targets[date.number, asset_class] * total - ordered(asset_class, fund)
            order(asset_class, where(outside, gap, 0.0), fund)
    else:
        excess = where(outside, cash - plan.targets[date.number, CASH] * total, 0.0)
        spend(max(0.0, excess) if method == BUY_ONLY else excess, total, fund, plan, date)
