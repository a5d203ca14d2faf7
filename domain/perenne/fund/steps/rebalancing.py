"""Meeting a cash deficit, and steering the assets to their target weights."""

from perenne.compiled import compiled, inlined
from perenne.fund.steps.bonds import Date, buy_bonds, sell_bonds
from perenne.fund.steps.holdings import trade_class
from perenne.fund.steps.inputs import BONDS, BUY_ONLY, CASH, FULL, TIE, Market, Plan, Rules
from perenne.fund.steps.state import Fund


@compiled
def trade(
    asset_class: int,
    amount: float,
    fund: Fund,
    plan: Plan,
    rules: Rules,
    market: Market,
    date: Date,
) -> None:
    if asset_class != BONDS:
        trade_class(asset_class, amount, fund, plan, rules, date.years)
    elif amount > 0.0:
        buy_bonds(amount, fund, rules, market, date)
    elif amount < 0.0:
        sell_bonds(-amount, fund, plan, rules, date)


@inlined
def invested(fund: Fund) -> float:
    """The market value of everything but cash."""
    total = 0.0
    for asset_class in range(CASH):
        total += fund.sheet.class_value[asset_class]
    return total


@compiled
def spend(
    amount: float, total: float, fund: Fund, plan: Plan, rules: Rules, market: Market, date: Date
) -> None:
    """Buy in proportion to shortfalls from target or, if negative, sell likewise the excesses."""
    targets, value = plan.targets[date.number], fund.sheet.class_value
    direction = 1.0 if amount > 0.0 else -1.0
    gaps = 0.0
    for asset_class in range(CASH):
        gaps += max(0.0, direction * (targets[asset_class] * total - value[asset_class]))
    if gaps > 0.0:
        for asset_class in range(CASH):
            gap = max(0.0, direction * (targets[asset_class] * total - value[asset_class]))
            trade(asset_class, amount * gap / gaps, fund, plan, rules, market, date)


@compiled
def meet_deficit(
    due: float, fund: Fund, plan: Plan, rules: Rules, market: Market, date: Date
) -> None:
    """Sell until cash covers what is `due`. With nothing left to sell, the fund borrows."""
    deficit = due - fund.sheet.cash
    if deficit <= 0.0:
        return
    if not rules.sell_risky_first:
        spend(-deficit, max(0.0, invested(fund) - deficit), fund, plan, rules, market, date)
        return
    value = fund.sheet.class_value
    risky = invested(fund) - value[BONDS]
    share = min(1.0, deficit / risky) if risky > 0.0 else 0.0
    for asset_class in range(CASH):
        sold = max(0.0, deficit - risky) if asset_class == BONDS else share * value[asset_class]
        trade(asset_class, -sold, fund, plan, rules, market, date)


@inlined
def is_outside(
    asset_class: int, value: float, total: float, plan: Plan, rules: Rules, date: Date
) -> bool:
    gap = value - plan.targets[date.number, asset_class] * total
    below, above = rules.below_target[asset_class], rules.above_target[asset_class]
    return bool(gap < -(below + TIE) * total or gap > (above + TIE) * total)


@compiled
def rebalance(
    method: int, due: float, fund: Fund, plan: Plan, rules: Rules, market: Market, date: Date
) -> None:
    """Nothing trades until a weight leaves its corridor: any weight if FULL, else that of cash."""
    value, cash = fund.sheet.class_value, fund.sheet.cash - due
    total = invested(fund) + cash
    if total <= 0.0:
        return
    outside = is_outside(CASH, cash, total, plan, rules, date)
    if method == FULL:
        for asset_class in range(CASH):
            outside |= is_outside(asset_class, value[asset_class], total, plan, rules, date)
        if outside:
            for asset_class in range(CASH):
                gap = plan.targets[date.number, asset_class] * total - value[asset_class]
                trade(asset_class, gap, fund, plan, rules, market, date)
    elif outside:
        excess = cash - plan.targets[date.number, CASH] * total
        if excess > 0.0 or method != BUY_ONLY:
            spend(excess, total, fund, plan, rules, market, date)
