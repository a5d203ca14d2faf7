"""Holdings kept at cost (Code des assurances, R343-10): equities, property, funds and the like."""

import math

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, Mask, anywhere, in_every_lane, ratio, where
from perenne.compiled.records import Records
from perenne.fund.steps.inputs import (
    BONDS,
    CASH,
    CONSTANT_WEIGHTS,
    HIGHEST_GAIN,
    RETAINED,
    TIE,
    Plan,
    Rules,
)
from perenne.fund.steps.state import Fund, Holding, Step


@inlined
def grow_holdings(fund: Fund, pots: Records, step: Step) -> None:
    """Follow the total return, out of which dividends, rents and coupons are paid."""
    class_value = fund.sheet.class_value
    for asset_class in range(BONDS + 1, CASH):
        class_value[asset_class] = 0.0
    income = fund.sheet.retained = in_every_lane(0.0)
    for number in range(len(pots)):
        pot, holding = pots[number], fund.holdings[number]
        value = holding.value * step.growth[pot.index]
        paid = value * pot.income_yield * step.length
        if pot.pays_coupon:
            paid = min(value, holding.value * step.today.perpetual_yield * step.length)
        holding.value = value - paid
        if pot.asset_class == RETAINED:
            fund.sheet.retained += value - paid
        else:
            class_value[pot.asset_class] += value - paid
        income += paid
    fund.sheet.cash += income
    fund.year.dividends_and_rents += income


@inlined
def realise_automatic_gains(fund: Fund, pots: Records) -> None:
    """Like every realisation, a sale and repurchase: the book value moves, not the market's."""
    for number in range(len(pots)):
        holding = fund.holdings[number]
        gain = pots[number].automatic_realisation * max(0.0, holding.value - holding.book)
        holding.book += gain
        fund.year.automatic_gains += gain


@inlined
def unrealised_gains(fund: Fund) -> Lanes:
    """Net of losses."""
    total = in_every_lane(0.0)
    for number in range(len(fund.holdings)):
        total += fund.holdings[number].value - fund.holdings[number].book
    return total


@inlined
def shared_gains(fund: Fund, pots: Records) -> Lanes:
    """Policyholders' share of the net gains, but for those on what is not for sale."""
    total = in_every_lane(0.0)
    for number in range(len(pots)):
        if pots[number].asset_class != RETAINED:
            total += fund.holdings[number].value - fund.holdings[number].book
    return total * fund.year.policyholders_share


@inlined
def measure_available(fund: Fund, pots: Records) -> None:
    """Policyholders' share of gains and of losses. A pot with a gain can be sold while its class
    stands at a loss."""
    gains = losses = in_every_lane(0.0)
    for number in range(len(pots)):
        if pots[number].realisable:
            gain = fund.holdings[number].value - fund.holdings[number].book
            gains += max(0.0, gain)
            losses += max(0.0, -gain)
    fund.year.available_gains = gains * fund.year.policyholders_share
    fund.year.available_losses = losses * fund.year.policyholders_share


@inlined
def realise_for_policyholders(fund: Fund, pots: Records) -> None:
    """Take the year's `realised_gains` and `realised_losses` pro rata from the pots.

    The same sales realise the shareholders' share, which is theirs.
    """
    fund.year.shareholders_gains = fund.year.realised_losses - fund.year.realised_gains
    of_gains = ratio(fund.year.realised_gains, fund.year.available_gains)
    of_losses = ratio(fund.year.realised_losses, fund.year.available_losses)
    for number in range(len(pots)):
        if pots[number].realisable:
            holding = fund.holdings[number]
            gain = holding.value - holding.book
            realised = gain * where(gain > 0.0, of_gains, of_losses)
            holding.book += realised
            fund.year.shareholders_gains += realised


@inlined
def trade_holding(holding: Holding, amount: Lanes, fund: Fund) -> None:
    """Buy, or for a negative amount sell, at market value."""
    kept = 1.0 + ratio(amount, holding.value)
    book = where(amount >= 0.0, holding.book + amount, holding.book * kept)
    fund.year.trading_gains += book - holding.book - amount
    fund.sheet.cash -= amount
    holding.value += amount
    holding.book = book


@inlined
def sell_highest_gains(asset_class: int, amount: Lanes, fund: Fund, pots: Records) -> None:
    while anywhere(amount > 0.0):
        lowest, chosen = in_every_lane(math.inf), in_every_lane(-1.0)
        for number in range(len(pots)):
            if pots[number].asset_class == asset_class:
                holding = fund.holdings[number]
                cost = holding.book / holding.value
                is_better = (holding.value > 0.0) & (cost < lowest - TIE)
                lowest = where(is_better, cost, lowest)
                chosen = where(is_better, 1.0 * number, chosen)
        amount = where(chosen >= 0.0, amount, 0.0)
        for number in range(len(pots)):
            is_chosen = chosen == 1.0 * number
            if anywhere(is_chosen):
                sold = where(is_chosen, min(amount, fund.holdings[number].value), 0.0)
                trade_holding(fund.holdings[number], -sold, fund)
                amount -= sold


@compiled
def steer_to_weights(asset_class: int, trades: Mask, fund: Fund, plan: Plan, year: int) -> None:
    """Where the class `trades`, share its market value between its pots by the plan's weights."""
    for number in range(len(plan.pots)):
        if plan.pots[number].asset_class == asset_class:
            holding = fund.holdings[number]
            wanted = plan.pot_weights[year, number] * fund.sheet.class_value[asset_class]
            trade_holding(holding, where(trades, wanted - holding.value, 0.0), fund)


@inlined
def trade_class(
    asset_class: int, amount: Lanes, fund: Fund, plan: Plan, rules: Rules, year: int
) -> None:
    """Buy this much of a class, or sell it, but no more than is held."""
    held, order = max(0.0, fund.sheet.class_value[asset_class]), rules.sale_order[asset_class]
    amount = max(amount, -held)
    if not anywhere(amount != 0.0):
        return
    fund.sheet.class_value[asset_class] += amount
    if order == CONSTANT_WEIGHTS:
        steer_to_weights(asset_class, amount != 0.0, fund, plan, year)
        return
    if order == HIGHEST_GAIN:
        sell_highest_gains(asset_class, max(0.0, -amount), fund, plan.pots)
        amount = max(0.0, amount)
    for number in range(len(plan.pots)):
        if plan.pots[number].asset_class == asset_class:
            holding = fund.holdings[number]
            share = where(amount > 0.0, plan.pot_weights[year, number], ratio(holding.value, held))
            trade_holding(holding, share * amount, fund)
