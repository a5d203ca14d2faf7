"""Derivatives, which are held to expiry. `fund.preparation.hedges` works out what they pay."""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import across
from perenne.fund.steps.inputs import HEDGE_BOOK, HEDGE_FLOW, HEDGE_GAIN, Market
from perenne.fund.steps.state import Fund, Step


@inlined
def collect_hedges(fund: Fund, market: Market, step: Step) -> None:
    """At a year-end. Their flows, less the premiums amortised, are financial income."""
    if step.year < len(market.hedges):
        sheet, items = fund.sheet, market.hedges[step.year]
        flow, book = across(items[HEDGE_FLOW], step.first), across(items[HEDGE_BOOK], step.first)
        fund.year.hedge_income += flow + book - sheet.hedge_book
        sheet.cash += flow
        sheet.hedge_book = book
        sheet.hedge_gain = across(items[HEDGE_GAIN], step.first)
