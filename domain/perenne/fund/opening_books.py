"""The opening statutory balance sheet."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.fund.assumptions import LONGEST_PPE_LIMIT, FundAssumptions
from perenne.fund.debts import Funding
from perenne.fund.steps.accounts import INCOME
from perenne.messages import Message

BALANCE_TOLERANCE = 1e-6
"""Of book assets, and at least one euro: the rounding that `equity` may absorb."""


@dataclass(frozen=True, eq=False)
class OpeningBooks:
    """A fund at book value."""

    assets: float
    reserves: float
    ppe: Floats
    """By age, from zero."""
    liquidity_reserve: float
    """Net of `liquidity_deferral`."""
    capitalisation_reserve: float
    equity: float
    findings: tuple[Finding, ...] = ()
    to_date: Mapping[str, float] = field(default_factory=dict)
    """Items of the first year's `Accounts` that are already earned, and not yet shared or taxed."""
    elapsed: float = 0.0
    """The share of the financial year that has passed."""
    accrued_on_annuities: float = 0.0
    """What their reserves already hold of this year's charges: interest, and any revision."""
    liquidity_deferral: float = 0.0

    @property
    def earned_on_assets(self) -> float:
        return sum((self.to_date.get(name, 0.0) for name in INCOME), 0.0)

    @property
    def result_to_date(self) -> float:
        """With the reserves, the debts and equity, it makes up the assets."""
        income, expenses, interest = (
            self.to_date.get(f"{name}_to_date", 0.0)
            for name in ("income", "expenses", "exit_interest")
        )
        return self.earned_on_assets + income - expenses - interest - self.accrued_on_annuities

    @property
    def provisions_result_to_date(self) -> float:
        """That result, but for the income of the assets behind own funds and debts."""
        provisions, assets = (
            self.reserves + float(self.ppe.sum()),
            self.assets - self.result_to_date,
        )
        income = self.earned_on_assets + self.to_date.get("income_to_date", 0.0)
        return self.result_to_date - income * (
            1 - provisions / assets if assets > provisions else 0
        )


def opening_books(
    assets: float,
    reserves: float,
    assumptions: FundAssumptions,
    source: str,
    funding: Funding,
    outside_assets: float = 0.0,
    prefix: str = "",
) -> OpeningBooks:
    """Equity is what balances the books. If the assumptions state it, the two must agree.

    A stated one may count the `outside_assets` that equity funds. `prefix` leads to its keys.
    """
    given, limit = assumptions.opening, assumptions.profit_sharing.ppe_years
    liquidity_reserve = given.liquidity_reserve - given.liquidity_deferral
    others = given.ppe + liquidity_reserve + given.capitalisation_reserve
    equity = assets - reserves - others - funding.total
    faults, findings = [], []

    def is_stated(amount: float) -> bool:
        return given.equity is None or abs(amount - given.equity) <= max(
            1, BALANCE_TOLERANCE * assets
        )

    standing = funding.standing_debts + funding.other
    if not (is_stated(equity) or is_stated(equity + outside_assets)):
        if is_stated(equity + standing):
            overstated = Finding(
                "equity_includes_debts",
                "note",
                "{key} includes {debts:euros} of debts and other liabilities. They are not equity, "
                "which is taken as {equity:euros}.",
                about=f"assumptions.{prefix}opening.equity",
                key=f"assumptions.{prefix}opening.equity",
                debts=standing,
                equity=equity,
            )
            findings.append(overstated)
        else:
            cause = Message(
                "does not balance the opening balance sheet: book assets are {assets:,.2f}, euro "
                "reserves {reserves:,.2f} and other reserves and debts {others:,.2f}, which leaves "
                "{equity:,.2f}",
                assets=assets,
                reserves=reserves,
                others=others + funding.total,
                equity=equity,
            )
            faults.append(
                Fault(source, cause, None, f"{prefix}opening.equity", f"{given.equity:.2f}")
            )
    if any(given.ppe_vintages[limit:]):
        cause = Message("has an amount older than the limit of {years} years", years=limit)
        faults.append(Fault(source, cause, column=f"{prefix}opening.ppe_vintages"))
    if faults:
        raise InputError(*faults)
    if equity < -1 and given.equity is None:  # a euro is rounding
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
            about=f"assumptions.{prefix}opening.ppe_vintages",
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
        liquidity_reserve,
        given.capitalisation_reserve,
        equity,
        tuple(findings),
        liquidity_deferral=given.liquidity_deferral,
    )
