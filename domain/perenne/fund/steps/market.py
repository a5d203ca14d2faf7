"""Reading each step's market from the scenarios."""

import math

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, across
from perenne.fund.steps.inputs import Calendar, Market
from perenne.fund.steps.state import Step
from perenne.portfolio.contracts.annuities import HIGHEST_TECHNICAL_RATE, TECHNICAL_RATE_STEP

SHARE_OF_GOVERNMENT_YIELD = 0.6


@inlined
def technical_rate(government_yield: Lanes) -> Lanes:
    """The rate at which an additional premium buys annuity, rounded down to a quarter point."""
    highest = min(SHARE_OF_GOVERNMENT_YIELD * government_yield, HIGHEST_TECHNICAL_RATE)
    return math.floor(max(0.0, highest) / TECHNICAL_RATE_STEP + 1e-9) * TECHNICAL_RATE_STEP


@compiled
def read_market(market: Market, calendar: Calendar, step: Step) -> None:
    today, start, end, first = step.today, step.number, step.number + 1, step.first
    today.start_deflator = across(market.deflator[start], first)
    today.end_deflator = across(market.deflator[end], first)
    today.half_growth = math.sqrt(today.start_deflator / today.end_deflator)
    today.half_discount = 1.0 / today.half_growth
    today.middle_deflator = today.end_deflator * today.half_growth
    prices = (across(market.inflation[start], first) + across(market.inflation[end], first)) / 2.0
    today.expense_index = prices * (calendar.expense_drift * calendar.expense_shock)
    today.technical_rate = technical_rate(across(market.mean_reference_rate[step.year], first))
    today.perpetual_yield = across(market.perpetual_yield[start], first)
    for index in range(len(step.growth)):
        step.growth[index] = across(market.growth[start, index], first)
