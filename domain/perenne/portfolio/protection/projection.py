"""What protection contracts pay and receive, in whole years from the valuation date.

Premiums, commissions and expenses fall as a year opens, and claims as it ends. Death cover is life
business, and disability cover health similar to life (Regulation 2015/35, Art. 55).
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats, numbered, sum_by
from perenne.caching import computed_once
from perenne.market.curve import Curve
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK, LifeShock
from perenne.portfolio.contracts.mortality import attained_ages
from perenne.portfolio.protection.contracts import SIZES, Protection, health_share

LIFE, HEALTH = LINES = range(2)
_KEY = ["product_code", "female", "generation", "age", "duration", "seniority", "loan_rate"]


@dataclass(frozen=True)
class Basis:
    """How the laws differ from the best estimate's. `inception` is for year one, then later."""

    lives: LifeShock = NO_LIFE_SHOCK
    expense_level: float = 0.0
    expense_inflation: float = 0.0
    inception: tuple[float, float] = (0.0, 0.0)
    recovery: float = 0.0


class Flows(NamedTuple):
    """(LINES, cells, years), deflated. Expenses are per policy, and the rest per euro insured."""

    premiums: Floats
    commissions: Floats
    claims: Floats
    expenses: Floats


class ProtectionBook:
    """Contracts with the same life and loan form a cell, which is projected once."""

    def __init__(self, protection: Protection, break_even: Curve) -> None:
        self.protection, self._break_even = protection, break_even
        self.cells, self._cell = numbered(protection.lines, _KEY)
        self._left = (self.cells["duration"] - self.cells["seniority"]).to_numpy()
        self._years = np.arange(int(self._left.max(initial=1)))
        self._code = self.cells["product_code"].to_numpy()
        self.capital, self.count = (protection.lines[name].to_numpy() for name in SIZES[:2])

    def _setting(self, name: str) -> Floats:
        """(cells, 1)"""
        return self._by_cell([getattr(each, name) for each in self.protection.products.values()])

    def _by_cell(self, by_product: list[float] | list[bool]) -> Floats:
        values: Floats = np.array(by_product, np.float64)[self._code, None]
        return values

    @computed_once
    def _is_level(self) -> Floats:
        return self._by_cell([each.kind == "level" for each in self.protection.products.values()])

    @computed_once
    def _loan(self) -> tuple[Floats, Floats]:
        """Per euro at issue: the capital as each year opens, and the yearly instalment."""
        rate, duration = (
            self.cells[name].to_numpy()[:, None] for name in ("loan_rate", "duration")
        )

        def annuity(years: Floats) -> Floats:
            return np.where(
                rate > 0, (1 - (1 + rate) ** -years) / np.where(rate > 0, rate, 1), years
            )

        left = np.maximum(0.0, self._left[:, None] - self._years)
        instalment = 1 / annuity(1.0 * duration)
        return np.where(self._is_level, left > 0, annuity(left) * instalment), instalment

    @computed_once
    def _laws(self) -> tuple[Floats, Floats, Floats]:
        """(cells, years): the rates of death before the factor, of lapse and of inception."""
        products, years = list(self.protection.products.values()), len(self._years)
        deaths = self.protection.tables.experience(
            [p.mortality_table for p in products], self.cells, years
        )
        ages = attained_ages(self.cells["age"].to_numpy(), years)
        seniority = self.cells["seniority"].to_numpy()[:, None] + self._years
        lapses, inception = np.zeros((2, *deaths.shape))
        for code, product in enumerate(products):
            rows, table = self._code == code, sorted(product.disability_rates.items())
            lapses[rows] = np.array(product.lapse)[
                np.minimum(seniority[rows], len(product.lapse) - 1)
            ]
            if table:
                known, rates = np.array(table).T
                inception[rows] = np.interp(ages[rows], known, rates)
        return deaths, lapses, inception

    def _decrements(self, shock: LifeShock) -> tuple[Floats, Floats]:
        """The death rates, and the share in force as each year opens and after the last."""
        deaths, lapses, _ = self._laws
        factor, ages = self._setting("mortality_factor")[:, 0], self.cells["age"].to_numpy()
        deaths = shock.death_rates(deaths, factor, ages, self.protection.tables.excess(self.cells))
        change, limit = shock.lapse
        lapses = np.minimum(1.0, lapses + np.clip(change * lapses, -limit, limit))
        staying = np.cumprod((1 - deaths) * (1 - lapses), axis=1)
        in_force = np.column_stack([np.ones(len(deaths)), staying])
        return deaths, in_force * (np.arange(in_force.shape[1]) < self._left[:, None])

    def _claim_values(self, prices: Floats, recovery: float) -> Floats:
        """(cells, years): a claim that begins at the end of each year, deflated."""
        rate = self._setting("recovery_rate")[:, 0]
        # Art. 156: recoveries fall while they are under a half, and else persistency rises.
        lasting = np.where(rate < 0.5, 1 - rate * (1 + recovery), (1 - rate) * (1 - recovery))
        values = np.zeros((len(rate), len(self._years) + 1))
        for year in self._years[::-1]:
            values[:, year] = (year < self._left) * (
                prices[year + 1] + lasting * values[:, year + 1]
            )
        return np.where(self._is_level, prices[1:], self._loan[1] * values[:, :-1])

    def flows(self, curve: Curve, basis: Basis) -> Flows:
        prices, capital = curve.discount(np.arange(len(self._years) + 1.0)), self._loan[0]
        deaths, in_force = self._decrements(basis.lives)
        in_force, products = in_force[:, :-1], self.protection.products.values()
        on_initial = self._by_cell([each.premium_basis == "initial" for each in products])
        charged = in_force * np.where(on_initial, 1.0, capital) * prices[:-1]
        premiums = np.stack(
            [self._setting(f"{n}_premium") * charged for n in ("death", "disability")]
        )
        inception = self._laws[2] * (1 + np.where(self._years == 0, *basis.inception))
        claims = [
            deaths
            * capital
            * prices[1:]
            * self._by_cell([each.pays_on_death for each in products]),
            inception * self._claim_values(prices, basis.recovery),
        ]
        drift = (1 + self.protection.inflation_margin + basis.expense_inflation) ** self._years
        index = drift / self._break_even.discount(1.0 * self._years) * (1 + basis.expense_level)
        expenses = in_force * self._setting("expense_per_policy") * index * prices[:-1]
        health = self._by_cell([health_share(each) for each in products])
        return Flows(
            premiums,
            premiums * self._setting("commission") * (1 + basis.expense_level),
            np.stack(claims) * in_force,
            np.stack([expenses * (1 - health), expenses * health]),
        )

    def values(self, curve: Curve, basis: Basis) -> Floats:
        """(LINES, contracts): best estimates, after any mass lapse."""
        flows = self.flows(curve, basis)
        premiums, commissions, claims, expenses = (each.sum(axis=2) for each in flows)
        values: Floats = (claims + commissions - premiums).take(self._cell, axis=1) * self.capital
        values += expenses.take(self._cell, axis=1) * self.count
        return values * (1 - self.leaving(basis.lives)) if basis.lives.mass_lapse else values

    def leaving(self, shock: LifeShock) -> Floats:
        """The share of each contract that a mass lapse takes."""
        usual = shock.mass_lapse.get((None, None), 0.0)
        rates = [
            shock.mass_lapse.get(("product", name), usual) for name in self.protection.products
        ]
        shares: Floats = self._by_cell(rates)[self._cell, 0]
        return shares

    def totals(self, curve: Curve) -> Flows:
        """(LINES, years), over all the contracts."""
        flows, cells = self.flows(curve, Basis()), len(self.cells)
        capital, count = (sum_by(self._cell, each, cells) for each in (self.capital, self.count))
        premiums, commissions, claims = (capital @ each for each in flows[:3])
        return Flows(premiums, commissions, claims, count @ flows.expenses)

    @property
    def outstanding(self) -> Floats:
        """Each contract's capital today."""
        amounts: Floats = self.capital * self._loan[0][self._cell, 0]
        return amounts

    def a_year_on(self, renewed: Collection[str]) -> Protection | None:
        """Those who stay. A provision runs off with them, evenly over the years that are left."""
        staying = pl.Series(self._decrements(NO_LIFE_SHOCK)[1][self._cell, 1])
        left = pl.col("duration") - pl.col("seniority")
        lines = self.protection.lines.with_columns(pl.col("reserve") * (1 - 1 / left))
        lines = lines.with_columns(pl.col(SIZES) * staying, pl.col("age", "seniority") + 1)
        is_renewed = pl.col("product").is_in(list(renewed))
        again = self.protection.lines.filter(is_renewed).with_columns(pl.col("generation") + 1)
        lines = pl.concat([lines.filter(staying > 0, ~is_renewed), again])
        return replace(self.protection, lines=lines) if len(lines) else None
