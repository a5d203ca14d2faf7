"""The whole insurer at one date."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl

from perenne.company.outside.supplied import Supplied
from perenne.company.outside.treaties import PROTECTION, Treaty, ceded_share
from perenne.findings import Finding
from perenne.fund.assets.cash import having_received, with_cash
from perenne.fund.debts import Debt
from perenne.fund.euro_fund import EuroFund
from perenne.fund.membership import SHAREHOLDERS
from perenne.portfolio.protection.contracts import Protection
from perenne.solvency.assumptions import SolvencyAssumptions


@dataclass(frozen=True, eq=False)
class Company:
    """Its parts fit together: `assembly` checks that once, and every operation keeps it so."""

    funds: Mapping[str, EuroFund]
    """The general fund first. The shareholders' assets come last, as a fund with no contract."""
    solvency: SolvencyAssumptions
    """What lies outside the funds, and what the standard formula needs besides."""
    ring_fenced: tuple[str, ...] = ()
    protection: Protection | None = None
    supplied: Mapping[str, Supplied] = field(default_factory=dict)
    treaties: Mapping[str, Treaty] = field(default_factory=dict)
    tax_losses: float = 0.0
    """Carried forward once it has aged. Each fund's own are only notional."""
    tax_when_stated: float | None = None
    """If a deferred tax was stated for the company before it changed: the one then calculated."""
    accounts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Of the year that has just passed: each fund's, and under `COMPANY` the whole."""
    findings: tuple[Finding, ...] = ()
    """On how its parts were put together."""

    @property
    def main_fund(self) -> EuroFund:
        """The general fund, if there is one. All funds have its date, grid and products."""
        return next(iter(self.funds.values()))

    @property
    def date(self) -> datetime.date:
        return self.main_fund.date

    @property
    def treasury(self) -> str:
        return treasury_among(list(self.funds), self.ring_fenced)

    @property
    def holdings(self) -> pl.DataFrame:
        return pl.concat([fund.holdings for fund in self.funds.values()], how="diagonal_relaxed")

    @property
    def terms(self) -> int:
        """How many zero-coupon prices its scenarios must carry."""
        return max(fund.terms for fund in self.funds.values())

    @property
    def debts(self) -> dict[str, tuple[str, Debt]]:
        """By name, with the fund that holds the proceeds."""
        return {
            name: (owner, debt)
            for owner, fund in self.funds.items()
            for name, debt in fund.funding.debts.items()
        }

    @property
    def other_provisions(self) -> float:
        """Statutory and net of reinsurance, of the business outside the euro funds."""
        supplied = sum((each.terms.statutory_provision for each in self.supplied.values()), 0.0)
        reserves = sum(self.protection.reserves) if self.protection else 0.0
        return supplied + reserves * (1 - self.ceded(PROTECTION))

    def ceded(self, covered: str) -> float:
        return ceded_share(self.treaties, covered)

    def quota_shares(self, covered: str) -> dict[str, Treaty]:
        return {
            n: t
            for n, t in self.treaties.items()
            if t.kind == "quota_share" and t.covers == covered
        }

    def with_fund(self, name: str, fund: EuroFund) -> "Company":
        return replace(self, funds={**self.funds, name: fund})

    def settled(self, cash: float, provisions: float) -> "Company":
        """Its treasury has received this `cash`, and stands behind these further `provisions`."""
        if not cash and not provisions:
            return self
        fund = self.funds[self.treasury]
        books = replace(
            fund.books,
            assets=fund.books.assets + cash,
            equity=fund.books.equity + cash - provisions,
        )
        fund = replace(
            fund,
            holdings=with_cash(fund.holdings, cash),
            books=books,
            funding=replace(fund.funding, other=fund.funding.other + provisions),
        )
        return self.with_fund(self.treasury, fund)

    def with_debt(self, owner: str, name: str, debt: Debt) -> "Company":
        """In place of the debt of that name, or else newly issued for cash."""
        fund = self.funds[owner]
        if name not in fund.funding.debts:
            fund = having_received(fund, debt.book_value)
        funding = replace(fund.funding, debts={**fund.funding.debts, name: debt})
        return self.with_fund(owner, replace(fund, funding=funding))


COMPANY = "(company)"


def treasury_among(funds: list[str], ring_fenced: tuple[str, ...]) -> str:
    """The fund through which the company pays and receives what belongs to no fund."""
    return SHAREHOLDERS if SHAREHOLDERS in funds else next(n for n in funds if n not in ring_fenced)
