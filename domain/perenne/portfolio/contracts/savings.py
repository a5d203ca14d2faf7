"""Savings contracts, folded. Their first amount is the euro reserve, and the second the units."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats, Ints, distinct, rows_at, sum_by
from perenne.caching import computed_once
from perenne.formats.insurer.lapse_tables import LAWS
from perenne.portfolio.contracts.fold import AMOUNTS, NOWHERE, Fold, Series
from perenne.portfolio.contracts.lapse_laws import PENALTY, LapseLaws, shocked
from perenne.portfolio.contracts.life_shock import LapseShock, LifeShock
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import ROW_TERMS, Product, by_product
from perenne.portfolio.contracts.terms import RATIO_KEY, held, ratios

GROUP_KEY = ["product_code", "guaranteed_rate", "has_euro"]
GROUP_KEY += [*ROW_TERMS, "guarantee_years", "unit_bonus", "penalty_seniority", "penalty_age"]
IN_UNITS = len(AMOUNTS)
"""A further amount of savings: the policies that count in the unit-linked segment."""


class Survival(NamedTuple):
    """What becomes of lives, or of sums of them, were there no lapse."""

    in_force: Floats
    """(steps + 1, ...): as each step opens."""
    maturing: Floats
    """(steps, ...): alive at the end of the step, which is their term."""

    @classmethod
    def of(cls, series: Floats) -> "Survival":
        """From the two, end to end."""
        dates = (len(series) + 1) // 2
        return cls(series[:dates], series[dates:])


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
            lines.hstack([*_bands(lines, products, laws), *ratios(lines, products, years)]),
            [*GROUP_KEY, "fund_code", "band_seniority", "band_age", *RATIO_KEY, "separate"],
            ["product_code", "female", "generation", "age", "term"],
        )
        within_boundary = by_product(products, "premium_years", lines) > 0
        policies = lines["policy_count"].to_numpy()
        self.share_in_units = _share_in_units(self.fold, lines)
        self.amounts = np.stack(
            [
                lines["euro_reserve"].to_numpy(),
                lines["unit_linked_reserve"].to_numpy(),
                lines["premium"].to_numpy() * within_boundary,
                policies,
                policies * self.share_in_units,
            ]
        )
        self._products, self._years, self._steps_per_year = products, years, steps_per_year
        names = [product.experience for product in products.values()]
        self._insured, self._insured_of_life = _dying_alike(self.fold.lives, products, tables)
        self._rates = tables.experience(names, self._insured, years)
        self._excess = tables.excess(self._insured)

    @computed_once
    def holds(self) -> NDArray[np.bool_]:
        """(cohorts, amounts): whether each has any."""
        cohort, count = self.fold.cohort_of_line, len(self.fold.cohorts)
        return np.column_stack([sum_by(cohort, amount, count) != 0 for amount in self.amounts])

    def series(self, shock: LifeShock) -> Series:
        """The two parts of `Survival`, end to end. Deaths are even over each year."""
        insured, row, per_year = self._insured, self._insured_of_life, self._steps_per_year
        factor = by_product(self._products, "mortality_factor", insured)
        rates = shock.death_rates(self._rates, factor, insured["age"].to_numpy(), self._excess)
        alive = Series.of(even_survival(rates, per_year))
        steps, term = self._years * per_year, self.fold.lives["term"].to_numpy() * per_year
        end = np.where((term > 0) & (term <= steps), steps + term, NOWHERE)
        return Series(alive.values, row, np.minimum(alive.length[row], term), end)

    def law(self, setting: str, cohorts: Ints) -> Floats:
        """(cohorts, years): one of the structural laws, as these cohorts age."""
        return self._laws.rates(self._products, setting, rows_at(self._bands, cohorts), self._years)

    @computed_once
    def _bands(self) -> pl.DataFrame:
        cohorts = self.fold.cohorts
        age = cohorts["band_age"] if "band_age" in cohorts.columns else np.zeros(len(cohorts), int)
        code, seniority = cohorts["product_code"], cohorts["band_seniority"]
        return pl.DataFrame({"product_code": code, "seniority": seniority, "age": age})

    @computed_once
    def band_key(self) -> list[Ints]:
        """By cohort: those in which it is the same have the same structural surrenders."""
        code, seniority, age = (column.to_numpy() for column in self._bands)
        return [self._laws.families(self._products)[code], seniority, age]

    def paying(self, shock: LapseShock, cohorts: Ints) -> Floats:
        """(cohorts, years): the share of those in force who have not gone paid-up."""
        rates = self.law("paid_up_rate", cohorts)
        paying: Floats = (1 - (shocked(rates, shock) if rates.any() else rates)).cumprod(axis=1)
        return paying


def _dying_alike(
    lives: pl.DataFrame, products: Mapping[str, Product], tables: MortalityTables
) -> tuple[pl.DataFrame, Ints]:
    """One of the lives for each path of death rates, and the place of each life among those."""
    numbers: dict[tuple[object, ...], int] = {}
    keys = (
        (product.experience, product.mortality_factor, code if tables.is_stressed(code) else None)
        for code, product in enumerate(products.values())
    )
    family = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    own = (lives[name].to_numpy() for name in ("female", "generation", "age"))
    examples, places = distinct(family[lives["product_code"].to_numpy()], *own)
    return rows_at(lives, examples), places


def _share_in_units(fold: Fold, lines: pl.DataFrame) -> Floats:
    """By line: the mean of the policies of its group and unit-linked fund."""
    key = held(fold.cohorts, [*GROUP_KEY, "fund_code"])
    keys, of_cohort = distinct(*(fold.cohorts[name].to_numpy() for name in key))
    of_line, policies = of_cohort[fold.cohort_of_line], lines["policy_count"].to_numpy()
    in_units = sum_by(of_line, policies * lines["unit_linked_share"].to_numpy(), len(keys))
    in_all = sum_by(of_line, policies, len(keys))
    shares: Floats = (in_units / np.where(in_all > 0, in_all, 1))[of_line]
    return shares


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
    staying = np.ones((len(rates), rates.shape[1] + 1))
    staying[:, 1:] -= rates
    return between_year_ends(np.cumprod(staying, axis=1, out=staying), per_year)


def between_year_ends(values: Floats, per_year: int) -> Floats:
    """Interpolate the last axis linearly."""
    if per_year == 1:
        return values
    shares = np.arange(per_year) / per_year
    inside = values[..., :-1, None] + np.diff(values)[..., None] * shares
    flat = inside.reshape(*values.shape[:-1], (values.shape[-1] - 1) * per_year)
    return np.concatenate([flat, values[..., -1:]], axis=-1)
