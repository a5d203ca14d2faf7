"""The terms that only some contracts have.

Lines carry such a column only if one of them uses it, so that other books do not pay for it.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from perenne.formats.reading.tables import Rule
from perenne.messages import Message
from perenne.portfolio.contracts.products import ROW_TERMS, Product, by_product

col = pl.col
NO_TERM = 1000

AMOUNT_TERMS = ("death_floor", "maturity_floor", "withdrawal")
ANNUITY_TERMS = ("certain_years", "annuity_years", "annuity_growth", "annuity_step", "step_years")
RATIO_KEY = [*(f"{name}_ratio" for name in AMOUNT_TERMS), "floor_years"]

ABSENT: dict[str, float] = {
    "guarantee_years": NO_TERM,
    "unit_bonus": 0.0,
    **dict.fromkeys([*AMOUNT_TERMS, *RATIO_KEY], 0.0),
    "certain_years": 0,
    "annuity_years": NO_TERM,
    "annuity_growth": 0.0,
    "annuity_step": 0.0,
    "step_years": 0,
}
"""The value of each term for a contract that does not have it."""


def has(rows: pl.DataFrame, name: str) -> bool:
    return name in rows.columns and rows[name].null_count() < len(rows)


def held(rows: pl.DataFrame, names: Sequence[str]) -> list[str]:
    """Those of the names that are columns of the rows."""
    columns = set(rows.columns)
    return [name for name in names if name in columns]


def term_of(rows: pl.DataFrame, name: str) -> pl.Series:
    if name in rows.columns:
        return rows[name]
    return pl.Series(name, np.full(len(rows), ABSENT[name]))


def resolved(lines: pl.DataFrame, products: Mapping[str, Product]) -> pl.DataFrame:
    """With no blank left among the terms."""
    return lines.with_columns(
        *(pl.Series(name, by_product(products, name, lines)) for name in held(lines, ROW_TERMS)),
        *(col(name).fill_null(ABSENT[name]) for name in held(lines, list(ABSENT))),
    )


def own_terms(
    policies: pl.DataFrame, products: Mapping[str, Product], years_to: pl.Expr
) -> Iterator[pl.Expr]:
    """The columns that lines take from the policies. `years_to` runs to the guarantee's end."""
    yield from (col(n) for n in (*ROW_TERMS, *AMOUNT_TERMS, *ANNUITY_TERMS) if has(policies, n))
    if has(policies, "guarantee_end_date"):
        years = (years_to + 0.5 - 1e-9).floor().cast(pl.Int64).clip(0, NO_TERM)
        yield pl.when(col("guaranteed_rate") > 0).then(years).alias("guarantee_years")
    if any(product.unit_bonus for product in products.values()):
        yield _unit_bonus(products, bool((policies["pocket"] != "").any()))


def _unit_bonus(products: Mapping[str, Product], has_pockets: bool) -> pl.Expr:
    """The band is that of the whole contract, and stays as it is on the valuation date."""
    euro, units = col("euro_reserve"), col("unit_linked_reserve")
    if has_pockets:
        euro, units = euro.sum().over("policy_id"), units.sum().over("policy_id")
    share = pl.when(euro + units > 0).then(units / (euro + units))
    per_cent, bonus = 100 * share.otherwise("premium_unit_linked_share") + 1e-9, pl.lit(0.0)
    for code, product in enumerate(products.values()):
        for least, rate in sorted(product.unit_bonus.items()):
            reached = (col("product_code") == code) & (per_cent >= least)
            bonus = pl.when(reached).then(rate).otherwise(bonus)
    return bonus.alias("unit_bonus")


def term_rules(policies: pl.DataFrame) -> Iterator[Rule]:
    def given(name: str) -> pl.Expr:
        return col(name).fill_null(0) != 0 if has(policies, name) else pl.lit(False)

    annuity, no_units = col("is_annuity"), col("unit_linked_reserve") == 0
    savings_only, annuities_only = Message("is for savings only"), Message("is for annuities only")
    needs_units = Message("is a floor on units, but this row has no unit_linked_reserve")
    certain = col("certain_years") if has(policies, "certain_years") else pl.lit(0)
    rules = [
        *(Rule(annuity & given(name), name, savings_only) for name in AMOUNT_TERMS),
        *(Rule(~annuity & given(name), name, annuities_only) for name in ANNUITY_TERMS),
        Rule(annuity & col("guarantee_end_date").is_not_null(), "guarantee_end_date", savings_only),
        *(Rule(~annuity & no_units & given(n), n, needs_units) for n in AMOUNT_TERMS[:2]),
        Rule(
            ~annuity & given("maturity_floor") & col("term").is_null(),
            "maturity_floor",
            Message("needs a term"),
        ),
        Rule(
            ~annuity & given("withdrawal") & (col("premium") > 0),
            "withdrawal",
            Message("cannot go with a premium; give the difference, in one of the two"),
        ),
        Rule(
            given("annuity_step") & ~given("step_years"),
            "annuity_step",
            Message("needs step_years"),
        ),
        Rule(
            given("step_years")
            & (col("annuity_step").is_null() if has(policies, "annuity_step") else True),
            "step_years",
            Message("needs annuity_step"),
        ),
        Rule(col("annuity_years") < certain, "annuity_years", Message("is below certain_years")),
    ]
    return (rule for rule in rules if has(policies, rule.column))


def ratios(lines: pl.DataFrame, products: Mapping[str, Product], years: int) -> list[pl.Series]:
    """The columns of `RATIO_KEY` that these lines of savings need.

    A floor or a withdrawal is not linear in the reserves, so only like ratios fold. Those of one
    product and band take their mean, which keeps the total and leaves an error of second order.
    """
    found, units = [], col("unit_linked_reserve")
    for name in held(lines, AMOUNT_TERMS):
        base = units + col("euro_reserve") if name == "withdrawal" else units
        rows = lines.select(
            "product_code",
            amount=col(name) * (base > 0),
            base=base,
            width=pl.Series(by_product(products, "ratio_band", lines)),
        )
        own = pl.when(col("amount") > 0).then(col("amount") / col("base"))
        band = pl.when(col("width") > 0).then((own.log() / col("width")).round() + 0.0)
        key = ["product_code", band.otherwise(own)]
        mean = col("amount").sum().over(key) / col("base").sum().over(key)
        ratio = pl.when(col("amount") > 0).then(mean.round_sig_figs(12)).otherwise(0.0)
        found.append(rows.select(ratio.alias(f"{name}_ratio")).to_series())
    if "death_floor" in lines.columns:
        ends = by_product(products, "floor_end_age", lines) - lines["age"].to_numpy()
        left = np.clip(np.nan_to_num(ends, nan=years), 0, years)
        found.append(pl.Series("floor_years", left * (lines["death_floor"].to_numpy() > 0)))
    return found
