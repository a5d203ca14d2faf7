"""The terms that only some of the bancassurer's contracts have."""

import datetime

import numpy as np
import polars as pl

col = pl.col

OF_PRODUCTS = {
    "multi_fund_branches": "unit_bonus = { 40 = 0.005 }\n",
    "private_branches": "floor_charge = 0.001\n",
    **dict.fromkeys(
        ["online_brokers", "multi_fund_brokers", "private_brokers"],
        'lapse_law = "advised"\npartial_surrender_law = "advised_partial"\n',
    ),
}
"""Further lines of their tables."""

LAPSE_TABLE = pl.DataFrame(
    {"product": "per_individual", "seniority": [0, 5], "surrender_penalty": [0.01, 0.0]}
)
"""A transfer costs 1% in the first five years."""


def with_own_terms(
    policies: pl.DataFrame, date: datetime.date, random: np.random.Generator
) -> pl.DataFrame:
    """Floors are the premiums paid, on units that have gained 2% a year."""
    product, euro, units = col("product"), col("euro_reserve"), col("unit_linked_reserve")
    private, chosen = product == "private_branches", pl.Series(random.random(len(policies)) < 0.25)
    ends = product.str.starts_with("multi_fund") & (col("guaranteed_rate") > 0)
    draws = (product == "classic_branches") & (col("age") >= 70) & chosen
    return policies.with_columns(
        fee=pl.when(private & (euro + units > 500_000)).then(0.005),
        guarantee_end_date=pl.when(ends).then(pl.lit(datetime.date(date.year + 4, 12, 31))),
        death_floor=pl.when(private & (units > 0)).then(
            (units / 1.02 ** col("seniority")).round(2)
        ),
        withdrawal=pl.when(draws).then((0.04 * euro).round(2)),
        certain_years=pl.when((product == "retirement") & chosen).then(10),
    )
