"""Annuities, folded.

Their first amount is the annuity that the opening reserve would buy, and carries the reserve. The
second is the annuity acquired, and carries the payments. A gap between the two is released to the
technical result as the contract runs off.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.compiled.records import Record
from perenne.portfolio.contracts.annuity_factors import (
    Factors,
    annuity_factors,
    payment_dates,
    payment_profile,
    weight_of_new_table,
)
from perenne.portfolio.contracts.fold import SECOND, Fold, Series
from perenne.portfolio.contracts.life_shock import LifeShock, shocked_rate
from perenne.portfolio.contracts.mortality import AGES, MortalityTables
from perenne.portfolio.contracts.products import Product, by_product
from perenne.portfolio.contracts.savings import GROUP_KEY, between_year_ends, even_survival
from perenne.portfolio.contracts.terms import ANNUITY_TERMS, held

HIGHEST_TECHNICAL_RATE = 0.035
TECHNICAL_RATE_STEP = 0.0025
ANY_RATE = -1.0

_LIFE_KEY = [
    "product_code",
    "guaranteed_rate",
    "female",
    "generation",
    "age",
    "deferral",
    "reversion",
    "spouse_female",
    "spouse_generation",
    "spouse_age",
    *ANNUITY_TERMS,
]


class Expected(Record):
    """A life's step, for an annuity of one euro a year, weighted by its probability."""

    opening: float
    """The reserve. So is `closing`."""
    closing: float
    exits: float
    """Reserves transferred out during deferral."""
    early: float
    """Payments are split between the two ends of the step so as to keep their mean date."""
    late: float
    paying: float
    """The probability that premiums are still paid."""
    policies: float
    claims: float


class States(NamedTuple):
    """(lives, year-ends): probabilities."""

    annuitant_alive: Floats
    spouse_alive: Floats
    not_transferred: Floats
    alive_at_retirement: Floats


def with_additional_pockets(lines: pl.DataFrame) -> pl.DataFrame:
    """Add, for each additional premium, one empty pocket for each possible technical rate."""
    own = lines.with_columns(bought_at=ANY_RATE)
    if not (lines["additional_premium"] > 0).any():
        return own
    steps = round(HIGHEST_TECHNICAL_RATE / TECHNICAL_RATE_STEP)
    rates = pl.DataFrame({"bought_at": np.arange(steps + 1) * TECHNICAL_RATE_STEP})
    pockets = (
        lines.filter(pl.col("additional_premium") > 0)
        .join(rates, how="cross", maintain_order="left_right")
        .with_columns(
            guaranteed_rate=pl.col("bought_at").round(6),
            premium="additional_premium",
            euro_reserve=0.0,
            annuity=0.0,
            policy_count=0.0,
        )
    )
    return pl.concat([own, pockets])


def _with_buyers(lines: pl.DataFrame, products: Mapping[str, Product]) -> pl.DataFrame:
    """What a premium buys depends on the life, so those who pay one fold with their like only."""
    if lines.is_empty():
        return lines.hstack(
            [pl.Series("bought_at", [], pl.Float64), pl.Series("buyer", [], pl.UInt32)]
        )
    boundary = pl.Series(by_product(products, "premium_years", lines) > 0)
    lines = with_additional_pockets(
        lines.with_columns(pl.col("premium", "additional_premium") * boundary)
    )
    life = pl.struct(held(lines, _LIFE_KEY)).rank("dense")
    return lines.with_columns(buyer=pl.when(pl.col("premium") > 0).then(life).otherwise(0))


class Annuities:
    def __init__(
        self,
        lines: pl.DataFrame,
        products: Mapping[str, Product],
        tables: MortalityTables,
        years: int,
        steps_per_year: int,
        calendar_year: int,
    ) -> None:
        self.lines = lines = _with_buyers(lines, products)
        self.fold = Fold.of(self.lines, [*GROUP_KEY, "bought_at", "buyer", "separate"], _LIFE_KEY)
        self._products, self._years, self._steps_per_year = products, years, steps_per_year

        lives = self.fold.lives
        self._deferral = lives["deferral"].to_numpy()
        self.profile = payment_profile(lives, years + 1)
        names = [product.experience for product in products.values()]
        self._rates = [tables.experience(names, lives, years, who) for who in ("", "spouse_")]
        self._excess = [tables.excess(lives, who) for who in ("", "spouse_")]
        self.factors = self._reserving_factors(tables, calendar_year)
        self.opening_factor = self.factors.both[self.fold.life_of_line, 0]
        reserve = lines["euro_reserve"].to_numpy()
        bought = np.divide(
            reserve, self.opening_factor, out=np.zeros(len(lines)), where=self.opening_factor > 0
        )
        given = lines["annuity"].to_numpy()
        self.amounts = np.stack(
            [
                bought,
                np.where(np.isnan(given), bought, given),
                lines["premium"].to_numpy(),
                lines["policy_count"].to_numpy(),
            ]
        )
        can_exit = by_product(products, "exit_rate", lines) > 0
        self.surrenderable = can_exit & (lines["deferral"].to_numpy() > 0)
        self.revisable = by_product(products, "revisable", lines) > 0
        in_payment = self.amounts[SECOND] * (lines["deferral"].to_numpy() == 0)
        self.reversion_values = in_payment * self.factors.spouse[self.fold.life_of_line, 0]

    def _reserving_factors(self, tables: MortalityTables, calendar_year: int) -> Factors:
        lives, span = self.fold.lives, max(self._years, AGES)
        factors = np.zeros((len(Factors._fields), len(lives), self._years + 1))
        for code, product in enumerate(self._products.values()):
            rows = lives["product_code"].to_numpy() == code
            if not rows.any():
                continue
            own, former = lives.filter(rows), product.former_reserving_table
            shares = {product.reserving_table: np.ones(self._years + 1)}
            if former not in (None, product.reserving_table):
                dates = calendar_year + np.arange(self._years + 1)
                new = weight_of_new_table(dates, product.blend_end_year, product.blend_years)
                shares = {product.reserving_table: new, str(former): 1 - new}
            for name, share in shares.items():
                names = [name] * len(self._products)
                found = annuity_factors(
                    tables.paths(names, own, span),
                    tables.paths(names, own, span, "spouse_"),
                    own["guaranteed_rate"].to_numpy(),
                    own["deferral"].to_numpy(),
                    own["reversion"].to_numpy(),
                    payment_dates(product.payments_per_year, product.paid_in_arrears),
                    payment_profile(own, span),
                )
                factors[:, rows] += np.stack(found)[:, :, : self._years + 1] * share
        return Factors(*factors)

    def _premium_years(self) -> Floats:
        """(lives, years): while premiums are due, the share who have not gone paid-up."""
        boundary = by_product(self._products, "premium_years", self.fold.lives)
        kept = 1 - by_product(self._products, "paid_up_rate", self.fold.lives)
        in_time = np.arange(self._years) < np.minimum(boundary, self._deferral)[:, None]
        due: Floats = (in_time * kept[:, None]).cumprod(axis=1)
        return due

    def annuity_bought(self) -> Floats:
        """(cohorts, years): by one euro of net premium, for the cohorts that pay one."""
        factor = self.factors.both[:, 1:]
        by_life = np.divide(self._premium_years(), factor, out=0 * factor, where=factor > 0)
        bought = np.zeros((len(self.fold.cohorts), self._years))
        bought[self.fold.cohort_of_cell] = by_life[self.fold.life_of_cell]
        return np.where(self.fold.cohorts["buyer"].to_numpy()[:, None] > 0, bought, 0.0)

    def survival(self, shock: LifeShock) -> States:
        """On the experience table."""
        lives = self.fold.lives
        factor = by_product(self._products, "mortality_factor", lives)
        own, spouse = (
            even_survival(shock.death_rates(rates, factor, lives[age].to_numpy(), excess), 1)
            for rates, excess, age in zip(
                self._rates, self._excess, ("age", "spouse_age"), strict=True
            )
        )
        rates = [shocked_rate(each.exit_rate, *shock.lapse) for each in self._products.values()]
        exit_rate = np.array(rates)[lives["product_code"].to_numpy()]
        kept = even_survival(exit_rate[:, None] * self._deferred(), 1)
        retired = own[np.arange(len(lives)), np.minimum(self._deferral, self._years)][:, None]
        return States(own, spouse, kept, retired)

    def _deferred(self) -> NDArray[np.bool_]:
        deferred: NDArray[np.bool_] = np.arange(self._years) < self._deferral[:, None]
        return deferred

    def series(self, shock: LifeShock) -> Series:
        """The fields of `Expected`, step after step."""
        lives, per_year, deferred = self.fold.lives, self._steps_per_year, self._deferred()
        series = np.zeros((len(lives), self._years * per_year, len(Expected.fields())))
        if lives.is_empty():
            return Series.of(series)
        own, spouse, kept, retired = self.survival(shock)
        deceased = np.maximum(0.0, retired - own)
        reserve = own * (spouse * self.factors.both + (1 - spouse) * self.factors.annuitant)
        reserve += deceased * spouse * self.factors.spouse
        in_force = own + deceased * spouse
        if self.profile is not None:
            heirs = deceased * (1 - spouse)
            reserve += heirs * self.factors.nobody
            in_force = in_force * (sum(self.profile) > 0) + heirs * (self.profile.certain > 0)

        reserve, in_force, alive, staying = (
            between_year_ends(values, per_year) for values in (reserve, in_force, own, kept)
        )
        step = Expected.over(series)
        step["opening"] = (reserve * staying)[:, :-1]
        step["closing"] = (reserve * staying)[:, 1:]
        step["exits"] = -np.diff(staying) * (reserve[:, :-1] + reserve[:, 1:]) / 2
        step["paying"] = (alive * staying)[:, 1:] * np.repeat(self._premium_years(), per_year, 1)
        step["policies"] = (in_force * staying)[:, :-1]
        step["claims"] = -np.diff(in_force * staying)
        step["early"], step["late"] = self._payments(own, spouse, retired, kept[:, 1:] * ~deferred)
        return Series.of(series)

    def _payments(
        self, own: Floats, spouse: Floats, retired: Floats, paying: Floats
    ) -> tuple[Floats, Floats]:
        lives, per_year = self.fold.lives, self._steps_per_year
        early, late = np.zeros((2, len(lives), self._years, per_year))
        for code, product in enumerate(self._products.values()):
            rows = lives["product_code"].to_numpy() == code
            if not rows.any():
                continue
            reversion = lives["reversion"].to_numpy()[rows, None]
            own_start, spouse_start = own[rows, :-1], spouse[rows, :-1]
            own_change, spouse_change = np.diff(own[rows]), np.diff(spouse[rows])
            instalment = paying[rows] / product.payments_per_year
            for date in payment_dates(product.payments_per_year, product.paid_in_arrears):
                alive = own_start + date * own_change
                widowed = (retired[rows] - alive) * (spouse_start + date * spouse_change)
                paid = instalment * (alive + reversion * widowed)
                if self.profile is not None:
                    on_life, certain = (part[rows, :-1] for part in self.profile)
                    paid = paid * on_life + instalment * retired[rows] * certain
                position = round(date * per_year, 9)
                step = int(np.ceil(position) - 1 if product.paid_in_arrears else position)
                early[rows, :, step] += paid * (1 - (position - step))
                late[rows, :, step] += paid * (position - step)
        shape = (len(lives), self._years * per_year)
        return early.reshape(shape), late.reshape(shape)
