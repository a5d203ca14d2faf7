"""Death rates for each life, looked up in the regulatory tables or in the user's."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints
from perenne.formats.mortality.mortality_tables import REGULATORY_TABLES, regulatory_table

AGES = 132
"""Ages 0 to 131. Nobody outlives the last."""


Shifts = tuple[tuple[tuple[int, int], ...], ...]
"""For men, then women: the years added from each age on, in the order of the ages."""


class ShiftedTable(NamedTuple):
    name: str
    shifts: Shifts

    def __str__(self) -> str:
        return f"{self.name} (age_shifts)"


@dataclass(frozen=True, eq=False)
class MortalityTable:
    """`rates[female, generation, age]`: NaN before a table starts, and one after it ends."""

    rates: Floats
    first_generation: int | None

    @classmethod
    def from_frame(cls, table: pl.DataFrame) -> "MortalityTable":
        table = table.filter(pl.col("age") < AGES)
        generations = table["generation"].drop_nulls().to_numpy()
        first = int(generations.min()) if len(generations) else None
        cohort = (table["generation"] - (first or 0)).fill_null(0).to_numpy()
        rates = np.full((2, cohort.max() + 1, AGES), np.nan)
        for female, sex in enumerate("MF"):
            rows = (table["sex"].fill_null(sex) == sex).to_numpy()
            rates[female, cohort[rows], table["age"].to_numpy()[rows]] = table["qx"].to_numpy()[
                rows
            ]
        ended = np.maximum.accumulate(~np.isnan(rates), axis=2) & np.isnan(rates)
        return cls(np.where(ended, 1.0, rates), first)

    def shifted(self, shifts: Shifts) -> "MortalityTable":
        """Each rate is that of the shifted age (A132-19). It starts after its last gap."""
        rates = np.empty_like(self.rates)
        for female, bands in enumerate(shifts):
            added = np.zeros(AGES, np.int64)
            for age, years in bands:
                added[age:] = years
            rates[female] = self.rates[female][:, np.minimum(np.arange(AGES) + added, AGES - 1)]
        rates[..., -1] = self.rates[..., -1]
        before = np.maximum.accumulate(np.isnan(rates)[..., ::-1], axis=2)[..., ::-1]
        return MortalityTable(np.where(before, np.nan, rates), self.first_generation)

    def _cohorts(self, generation: Ints) -> Ints:
        if self.first_generation is None:
            return np.zeros_like(generation)
        cohorts: Ints = np.minimum(generation - self.first_generation, self.rates.shape[1] - 1)
        return cohorts

    @property
    def last_generation(self) -> int | None:
        """Lives born later take its rates."""
        return self.first_generation and self.first_generation + self.rates.shape[1] - 1

    @property
    def is_unisex(self) -> bool:
        return np.array_equal(self.rates[0], self.rates[1], equal_nan=True)

    def age_range(self, female: Ints, generation: Ints) -> tuple[Ints, Ints]:
        """The first and last ages of each life's table; both -1 where it has none."""
        cohorts = self._cohorts(generation)
        inside = cohorts >= 0
        rates = self.rates[female, np.where(inside, cohorts, 0)]
        known = inside & ~np.isnan(rates).all(axis=1)
        first, last = (~np.isnan(rates)).argmax(axis=1), (rates == 1).argmax(axis=1)
        return np.where(known, first, -1), np.where(known, last, -1)

    def path(self, female: Ints, generation: Ints, age: Ints, years: int) -> Floats:
        """(lives, years): the death rate of each coming year."""
        first = (
            female * self.rates.shape[1] + self._cohorts(generation) % self.rates.shape[1]
        ) * AGES
        rates: Floats = self.rates.take(attained_ages(age, years) + first[:, None])
        return rates


def attained_ages(age: Ints, years: int) -> Ints:
    ages: Ints = age[:, None] + np.arange(years)
    return np.minimum(ages, AGES - 1, out=ages)


@cache
def _regulatory(name: str) -> MortalityTable:
    return MortalityTable.from_frame(regulatory_table(name))


class MortalityTables:
    """The user's tables and the regulatory ones, by name. The user's take precedence."""

    def __init__(self, own: pl.DataFrame | None = None) -> None:
        parts = {} if own is None else own.partition_by("table", as_dict=True)
        self.own = {str(name): MortalityTable.from_frame(rows) for (name,), rows in parts.items()}
        self.names = list(dict.fromkeys([*self.own, *REGULATORY_TABLES]))
        self._change = np.zeros(AGES)
        self._factors: dict[int, Floats] = {}
        self._excess: dict[int, Floats] = {}

    def changed(self, change: Sequence[float]) -> "MortalityTables":
        """A year later, with experience that differs relatively by this much at each age."""
        tables = copy(self)
        tables._change, tables._excess = np.array(change), {}
        return tables

    def during(self, change: Sequence[float]) -> "MortalityTables":
        """At the same date, with that difference. These very tables, if they have it already."""
        if np.array_equal(change, self._change):
            return self
        tables = copy(self)
        tables._change = np.array(change)
        return tables

    def stressed(
        self, codes: Mapping[int, int], change: Sequence[float], excess: Sequence[float]
    ) -> "MortalityTables":
        """With a lasting relative `change` by age, and an `excess` for the coming year alone.

        `codes` gives each product that takes them, and the one whose experience it starts from.
        """
        tables = copy(self)
        tables._factors, tables._excess = dict(self._factors), dict(self._excess)
        for code, origin in codes.items():
            tables._factors[code] = self._factors.get(origin, 1.0) * (1 + np.array(change))
            tables._excess[code] = self._excess.get(origin, 0.0) + np.array(excess)
        return tables

    def is_stressed(self, code: int) -> bool:
        """Whether that product has an experience of its own, beyond its table."""
        return code in self._factors

    def excess(self, lives: pl.DataFrame, who: str = "") -> Floats:
        """What each life adds to the coming year's death rate."""
        found, ages = np.zeros(len(lives)), np.maximum(lives[f"{who}age"].to_numpy(), 0)
        for code, excess in self._excess.items():
            found += excess[ages] * (lives["product_code"].to_numpy() == code)
        return found

    def experience(
        self, names: Sequence[str | ShiftedTable], lives: pl.DataFrame, years: int, who: str = ""
    ) -> Floats:
        """As `paths`, with those changes."""
        rates = self.paths(names, lives, years, who)
        if not len(rates) or not (self._change.any() or self._factors):
            return rates
        ages = attained_ages(np.maximum(lives[f"{who}age"].to_numpy(), 0), years)
        changed = rates * (1 + self._change)[ages]
        for code, factors in self._factors.items():
            rows = lives["product_code"].to_numpy() == code
            changed[rows] *= factors[ages[rows]]
        changed[rates == 1] = 1.0
        return np.minimum(1.0, changed, out=changed)

    def __getitem__(self, name: str | ShiftedTable) -> MortalityTable:
        if isinstance(name, ShiftedTable):
            return self[name.name].shifted(name.shifts)
        return self.own.get(name) or _regulatory(name)

    def paths(
        self, names: Sequence[str | ShiftedTable], lives: pl.DataFrame, years: int, who: str = ""
    ) -> Floats:
        """(lives, years). `names` has the table of each product; `who` may be `spouse_`."""
        product, female, generation, age = (
            lives[name].to_numpy().astype(np.int64)
            for name in ("product_code", f"{who}female", f"{who}generation", f"{who}age")
        )
        rates = np.ones((len(lives), years))
        for name in dict.fromkeys(names):
            rows = np.array([each == name for each in names])[product] & (age >= 0)
            if rows.any():
                rates[rows] = self[name].path(female[rows], generation[rows], age[rows], years)
        return rates
