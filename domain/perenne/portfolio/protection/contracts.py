"""The terms of each kind of cover, and its contracts checked against them."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import polars as pl
from msgspec import Meta

from perenne.datasets import ROW, Dataset
from perenne.errors import Faults
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.formats.settings import Amount, Charge, Settings, Share, doc
from perenne.messages import Message
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import BySeniority, Years
from perenne.portfolio.contracts.table_coverage import table_faults
from perenne.portfolio.dates import years_between

col = pl.col
SIZES = ("capital", "policy_count", "reserve")


class ProtectionProduct(Settings, frozen=True, kw_only=True):
    """Its premiums are guaranteed, so all lie within the boundary."""

    kind: Annotated[
        Literal["decreasing", "level"],
        doc("The capital follows a loan of equal instalments, or stays"),
    ] = "decreasing"
    premium_basis: Annotated[
        Literal["initial", "outstanding"], doc("The capital on which premiums are charged")
    ] = "initial"
    death_premium: Annotated[Charge, doc("Yearly, in advance")] = 0.0
    disability_premium: Annotated[Charge, doc("Likewise")] = 0.0
    commission: Annotated[Share, doc("Share of the premiums")] = 0.0
    expense_per_policy: Annotated[Amount, doc("Each year, with inflation")] = 0.0
    mortality_table: Annotated[str, doc("Experience table")] = "THTF00-02"
    mortality_factor: Annotated[float, Meta(ge=0, le=5), doc("Multiplies that table")] = 1.0
    disability_rates: Annotated[
        dict[Years, Share], doc("Yearly inception by age: linear between ages, flat outside")
    ] = {}
    recovery_rate: Annotated[
        Share,
        doc("Yearly end of a claim, which pays the loan's instalments; level cover pays once"),
    ] = 0.0
    lapse: Annotated[BySeniority, doc("At seniority 0, 1, ...; the last one continues")] = (0.0,)

    @property
    def pays_on_death(self) -> bool:
        """Unless its only premium is for disability."""
        return bool(self.death_premium) or not self.disability_premium

    def __post_init__(self) -> None:
        if bool(self.disability_premium) != any(self.disability_rates.values()):
            raise ValueError(Message("disability_premium and disability_rates go together"))


@dataclass(frozen=True, eq=False)
class Protection:
    lines: pl.DataFrame
    products: Mapping[str, ProtectionProduct]
    tables: MortalityTables
    inflation_margin: float = 0.0

    @property
    def reserves(self) -> tuple[float, float]:
        """Statutory, for death and for disability, which share them as they do the premiums."""
        shares = pl.Series([health_share(product) for product in self.products.values()])
        health = float((self.lines["reserve"] * shares.gather(self.lines["product_code"])).sum())
        return float(self.lines["reserve"].sum()) - health, health


def health_share(product: ProtectionProduct) -> float:
    return product.disability_premium / ((product.death_premium + product.disability_premium) or 1)


def protection_lines(
    contracts: Dataset,
    products: Mapping[str, ProtectionProduct],
    tables: MortalityTables,
    date: datetime.date,
) -> pl.DataFrame:
    codes = {name: code for code, name in enumerate(products)}
    nearest = (years_between(col("birth_date"), pl.lit(date)) + 0.5 + 1e-9).floor().cast(pl.Int64)
    lines = contracts.table.with_columns(
        col("age").fill_null(nearest).cast(pl.Int64),
        col("policy_count").fill_null(1.0),
        product_code=col("product").replace_strict(codes, default=None, return_dtype=pl.Int64),
        female=col("sex") == "F",
    ).with_columns(
        generation=col("birth_date").dt.year().cast(pl.Int64).fill_null(date.year - col("age"))
    )
    unknown = Message("is not in assumptions.protection; choose from {names}", names=list(products))
    rules = [
        Rule(col("product_code").is_null(), "product", unknown),
        Rule(col("birth_date") > date, "birth_date", Message("is after the valuation date")),
    ]
    faults = Faults()
    faults.extend(rule_faults(lines, contracts.name, rules))
    used = [[product.mortality_table] for product in products.values()]
    faults.extend(table_faults(lines, contracts.name, used, tables, lives=("",)))
    faults.raise_any()
    key = ("product_code", "female", "generation", "age", "duration", "seniority", "loan_rate")
    return lines.select(ROW, "policy_id", "product", *key, *SIZES)
