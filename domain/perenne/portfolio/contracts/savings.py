"""Savings contracts, folded. Their first amount is the euro reserve, and the second the units."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from perenne.compiled.records import Record
from perenne.formats.insurer.lapse_tables import LAWS
from perenne.market.curve import Floats
from perenne.portfolio.contracts.fold import Fold
from perenne.portfolio.contracts.lapse_laws import PENALTY, LapseLaws, shocked
from perenne.portfolio.contracts.life_shock import LapseShock, LifeShock
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import ROW_TERMS, Product, by_product
from perenne.portfolio.contracts.terms import RATIO_KEY, ratios

GROUP_KEY = ["product_code", "guaranteed_rate", "fund_code", "has_euro"]
GROUP_KEY += [*ROW_TERMS, "guarantee_years", "unit_bonus", "penalty_seniority", "penalty_age"]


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
        laws: LapseLaws,
        years: int,
        steps_per_year: int,
    ) -> None:
        self.lines, self._laws = lines, laws
        self.fold = Fold.of(
            lines.with_columns(*_bands(lines, products, laws), *ratios(lines, products, years)),
            [*GROUP_KEY, "band_seniority", "band_age", *RATIO_KEY, "separate"],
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
        names = [product.experience for product in products.values()]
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

    def law(self, setting: str) -> Floats:
        """(cohorts, years): one of the structural laws, as each cohort ages."""
        cohorts = self.fold.cohorts
        rows = cohorts.select(
            "product_code",
            seniority="band_seniority",
            age="band_age" if "band_age" in cohorts.columns else pl.lit(0),
        )
        return self._laws.rates(self._products, setting, rows, self._years)

    def paying(self, shock: LapseShock) -> Floats:
        """(cohorts, years): the share of those in force who have not gone paid-up."""
        rates = self.law("paid_up_rate")
        paying: Floats = (1 - (shocked(rates, shock) if rates.any() else rates)).cumprod(axis=1)
        return paying


def _bands(
    lines: pl.DataFrame, products: Mapping[str, Product], laws: LapseLaws
) -> Iterator[pl.Series]:
    """Where each line stands in its laws, as far as they tell lines apart."""
    code = lines["product_code"].to_numpy()
    for prefix, settings in {"band": LAWS, "penalty": (PENALTY,)}.items():
        for key, last in zip(
            ("seniority", "age"), laws.last_bands(products, settings), strict=True
        ):
            name = f"{prefix}_{key}"
            if last.any() or name == "band_seniority":
                yield pl.Series(name, np.minimum(lines[key].to_numpy(), last[code]))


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
