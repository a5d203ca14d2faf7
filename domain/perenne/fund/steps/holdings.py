"""Holdings kept at cost (Code des assurances, R343-10): equities, property, funds and the like."""

from perenne.compiled import compiled, inlined
from perenne.fund.steps.inputs import (
    BONDS,
    CASH,
    CONSTANT_WEIGHTS,
    HIGHEST_GAIN,
    TIE,
    Market,
    Plan,
    Rules,
)
from perenne.fund.steps.state import Fund, Holding, Step


@compiled
def grow_holdings(fund: Fund, plan: Plan, market: Market, step: Step) -> None:
    """Follow the total return, out of which dividends, rents and coupons are paid."""
    growth, class_value = market.growth[step.number, fund.scenario], fund.sheet.class_value
    for asset_class in range(BONDS + 1, CASH):
        class_value[asset_class] = 0.0
    income = 0.0
    for number in range(len(plan.pots)):
        pot, holding = plan.pots[number], fund.holdings[number]
        value = holding.value * growth[pot.index]
        paid = min(value, (value * pot.income_yield + holding.coupon) * step.length)
        holding.value = value - paid
        class_value[pot.asset_class] += holding.value
        income += paid
    fund.sheet.cash += income
    fund.year.dividends_and_rents += income


@compiled
def realise_automatic_gains(fund: Fund, plan: Plan) -> None:
    """Like every realisation, a sale and repurchase: the book value moves, not the market's."""
    for number in range(len(plan.pots)):
        holding = fund.holdings[number]
        gain = plan.pots[number].automatic_realisation * max(0.0, holding.value - holding.book)
        holding.book += gain
        fund.year.automatic_gains += gain


@compiled
def unrealised_gains(fund: Fund) -> float:
    """Net of losses."""
    total = 0.0
    for number in range(len(fund.holdings)):
        total += fund.holdings[number].value - fund.holdings[number].book
    return total


@compiled
def measure_available(fund: Fund, plan: Plan) -> None:
    """A pot with a gain can be sold while its class stands at a loss."""
    gains = losses = 0.0
    for number in range(len(plan.pots)):
        if plan.pots[number].realisable:
            gain = fund.holdings[number].value - fund.holdings[number].book
            gains += max(0.0, gain)
            losses += max(0.0, -gain)
    fund.year.available_gains, fund.year.available_losses = gains, losses


@compiled
def realise_for_policyholders(fund: Fund, plan: Plan) -> None:
    """Take the year's `realised_gains` and `realised_losses` pro rata from the pots."""
    year = fund.year
    if year.realised_gains + year.realised_losses == 0.0:
        return
    of_gains = year.realised_gains / year.available_gains if year.realised_gains > 0.0 else 0.0
    of_losses = year.realised_losses / year.available_losses if year.realised_losses > 0.0 else 0.0
    for number in range(len(plan.pots)):
        if plan.pots[number].realisable:
            holding = fund.holdings[number]
            gain = holding.value - holding.book
            holding.book += gain * (of_gains if gain > 0.0 else of_losses)


@inlined
def trade_holding(holding: Holding, amount: float, fund: Fund) -> None:
    """Buy, or for a negative amount sell, at market value."""
    kept = 1.0 + amount / holding.value if holding.value > 0.0 else 1.0
    book = holding.book + amount if amount >= 0.0 else holding.book * kept
    fund.year.trading_gains += book - holding.book - amount
    fund.sheet.cash -= amount
    holding.value += amount
    holding.book = book
    holding.coupon *= kept


@compiled
def sell_highest_gains(asset_class: int, amount: float, fund: Fund, plan: Plan) -> None:
    while amount > 0.0:
        lowest, chosen = 1e300, -1
        for number in range(len(plan.pots)):
            holding = fund.holdings[number]
            held = plan.pots[number].asset_class == asset_class and holding.value > 0.0
            if held and holding.book / holding.value < lowest - TIE:
                lowest, chosen = holding.book / holding.value, number
        if chosen < 0:
            return
        sold = min(amount, fund.holdings[chosen].value)
        trade_holding(fund.holdings[chosen], -sold, fund)
        amount -= sold


@compiled
def steer_to_weights(asset_class: int, fund: Fund, plan: Plan, year: int) -> None:
    """Share the class's market value between its pots by the plan's weights."""
    for number in range(len(plan.pots)):
        if plan.pots[number].asset_class == asset_class:
            holding = fund.holdings[number]
            wanted = plan.pot_weights[year, number] * fund.sheet.class_value[asset_class]
            trade_holding(holding, wanted - holding.value, fund)


@compiled
def trade_class(
    asset_class: int, amount: float, fund: Fund, plan: Plan, rules: Rules, year: int
) -> None:
    """Buy this much of a class, or sell it, but no more than is held."""
    held, order = fund.sheet.class_value[asset_class], rules.sale_order[asset_class]
    amount = max(amount, -held)
    if amount == 0.0:
        return
    fund.sheet.class_value[asset_class] += amount
    if order == CONSTANT_WEIGHTS:
        steer_to_weights(asset_class, fund, plan, year)
    elif order == HIGHEST_GAIN and amount < 0.0:
        sell_highest_gains(asset_class, -amount, fund, plan)
    else:
        for number in range(len(plan.pots)):
            if plan.pots[number].asset_class == asset_class:
                holding = fund.holdings[number]
                share = plan.pot_weights[year, number] if amount > 0.0 else holding.value / held
                trade_holding(holding, share * amount, fund)
