"""The rate that policyholders expect. It follows the market alone, so it is known in advance."""

import numpy as np

from perenne.arrays import Floats
from perenne.fund.assumptions import FundAssumptions


def smoothed_rates(reference: Floats, assumptions: FundAssumptions) -> Floats:
    """E(t) = E(t-1) + weight x (reference(t) - spread - E(t-1)), by year-end and scenario."""
    rule = assumptions.expected_rate
    rates = reference - rule.spread
    if rule.opening is not None:
        rates[0] = rule.opening
    elif rule.weight < 1:
        rates[0] = assumptions.opening.last_credited_rate
    if rule.weight < 1:
        for year in range(1, len(rates)):
            rates[year] = rates[year - 1] + rule.weight * (rates[year] - rates[year - 1])
    return rates


def expected_rates(
    reference: Floats, one_year_prices: Floats, assumptions: FundAssumptions
) -> Floats:
    """The smoothed rate, or that of regulated savings if it is higher."""
    rates, multiple = (
        smoothed_rates(reference, assumptions),
        assumptions.expected_rate.regulated_savings,
    )
    return np.maximum(rates, multiple * (1 / one_year_prices - 1)) if multiple else rates
