"""An insurer's contracts, ready to be projected."""

import datetime
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints, sum_by
from perenne.caching import computed_once
from perenne.errors import Fault
from perenne.findings import Finding
from perenne.formats.reading.tables import row_faults
from perenne.messages import Message
from perenne.portfolio.contracts.annuities import Annuities
from perenne.portfolio.contracts.fold import FIRST, PREMIUM, SECOND
from perenne.portfolio.contracts.lapse_laws import PENALTY, LapseLaws
from perenne.portfolio.contracts.life_shock import LifeShock
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import Product, by_product
from perenne.portfolio.contracts.savings import Savings
from perenne.portfolio.contracts.term_findings import noise_findings, term_findings
from perenne.portfolio.contracts.terms import resolved, term_of

RESERVE_TOLERANCE = 0.02
"""Of annuity reserves: the gap to our own factors above which the user is warned."""


class Grid(NamedTuple):
    years: int
    steps_per_year: int
    fold: bool


class Book:
    """`lines` are those of `savings`, then those of `annuities`; so is every array by line."""

    def __init__(
        self,
        lines: pl.DataFrame,
        products: Mapping[str, Product],
        tables: MortalityTables,
        date: datetime.date,
        grid: Grid,
        laws: LapseLaws,
    ) -> None:
        years, steps_per_year, fold = grid
        self.steps, self.steps_per_year = years * steps_per_year, steps_per_year
        position = pl.int_range(pl.len())
        lines = resolved(lines, products).with_columns(
            pl.col("seniority").fill_null(0), position=position, separate=0 if fold else position
        )
        lines = lines.rechunk()
        self.products, self.policies, self._laws, self._tables = products, lines, laws, tables
        annuity, savings, annuities = lines["is_annuity"], lines, lines.clear()
        if annuity.any():
            savings, annuities = lines.filter(~annuity), lines.filter(annuity)
        self.savings = Savings(savings, products, tables, laws, years, steps_per_year)
        self.annuities = Annuities(annuities, products, tables, years, steps_per_year, date.year)
        self.lines = savings
        if len(annuities):
            self.lines = savings.vstack(self.annuities.lines[lines.columns]).rechunk()

    def faults(self, source: str) -> list[Fault]:
        worthless = pl.Series(self.annuities.opening_factor == 0) & (pl.col("euro_reserve") > 0)
        cause = Message("has no annuity to pay for: the table ends before the first payment")
        return row_faults(self.annuities.lines, source, worthless, "euro_reserve", cause)

    def split(self, by_line: Floats) -> tuple[Floats, Floats]:
        return by_line[: len(self.savings.lines)], by_line[len(self.savings.lines) :]

    def column(self, name: str) -> Floats:
        return self.lines[name].to_numpy()

    def setting(self, name: str) -> Floats:
        return by_product(self.products, name, self.lines)

    @computed_once
    def penalties(self) -> Floats:
        """What each line would lose if it left today."""
        if not self._laws.given:
            return self.setting(PENALTY)
        return self._laws.rates(self.products, PENALTY, self.lines, 1)[:, 0]

    @property
    def due_on_death(self) -> Floats:
        """Savings pay their reserves or their floor, and annuities what outlives the annuitant."""
        lines, fold = self.savings.lines, self.savings.fold
        runs = term_of(fold.cohorts, "floor_years").to_numpy()[fold.cohort_of_line] > 0
        floor = term_of(lines, "death_floor").to_numpy() * runs
        units = np.maximum(lines["unit_linked_reserve"].to_numpy(), floor)
        return np.append(lines["euro_reserve"].to_numpy() + units, self.annuities.reversion_values)

    @property
    def cohort_count(self) -> int:
        return len(self.savings.fold.cohorts) + len(self.annuities.fold.cohorts)

    @computed_once
    def contracts(self) -> tuple[pl.DataFrame, Ints]:
        """Each contract's id and product, in the file's order, and the contract of each line."""
        ids, positions = self.policies["policy_id", "product"], self.lines["position"]
        if ids["policy_id"].hash().n_unique() == len(ids):
            return ids, positions.to_numpy()
        distinct = ids.unique("policy_id", keep="first", maintain_order=True)
        numbers = distinct.select("policy_id").with_row_index("number")
        found = ids.join(numbers, on="policy_id", how="left", maintain_order="left")
        return distinct, found["number"].cast(pl.Int64).gather(positions).to_numpy()

    def by_policy(self, by_line: Floats) -> Floats:
        """From the book's order to that of `policies`. The pockets that it adds come last."""
        found, count = np.zeros(len(self.policies)), len(self.policies)
        found[self.lines["position"].to_numpy()[:count]] = by_line[:count]
        return found

    def by_contract(self, by_line: Floats) -> Floats:
        ids, contract_of_line = self.contracts
        if len(ids) == len(self.savings.lines) == len(self.lines):
            return by_line
        return sum_by(contract_of_line, by_line, len(ids))

    @computed_once
    def surrenderable(self) -> Floats:
        return np.append(np.ones(len(self.savings.lines)), self.annuities.surrenderable)

    @property
    def takes_premiums(self) -> bool:
        return bool(self.savings.amounts[PREMIUM].any() or self.annuities.amounts[PREMIUM].any())

    @computed_once
    def unit_linked_share(self) -> Floats:
        return self.column("unit_linked_share")

    def mass_lapse(self, shock: LifeShock) -> Floats:
        """The share of each line that leaves at once."""
        return self.discontinued(shock) * self.surrenderable * (not shock.paid_up)

    def discontinued(self, shock: LifeShock) -> Floats:
        """The share of each line that a mass lapse reaches. The narrowest selection prevails."""
        rates = np.full(len(self.lines), shock.mass_lapse.get((None, None), 0.0))
        annuity = self.column("is_annuity").astype(bool)
        units = self.unit_linked_share > 0.5
        segments = {"euro_savings": ~annuity & ~units, "unit_linked": units, "annuities": annuity}
        segments["group_pension"] = self.setting("group_pension") > 0
        for name, rows in segments.items():
            if ("segment", name) in shock.mass_lapse:
                rates[rows] = shock.mass_lapse["segment", name]
        for code, name in enumerate(self.products):
            if ("product", name) in shock.mass_lapse:
                rates[self.column("product_code") == code] = shock.mass_lapse["product", name]
        return rates

    @computed_once
    def noise(self) -> list[Finding]:
        """Known before any projection, which it would make long."""
        return list(noise_findings([self.savings.fold.cohorts, self.annuities.fold.cohorts]))

    def findings(self) -> Iterator[Finding]:
        yield from self.noise
        yield from term_findings(self.savings, self.products, self.steps // self.steps_per_year)
        premiums = pl.col("premium") + pl.col("additional_premium")
        outside = pl.Series(by_product(self.products, "premium_years", self.policies) == 0)
        if ignored := self.policies.select((premiums * outside).sum()).item():
            yield Finding(
                "premiums_outside_boundary",
                "note",
                "Premiums of {amount:euros} a year are not valued: their products set no "
                "premium_years, so they lie outside the contract boundary.",
                about="inputs.policies",
                amount=ignored,
            )
        amounts, factor = self.annuities.amounts, self.annuities.opening_factor
        gap, reserves = np.abs(amounts[SECOND] - amounts[FIRST]) @ factor, amounts[FIRST] @ factor
        if gap > RESERVE_TOLERANCE * reserves:
            yield Finding(
                "annuity_reserves_differ",
                "serious",
                "Annuity reserves differ by {share:.1%}, line by line, from the annuities valued "
                "on their reserving tables. The annuities are paid as given, and the gap falls "
                "into the technical result.",
                about="inputs.policies",
                share=float(gap / reserves),
            )
        yield from self._born_late()

    def _born_late(self) -> Iterator[Finding]:
        """Lives born after a table's last generation."""
        spouse = pl.when(pl.col("spouse_age") >= 0).then("spouse_generation")
        born, reserve = pl.max_horizontal("generation", spouse), pl.col("euro_reserve")
        latest = self.policies.select(born.max()).item() or 0
        for table in dict.fromkeys(name for each in self.products.values() for name in each.tables):
            codes = [
                code for code, each in enumerate(self.products.values()) if table in each.tables
            ]
            if (last := self._tables[table].last_generation) is None or latest <= last:
                continue
            late = pl.col("product_code").is_in(codes) & (born > last)
            count, share = self.policies.select(
                late.sum(), share=(reserve * late).sum() / reserve.sum().clip(1)
            ).row(0)
            if count:
                yield Finding(
                    "born_after_table",
                    "serious" if share > 0.05 else "note",
                    "{count:# line covers a life|# lines cover lives} born after {year}, the last "
                    "generation of table {table}, whose rates stand in ({share:.1%} of the euro "
                    "reserves).",
                    about="inputs.policies",
                    count=count,
                    year=last,
                    table=table,
                    share=share,
                )
