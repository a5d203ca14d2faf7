"""Savings contracts, folded. Their first amount is the euro reserve, and the second the units."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.compiled.records import Record
from perenne.market.curve import Floats
from perenne.portfolio.contracts.fold import Fold
from perenne.portfolio.contracts.life_shock import LifeShock
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import Product, by_product

GROUP_KEY = ["product_code", "guaranteed_rate", "fund_code", "has_euro"]


class Survival(Record):
    """A life's step: the probability of each state, were there no lapse."""

    opening: float
    surviving: float
    maturing: float
    """The part of `surviving` that reaches its term at the end of the step."""


class Savings:
    """`lines` carry a `separate` column, which keeps them from folding where it differs."""

    def __init__(
        self,
        lines: pl.DataFrame,
        products: Mapping[str, Product],
        tables: MortalityTables,
        years: int,
        steps_per_year: int,
    ) -> None:
        self.lines = lines
        self.fold = Fold.of(
            lines,
            [*GROUP_KEY, "seniority", "separate"],
            ["product_code", "female", "generation", "age", "term"],
        )
        within_boundary = by_product(products, "premium_years", lines) > 0
        self.amounts = np.stack(
            [
                lines["euro_reserve"].to_numpy(),
                lines["unit_linked_reserve"].to_numpy(),
                lines["premium"].to_numpy() * within_boundary,
                lines["policy_count"].to_numpy(),
            ]
        )
        self._products, self._years, self._steps_per_year = products, years, steps_per_year
        names = [product.experience_table for product in products.values()]
        self._rates = tables.experience(names, self.fold.lives, years)
        self._excess = tables.excess(self.fold.lives)

    def series(self, shock: LifeShock) -> Floats:
        """(lives, steps, fields of `Survival`). Deaths are even over each year."""
        lives, per_year = self.fold.lives, self._steps_per_year
        factor = by_product(self._products, "mortality_factor", lives)
        rates = shock.death_rates(self._rates, factor, lives["age"].to_numpy(), self._excess)
        alive = even_survival(rates, per_year)
        steps, last = (
            np.arange(self._years * per_year),
            lives["term"].to_numpy()[:, None] * per_year,
        )
        opening, surviving = alive[:, :-1] * (steps < last), alive[:, 1:] * (steps < last)
        return np.stack([opening, surviving, surviving * (steps + 1 == last)], axis=2)

    def by_seniority(self, setting: str) -> Floats:
        """(cohorts, years): a rate that depends on seniority, as each cohort ages."""
        cohorts = self.fold.cohorts
        seniority = cohorts["seniority"].to_numpy()[:, None] + np.arange(self._years)
        rates = np.zeros(seniority.shape)
        for code, product in enumerate(self._products.values()):
            rows, table = cohorts["product_code"].to_numpy() == code, getattr(product, setting)
            rates[rows] = np.array(table)[np.minimum(seniority[rows], len(table) - 1)]
        return rates


def even_survival(rates: Floats, per_year: int) -> Floats:
    """(lives, years x per_year + 1): survival to each date, with exits even over each year."""
    staying: Floats = np.column_stack([np.ones(len(rates)), 1 - rates])
    return between_year_ends(staying.cumprod(axis=1), per_year)


def between_year_ends(values: Floats, per_year: int) -> Floats:
    """Interpolate the last axis linearly."""
    if per_year == 1:
        return values
    shares = np.arange(per_year) / per_year
    inside = values[..., :-1, None] + np.diff(values)[..., None] * shares
    flat = inside.reshape(*values.shape[:-1], (values.shape[-1] - 1) * per_year)
    return np.concatenate([flat, values[..., -1:]], axis=-1)
