"""The company as the standard formula sees it: the sum of its funds and of all the rest."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.company.company import Company
from perenne.company.outside.treaties import PROTECTION
from perenne.company.shock_rows import by_maturity
from perenne.company.valued.business import ValuedBusiness
from perenne.company.valued.fund import ValuedFund
from perenne.company.valued.reinsurance import Cession, Reinsurance, reinsurers_part
from perenne.fund.explanation.totals import total_projection
from perenne.fund.membership import GENERAL
from perenne.fund.projection import Projection
from perenne.market.curve import Curve
from perenne.solvency.own_funds import Tiers
from perenne.solvency.risks.scenarios import HEALTH_PREFIX
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import SEGMENTS, Balance, Books, Line, Structure

col = pl.col
_DEBT_ITEMS = {
    "senior": "financial_debts",
    "repo": "financial_debts",
    "subordinated": "subordinated_outside_own_funds",
}


class ValuedCompany:
    """The `Valued` of `solvency.valued_fund`, for all of the company's `funds` or for some.

    What belongs to no fund goes with the treasury.
    """

    def __init__(
        self,
        company: Company,
        funds: Mapping[str, ValuedFund],
        regime: Regime,
        business: ValuedBusiness | None = None,
    ) -> None:
        self.company, self.funds, self._regime = company, funds, regime
        model = next(iter(funds.values())).model
        self.scenarios, self.basic = model.scenarios, model.basic
        self.tax_rate, self.threads = model.fund.assumptions.tax.corporate, model.threads
        self.business = None
        if company.treasury in funds and (company.protection or company.supplied):
            discount, break_even = self.scenarios.curve, self.scenarios.break_even
            self.business = business or ValuedBusiness(
                company, self.basic, discount, break_even, regime
            )
        self._reinsurance = Reinsurance(company, funds, self.business, self.scenarios.curve, regime)
        self._debts = [debt for owner, debt in company.debts.values() if owner in funds]
        self._owned = {
            name: 1
            - sum(
                reinsurers_part(t, fund.model.fund)
                for t in company.quota_shares(name).values()
                if not t.deposit
            )
            for name, fund in funds.items()
        }
        """Of each fund's holdings: the rest is with reinsurers."""
        self._balances: dict[tuple[object, ...], Balance] = {}
        self.base = self._joined({name: fund.base for name, fund in funds.items()}, None)
        supplied = [each.terms for each in company.supplied.values()] if self.business else []
        risks = {name for terms in supplied if terms.line != "health" for name in terms.losses}
        self.revisable_annuities = "revision" in risks or any(
            f.revisable_annuities for f in funds.values()
        )
        self.disability_cover = "disability" in risks or any(
            f.disability_cover for f in funds.values()
        )

    def on_curve(self, discount: Curve) -> "ValuedCompany":
        """On the same draws, with another volatility adjustment."""
        scenarios = self.scenarios.rebased(discount)
        funds = {name: fund.on(scenarios) for name, fund in self.funds.items()}
        return ValuedCompany(self.company, funds, self._regime)

    @computed_once
    def unadjusted(self) -> "ValuedCompany":
        return self.on_curve(self.basic)

    @computed_once
    def projections(self) -> tuple[Projection, Projection]:
        """The funds together: on the scenarios, and on the central path."""
        models, losses = [fund.model for fund in self.funds.values()], self.company.tax_losses
        return (
            total_projection([model.base for model in models], self.tax_rate, losses),
            total_projection([model.base_central for model in models], self.tax_rate, losses),
        )

    @computed_once
    def _owned_shares(self) -> Floats:
        """Of each exposure."""
        return np.concatenate(
            [
                np.where(fund.exposures["unit_linked"], 1.0, self._owned[name])
                for name, fund in self.funds.items()
            ]
        )

    @computed_once
    def exposures(self) -> pl.DataFrame:
        """Outside the general fund, an exposure's id begins with its fund's name."""
        parts = [
            fund.exposures.with_columns(
                euro_fund=pl.lit(name), exposure_id=_prefix(name) + col("exposure_id")
            )
            for name, fund in self.funds.items()
        ]
        amounts = col("market_value", "book_value", "nominal", "collateral")
        return pl.concat(parts, how="diagonal_relaxed").with_columns(
            amounts * pl.Series(self._owned_shares)
        )

    def rows_for(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Those of a shock that can reach one fund, with its own ids."""
        if rows.is_empty() or rows["shock"][0].startswith(HEALTH_PREFIX):
            return rows.clear()
        if list(self.company.funds) == [GENERAL] or "exposure_id" not in rows["selector"].to_list():
            return rows
        by_id, key = (col("selector") == "exposure_id").fill_null(False), col("key")
        is_own = (
            key.str.contains("/").not_()
            if name == GENERAL
            else key.str.replace(r"[^/]*$", "") == _prefix(name)
        )
        own_id = pl.when(by_id).then(key.str.strip_prefix(_prefix(name))).otherwise(key)
        return rows.filter(~by_id | is_own).with_columns(key=own_id)

    def exposure_values(self, shock: pl.DataFrame) -> Floats:
        values = [
            fund.exposure_values(self.rows_for(name, shock)) for name, fund in self.funds.items()
        ]
        owned: Floats = np.concatenate(values) * self._owned_shares
        return owned

    def fund_balances(self, shock: pl.DataFrame) -> dict[str, Balance]:
        return {name: fund.revalue(self.rows_for(name, shock)) for name, fund in self.funds.items()}

    def revalue(self, shock: pl.DataFrame) -> Balance:
        if self._is_plain:
            return self.fund_balances(shock)[GENERAL]
        key = tuple(shock.rows())
        if key not in self._balances:
            self._balances[key] = self._joined(self.fund_balances(shock), shock)
        return self._balances[key]

    @property
    def _is_plain(self) -> bool:
        others = self.business or self._debts or self._reinsurance.treaties
        return list(self.funds) == [GENERAL] and not others

    def cessions(self, rows: pl.DataFrame | None = None) -> dict[str, Cession]:
        if rows is None:
            bases = {name: fund.base for name, fund in self.funds.items()}
            return self._reinsurance.cessions(bases, self._protection)
        protection = self.business.provisions(rows)[1] if self.business else None
        return self._reinsurance.cessions(self.fund_balances(rows), protection)

    @computed_once
    def _protection(self) -> Floats | None:
        return self.business.provisions(None)[1] if self.business else None

    def _joined(self, balances: Mapping[str, Balance], rows: pl.DataFrame | None) -> Balance:
        samples, protection = (
            np.sum([balance.samples for balance in balances.values()], axis=0),
            None,
        )
        if self.business:
            provisions, protection = self.business.provisions(rows)
            samples = np.pad(samples, ((0, 0), (0, self.business.segments - len(SEGMENTS)), (0, 0)))
            samples += provisions[:, :, None]
        cessions = self._reinsurance.cessions(balances, protection)
        away = sum(
            each.assets
            for name, each in cessions.items()
            if not self._reinsurance.treaties[name].deposit
        )
        curve = (
            self.basic
            if rows is None
            else Curve(self.basic.spot + by_maturity(rows, "interest", self.basic))
        )
        # Debts that are own funds stay own funds, whatever they are worth.
        debts = sum(
            debt.value(self.company.date, curve) for debt in self._debts if debt.tier is None
        )
        total = Balance.of(
            sum(balance.assets for balance in balances.values()) - away,
            np.concatenate([balance.exposure_values for balance in balances.values()])
            * self._owned_shares,
            samples,
            sum(balance.contracts_shocked for balance in balances.values()),
        )
        return replace(
            total, treaties={name: each.net for name, each in cessions.items()}, other=away - debts
        )

    @computed_once
    def structure(self) -> Structure:
        company, treaties, cessions = self.company, self._reinsurance.treaties, self.cessions()
        lines, tiers = self._reinsurance.lines(cessions, self._protection), np.zeros(4)
        for debt in self._debts:
            value = debt.value(company.date, self.basic)
            item = "subordinated_in_own_funds" if debt.tier else _DEBT_ITEMS[debt.kind]
            lines.append(Line("liabilities", item, value, debt.book_value))
            tiers[debt.tier or 0] += value * bool(debt.tier)
        structure = Structure(
            lines,
            Tiers(*tiers.tolist()),
            {
                name: treaty.counterparty(
                    float(cessions[name].recoverable[0].mean()),
                    cessions[name].assets * treaty.deposit,
                )
                for name, treaty in treaties.items()
            },
            {
                name: treaty.years(company.date)
                for name, treaty in treaties.items()
                if treaty.end_date
            },
            self.business.premiums if self.business else (0.0, 0.0),
            is_part=len(self.funds) < len(company.funds),
        )
        if structure.is_part or not company.ring_fenced:
            return structure

        def part(names: list[str]) -> "ValuedCompany":
            funds = {name: self.funds[name] for name in names}
            return ValuedCompany(company, funds, self._regime, self.business)

        rest = part([name for name in self.funds if name not in company.ring_fenced])
        return replace(
            structure,
            ring_fenced={name: part([name]) for name in company.ring_fenced},
            remaining=rest,
        )

    @computed_once
    def books(self) -> Books:
        own = {name: fund.books for name, fund in self.funds.items()}
        away = sum(
            (1 - self._owned[name]) * fund.model.fund.books.assets
            for name, fund in self.funds.items()
        )
        vintages = np.zeros(max(len(books.ppe_vintages) for books in own.values()))
        for books in own.values():
            # Lined up by the year in which they fall due.
            vintages[len(vintages) - len(books.ppe_vintages) :] += books.ppe_vintages

        def total(item: str) -> float:
            return float(sum(getattr(books, item) for books in own.values()))

        reserves = [
            *(books.reserves for books in own.values()),
            self.business.reserves if self.business else {},
        ]
        return Books(
            total("assets") - away,
            _added(reserves),
            tuple(vintages.tolist()),
            total("liquidity_reserve"),
            total("capitalisation_reserve"),
            total("equity"),
            total("tax_losses") + self.company.tax_losses,
            sum(self.company.ceded(name) * books.admissible_ppe for name, books in own.items()),
        )

    @computed_once
    def cash_flows(self) -> pl.DataFrame:
        parts = [fund.cash_flows for fund in self.funds.values()]
        parts += self.business.cash_flows if self.business else []
        if len(parts) == 1:
            return parts[0]
        return (
            pl.concat(parts, how="diagonal_relaxed")
            .group_by("segment", "year", maintain_order=True)
            .sum()
        )

    @computed_once
    def capital_at_risk(self) -> float:
        own = sum(
            fund.capital_at_risk * (1 - self.company.ceded(name))
            for name, fund in self.funds.items()
        )
        return own + (
            self.business.capital_at_risk(self.company.ceded(PROTECTION)) if self.business else 0.0
        )

    @computed_once
    def surrender_values(self) -> dict[str, float]:
        return _added([fund.surrender_values for fund in self.funds.values()])

    @property
    def unit_linked_expenses(self) -> float:
        return sum(fund.unit_linked_expenses for fund in self.funds.values())


def _prefix(name: str) -> str:
    return "" if name == GENERAL else f"{name}/"


def _added(amounts: list[Mapping[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for each in amounts for name in each)
    return {name: sum(each.get(name, 0.0) for each in amounts) for name in names}
