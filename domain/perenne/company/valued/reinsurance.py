"""What each treaty is worth, given the balance sheet of the business that it covers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.company.company import Company
from perenne.company.outside.treaties import PROTECTION, Treaty, modified_duration
from perenne.company.valued.business import OF_PROTECTION, ValuedBusiness
from perenne.company.valued.fund import ValuedFund
from perenne.fund.euro_fund import EuroFund
from perenne.market.curve import Curve
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import SEGMENTS, Balance, Line

_EURO = [SEGMENTS.index(name) for name in ("euro_savings", "annuities")]


@dataclass(frozen=True, eq=False)
class Cession:
    """One treaty, under one shock or none."""

    recoverable: Floats
    """(2, scenarios): after the reinsurer's expected default, and its discretionary part."""
    assets: float = 0.0
    """The reinsurer's part of the fund's holdings, at market value: held by it, or deposited."""
    expected_default: float = 0.0

    @property
    def net(self) -> Floats:
        net: Floats = self.recoverable - np.array([[self.assets], [0.0]])
        return net


def ceded_provisions(treaty: Treaty, fund: EuroFund) -> float:
    """With what they have earned since the year began."""
    books = fund.books
    return treaty.share * (
        books.reserves + float(books.ppe.sum()) + books.provisions_result_to_date
    )


def reinsurers_part(treaty: Treaty, fund: EuroFund) -> float:
    """Of the fund's holdings: that which backs the ceded provisions at book value."""
    return ceded_provisions(treaty, fund) / fund.books.assets if fund.books.assets > 0 else 0.0


class Reinsurance:
    """The treaties of some funds, and of protection if there is `business`."""

    def __init__(
        self,
        company: Company,
        funds: Mapping[str, ValuedFund],
        business: ValuedBusiness | None,
        discount: Curve,
        regime: Regime,
    ) -> None:
        covered = {*funds, *[PROTECTION] * bool(business and business.book)}
        self.treaties = {name: t for name, t in company.treaties.items() if t.covers in covered}
        self._company, self._funds, self._business = company, funds, business
        self._discount, self._regime = discount, regime

    @computed_once
    def _durations(self) -> dict[str, float]:
        ceded = {t.covers for t in self.treaties.values() if t.kind == "quota_share"}
        return {covered: self._duration(covered) for covered in ceded}

    def _duration(self, covered: str) -> float:
        if covered == PROTECTION and self._business:
            flows = self._business.protection_flows
        else:
            flows = self._funds[covered].cash_flows.filter(pl.col("segment") != "unit_linked")
        by_year = np.bincount(flows["year"].to_numpy() - 1, flows["net_outgo"].to_numpy())
        return modified_duration(by_year.astype(np.float64), self._discount)

    def cessions(
        self, balances: Mapping[str, Balance], protection: Floats | None
    ) -> dict[str, Cession]:
        """`protection` is its best estimate by segment."""
        count, found = next(iter(balances.values())).samples.shape[2], {}
        for name, treaty in self.treaties.items():
            if treaty.kind == "quota_share":
                found[name] = self._quota_share(treaty, balances, protection, count)
        for name, treaty in self.treaties.items():
            if treaty.kind == "mass_lapse":
                found[name] = self._lapse_cover(treaty, balances[treaty.covers], count)
        return found

    def _quota_share(
        self, treaty: Treaty, balances: Mapping[str, Balance], protection: Floats | None, count: int
    ) -> Cession:
        assets = 0.0
        if treaty.covers == PROTECTION and protection is not None:
            ceded = np.outer([treaty.share * protection.sum(), 0.0], np.ones(count))
        else:
            fund, balance = self._funds[treaty.covers], balances[treaty.covers]
            ceded = treaty.share * balance.samples[:, _EURO].sum(axis=1)
            assets = reinsurers_part(treaty, fund.model.fund) * fund.holdings_value(balance)
        exposed = float(ceded[0].mean()) - assets * treaty.deposit
        default = treaty.expected_default(exposed, self._durations[treaty.covers], self._regime)
        ceded[0] -= default
        return Cession(ceded, assets, default)

    def _lapse_cover(self, treaty: Treaty, balance: Balance, count: int) -> Cession:
        """It covers what the quota shares leave. With under a year to run, it counts in proportion
        (Art. 209(2))."""
        date, base = self._company.date, self._funds[treaty.covers].base
        losses = base.net_assets_by_scenario - balance.net_assets_by_scenario
        if balance.lapsed:
            for each in self._company.quota_shares(treaty.covers).values():
                before, after = (
                    self._quota_share(each, {treaty.covers: b}, None, count)
                    for b in (base, balance)
                )
                losses = losses - (after.net[0] - before.net[0])
        loss = float(losses.mean())
        share = treaty.recovery(loss, balance.lapsed) / loss if loss > 0 else 0.0
        value = share * min(1.0, treaty.years(date)) * losses - treaty.premiums_due(
            date, self._discount
        )
        return Cession(np.stack([value, np.zeros(count)]))

    def lines(self, cessions: Mapping[str, Cession], protection: Floats | None) -> list[Line]:
        found = []
        for name, treaty in self.treaties.items():
            cession, value = cessions[name], float(cessions[name].recoverable[0].mean())
            if treaty.covers == PROTECTION and protection is not None and self._company.protection:
                health = treaty.share * float(protection[OF_PROTECTION[1] :].sum())
                death, disability = (treaty.share * r for r in self._company.protection.reserves)
                found.append(Line("assets", "other_life_recoverables", value - health, death))
                if health or disability:
                    found.append(Line("assets", "health_recoverables", health, disability))
                continue
            fund = self._company.funds[treaty.covers]
            book = ceded_provisions(treaty, fund) * (treaty.kind == "quota_share")
            found.append(Line("assets", "life_recoverables", value, book))
            if treaty.deposit:
                found.append(Line("liabilities", "reinsurers_deposits", cession.assets, book))
        return found
