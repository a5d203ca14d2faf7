"""Several funds' accounts and projections, as those of one company."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from perenne.arrays import Floats
from perenne.fund.projection import Detail, Projection

T = TypeVar("T", Floats, float)

_COMMON = ("deflator", "reference_rate")
_RATES = (
    *("dynamic_lapse_rate", "policyholders_share", "credited_rate", "expected_rate"),
    *("wealth", "lower_threshold", "upper_threshold", "full_threshold"),
)


def total_accounts(accounts: Sequence[Mapping[str, T]]) -> dict[str, T]:
    """Amounts are added, and rates averaged over the reserves that are credited."""
    first = accounts[0]
    if len(accounts) == 1:
        return dict(first)
    base = reduce(add, (each["credited_base"] for each in accounts))
    total: dict[str, T] = {}
    for name in first:
        if name in _COMMON:
            total[name] = first[name]
        elif name in _RATES:
            weighted = reduce(add, (each[name] * each["credited_base"] for each in accounts))
            total[name] = weighted / (base + (base == 0))
        else:
            total[name] = reduce(add, (each[name] for each in accounts))
    return total


def tax_on(profits: Floats, rate: float, losses: float) -> Floats:
    """(years, scenarios), after the `losses` brought forward and those of earlier years."""
    taxed = np.maximum.accumulate(np.maximum(0.0, np.cumsum(profits, axis=0) - losses), axis=0)
    return rate * np.diff(taxed, axis=0, prepend=0.0)


def total_projection(
    projections: Sequence[Projection], tax_rate: float, tax_losses: float
) -> Projection:
    """Each fund has paid tax as if it stood alone. The company pays it on the sum of their
    results, and what that saves is the shareholders'."""
    first = projections[0]
    if len(projections) == 1:
        return first
    details = [each.explained for each in projections]
    accounts = total_accounts([detail.accounts for detail in details])
    tax = tax_on(accounts["taxable_profit"], tax_rate, tax_losses)
    saved = sum(tax_on(d.accounts["taxable_profit"], tax_rate, d.tax_losses) for d in details) - tax
    accounts["tax"] = accounts["tax"] - saved
    accounts["net_result"] = accounts["net_result"] + saved
    accounts["dividend"] = accounts["dividend"] + saved
    value = (saved * accounts["deflator"]).sum(axis=0)

    def total(parts: Sequence[Projection | Detail], name: str) -> Floats:
        amounts: Floats = np.sum([getattr(part, name) for part in parts], axis=0)
        return amounts

    flows = {
        name: total(details, name) for name in ("deflated", "discretionary", "nominal", "in_force")
    }
    return Projection(
        total(projections, "best_estimate"),
        total(projections, "fdb"),
        total(projections, "profits") + value,
        total(projections, "shareholders") + value,
        total(projections, "tax") - value,
        total(projections, "own_expenses"),
        total(projections, "creditors"),
        Detail(accounts, tax_losses=tax_losses, **flows),
    )
