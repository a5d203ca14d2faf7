"""Meeting a cash deficit, and steering the assets to their target weights."""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, Mask, anywhere, in_every_lane, ratio, where
from perenne.fund.steps.bonds import Date, buy_bonds, sell_bonds
from perenne.fund.steps.holdings import trade_class
from perenne.fund.steps.inputs import BONDS, BUY_ONLY, CASH, FULL, TIE, Plan, Rules
from perenne.fund.steps.state import Fund


@compiled
def trade(
    asset_class: int, amount: Lanes, fund: Fund, plan: Plan, rules: Rules, date: Date
) -> None:
    if asset_class != BONDS:
        trade_class(asset_class, amount, fund, plan, rules, date.years)
        return
    if anywhere(amount > 0.0):
        buy_bonds(max(0.0, amount), fund, rules, date)
    if anywhere(amount < 0.0):
        sell_bonds(max(0.0, -amount), fund, plan, rules, date)


@inlined
def invested(fund: Fund) -> Lanes:
    """The market value of everything but cash."""
    total = in_every_lane(0.0)
    for asset_class in range(CASH):
        total += fund.sheet.class_value[asset_class]
    return total


@compiled
def spend(amount: Lanes, total: Lanes, fund: Fund, plan: Plan, rules: Rules, date: Date) -> None:
    """Buy in proportion to shortfalls from target or, if negative, sell likewise the excesses."""
    targets, value = plan.targets[date.number], fund.sheet.class_value
    direction = where(amount > 0.0, 1.0, -1.0)
    gaps = in_every_lane(0.0)
    for asset_class in range(CASH):
        gaps += max(0.0, direction * (targets[asset_class] * total - value[asset_class]))
    for asset_class in range(CASH):
        gap = max(0.0, direction * (targets[asset_class] * total - value[asset_class]))
        trade(asset_class, ratio(amount * gap, gaps), fund, plan, rules, date)


@inlined
def meet_deficit(due: Lanes, fund: Fund, plan: Plan, rules: Rules, date: Date) -> None:
    """Sell until cash covers what is `due`. With nothing left to sell, the fund borrows."""
    deficit = max(0.0, due - fund.sheet.cash)
    if not anywhere(deficit > 0.0):
        return
    if not rules.sell_risky_first:
        spend(-deficit, max(0.0, invested(fund) - deficit), fund, plan, rules, date)
        return
    value = fund.sheet.class_value
    risky = max(0.0, invested(fund) - value[BONDS])
    share = min(1.0, ratio(deficit, risky))
    for asset_class in range(CASH):
        sold = max(0.0, deficit - risky) if asset_class == BONDS else share * value[asset_class]
        trade(asset_class, -sold, fund, plan, rules, date)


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
    value, cash = fund.sheet.class_value, fund.sheet.cash - due
    total = invested(fund) + cash
    outside = is_outside(CASH, cash, total, plan, rules, date)
    if method == FULL:
        for asset_class in range(CASH):
            outside = outside | is_outside(
                asset_class, value[asset_class], total, plan, rules, date
            )
        for asset_class in range(CASH):
            gap = plan.targets[date.number, asset_class] * total - value[asset_class]
            trade(asset_class, where(outside, gap, 0.0), fund, plan, rules, date)
    else:
        excess = where(outside, cash - plan.targets[date.number, CASH] * total, 0.0)
        spend(max(0.0, excess) if method == BUY_ONLY else excess, total, fund, plan, rules, date)
