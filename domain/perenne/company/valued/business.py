"""The business outside the euro funds, valued on a market. No scenario moves it."""

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.company.company import Company
from perenne.company.outside.protection import contract_values
from perenne.company.shock_rows import by_maturity, on_contracts
from perenne.formats.insurer.shock_sets import ASSET_RISKS
from perenne.fund.stress import NO_STRESS
from perenne.market.curve import Curve
from perenne.portfolio.protection.projection import HEALTH, LIFE, ProtectionBook
from perenne.solvency.risks.scenarios import HEALTH_PREFIX, LIFE_SCENARIOS
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import ALL_SEGMENTS

OF_PROTECTION = [ALL_SEGMENTS.index(name) for name in ("other_life", "health")]


class ValuedBusiness:
    def __init__(
        self, company: Company, basic: Curve, discount: Curve, break_even: Curve, regime: Regime
    ) -> None:
        self._company, self._basic, self._discount, self._regime = company, basic, discount, regime
        self.book = ProtectionBook(company.protection, break_even) if company.protection else None
        covers = company.protection.products.values() if company.protection else ()
        lines = {each.terms.line for each in company.supplied.values()}
        has_health = "health" in lines or any(cover.disability_premium for cover in covers)
        self.segments = len(ALL_SEGMENTS) - (not has_health)
        """How many of `ALL_SEGMENTS` the company has."""
        self._shocked: dict[tuple[object, ...], Floats] = {}

    @computed_once
    def contract_values(self) -> Floats:
        return contract_values(self.book, self._discount) if self.book else np.zeros((2, 0))

    @computed_once
    def _totals(self) -> Floats:
        totals: Floats = self.contract_values.sum(axis=1)
        return totals

    def provisions(self, rows: pl.DataFrame | None) -> tuple[Floats, Floats]:
        """Under a shock or none, by segment: the best estimate and the FDB of all this business,
        and the best estimate of protection alone."""
        found, protection = np.zeros((2, len(ALL_SEGMENTS))), np.zeros(len(ALL_SEGMENTS))
        basic, discount, name, effects = self._basic, self._discount, "", NO_STRESS
        if rows is not None:
            name, effects, rates = (
                rows["shock"][0],
                on_contracts(rows),
                by_maturity(rows, "interest", basic),
            )
            discount = Curve(discount.spot + rates + by_maturity(rows, "discount", basic))
            basic = Curve(basic.spot + rates)
        reached = {LIFE: not name.startswith(HEALTH_PREFIX), HEALTH: name not in LIFE_SCENARIOS}
        if self.book:
            values = self._totals
            if rows is not None and not rows["risk"].is_in(ASSET_RISKS).all():
                is_disability = name == f"{HEALTH_PREFIX}disability"
                recovery = self._regime.value("health_recovery_shock") * is_disability
                key = (recovery, *rows.drop("shock").rows())
                if key not in self._shocked:
                    shocked = contract_values(self.book, discount, effects, recovery)
                    self._shocked[key] = shocked.sum(axis=1)
                values = np.where([reached[LIFE], reached[HEALTH]], self._shocked[key], values)
            protection[OF_PROTECTION] = values
        found[0] += protection
        for each in self._company.supplied.values():
            is_reached = reached[HEALTH if each.terms.line == "health" else LIFE]
            gross, net = each.losses(effects if is_reached else NO_STRESS, self._regime)
            value = each.deflated_flows(basic).sum() + net
            found[:, ALL_SEGMENTS.index(each.terms.segment)] += (
                value,
                max(0.0, each.terms.fdb + net - gross),
            )
        return found[:, : self.segments], protection[: self.segments]

    @computed_once
    def protection_flows(self) -> pl.DataFrame:
        """Deflated, in those columns of `Valued.cash_flows` that it has."""
        if not self.book:
            return pl.DataFrame()
        premiums, commissions, claims, expenses = self.book.totals(self._discount)
        outgo = claims + commissions + expenses - premiums
        columns = {"premiums": premiums, "commissions": commissions, "expenses": expenses}
        columns |= {"net_outgo": outgo, "guaranteed_outgo": outgo}
        return pl.concat(
            (
                _by_year(
                    ALL_SEGMENTS[place],
                    {n: v[line] for n, v in columns.items()} | {claim: claims[line]},
                )
                for line, place, claim in zip(
                    (LIFE, HEALTH), OF_PROTECTION, ("deaths", "annuities"), strict=True
                )
                if place < self.segments
            ),
            how="diagonal",
        )

    @property
    def cash_flows(self) -> list[pl.DataFrame]:
        parts = [self.protection_flows] * bool(self.book)
        for each in self._company.supplied.values():
            outgo = each.deflated_flows(self._basic)
            guaranteed = outgo - each.terms.fdb * np.abs(outgo) / np.abs(outgo).sum()
            flows = {"maturities": np.maximum(outgo, 0.0), "premiums": np.maximum(-outgo, 0.0)}
            parts.append(
                _by_year(
                    each.terms.segment, flows | {"net_outgo": outgo, "guaranteed_outgo": guaranteed}
                )
            )
        return parts

    @property
    def reserves(self) -> dict[str, float]:
        """Statutory, by segment."""
        amounts, protection = np.zeros(len(ALL_SEGMENTS)), self._company.protection
        amounts[OF_PROTECTION] = protection.reserves if protection else 0.0
        for each in self._company.supplied.values():
            amounts[ALL_SEGMENTS.index(each.terms.segment)] += each.terms.statutory_provision
        return dict(zip(ALL_SEGMENTS[: self.segments], amounts.tolist(), strict=False))

    @computed_once
    def premiums(self) -> tuple[float, float]:
        """Of the last two years. Protection is taken to have earned what it is about to."""
        own = float(self.protection_flows.filter(year=1)["premiums"].sum()) if self.book else 0.0
        supplied = [each.terms for each in self._company.supplied.values()]
        previous = (
            t.premiums if t.previous_premiums is None else t.previous_premiums for t in supplied
        )
        return own + sum(terms.premiums for terms in supplied), own + sum(previous)

    def capital_at_risk(self, ceded: float) -> float:
        """Net of this share of protection."""
        supplied = sum(
            (each.terms.capital_at_risk for each in self._company.supplied.values()), 0.0
        )
        if not self.book:
            return supplied
        at_risk = np.maximum(0.0, self.book.outstanding - self.contract_values.sum(axis=0))
        return supplied + (1 - ceded) * float(at_risk.sum())


def _by_year(segment: str, columns: dict[str, Floats]) -> pl.DataFrame:
    years = np.arange(1, len(columns["net_outgo"]) + 1)
    return pl.DataFrame({"segment": segment, "year": years, **columns})
