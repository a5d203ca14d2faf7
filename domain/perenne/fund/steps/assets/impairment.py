"""The provision for lasting impairment of holdings at cost (Code des assurances, R343-10).

Each year takes the last provision back and sets up its own, so a line that recovers or is sold
releases it. A loss is lasting if it is deep both when the year opens and when it closes.
"""

from perenne.compiled.functions import compiled
from perenne.compiled.lanes import where
from perenne.fund.steps.state import Fund


@compiled
def take_back_impairment(fund: Fund, impaired_below: float) -> None:
    for number in range(len(fund.holdings)):
        holding = fund.holdings[number]
        holding.book += holding.impairment
        fund.year.impairment_result += holding.impairment
        holding.opening_loss = impaired_below * holding.book - holding.value


@compiled
def provide_for_impairment(fund: Fund, impaired_below: float) -> None:
    """Down to market value."""
    for number in range(len(fund.holdings)):
        holding = fund.holdings[number]
        is_lasting = (holding.opening_loss > 0.0) & (holding.value < impaired_below * holding.book)
        holding.impairment = where(is_lasting, holding.book - holding.value, 0.0)
        holding.book -= holding.impairment
        fund.year.impairment_result -= holding.impairment
