"""The opening statutory balance sheet."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.fund.assumptions import LONGEST_PPE_LIMIT, FundAssumptions
from perenne.fund.steps.accounts import INCOME
from perenne.market.curve import Floats
from perenne.messages import Message

BALANCE_TOLERANCE = 1e-6
"""Of book assets, and at least one euro: the rounding that `equity` may absorb."""


@dataclass(frozen=True, eq=False)
class OpeningBooks:
    """The general fund at book value."""

    assets: float
    reserves: float
    ppe: Floats
    """By age, from zero."""
    liquidity_reserve: float
    capitalisation_reserve: float
    equity: float
    findings: tuple[Finding, ...] = ()
    to_date: Mapping[str, float] = field(default_factory=dict)
    """Items of the first year's `Accounts` that are already earned, and not yet shared or taxed."""

    @property
    def result_to_date(self) -> float:
        """With the reserves and equity, it makes up the assets."""
        return sum((self.to_date.get(name, 0.0) for name in INCOME), 0.0)


def opening_books(
    assets: float, reserves: float, assumptions: FundAssumptions, source: str
) -> OpeningBooks:
    """Equity is what balances the books. If the assumptions state it, the two must agree."""
    given, limit = assumptions.opening, assumptions.profit_sharing.ppe_years
    others = given.ppe + given.liquidity_reserve + given.capitalisation_reserve
    equity = assets - reserves - others
    faults, findings = [], []
    if given.equity is not None and abs(equity - given.equity) > max(1, BALANCE_TOLERANCE * assets):
        cause = Message(
            "does not balance the opening balance sheet: book assets are {assets:,.2f}, euro "
            "reserves {reserves:,.2f} and other reserves {others:,.2f}, which leaves {equity:,.2f}",
            assets=assets,
            reserves=reserves,
            others=others,
            equity=equity,
        )
        faults.append(Fault(source, cause, column="opening.equity", value=f"{given.equity:.2f}"))
    if any(given.ppe_vintages[limit:]):
        cause = Message("has an amount older than the limit of {limit} years", limit=limit)
        faults.append(Fault(source, cause, column="opening.ppe_vintages"))
    if faults:
        raise InputError(*faults)
    if equity < 0 and given.equity is None:
        negative = Finding(
            "negative_equity",
            "serious",
            "Book assets fall short of the reserves by {amount:euros}, taken as negative equity. "
            "Check that the policies and the assets are of one fund and one date.",
            about="inputs.assets",
            amount=-equity,
        )
        findings.append(negative)
    vintages = np.array(given.ppe_vintages[:limit])
    if given.ppe and not vintages.any():
        vintages = np.ones(limit)
        spread = Finding(
            "ppe_without_vintages",
            "note",
            "The PPE has no vintages: it is spread evenly over {years} years.",
            about="assumptions.opening.ppe_vintages",
            years=limit,
        )
        findings.append(spread)
    ppe = np.zeros(LONGEST_PPE_LIMIT + 1)
    if given.ppe:
        ppe[1 : len(vintages) + 1] = vintages * (given.ppe / vintages.sum())
    return OpeningBooks(
        assets,
        reserves,
        ppe,
        given.liquidity_reserve,
        given.capitalisation_reserve,
        equity,
        tuple(findings),
    )
