"""Exposures and events, by law, year and kind of life, beside what the assumptions expect."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.arrays import Floats, numbered
from perenne.calibration.experience.years import LIFE, Observed
from perenne.portfolio.contracts.lapse_laws import LapseLaws
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import Product, by_product

col = pl.col
DEATH = "death"
SUMS = ["exposure", "actual", "events", "squares", "cross", "actual_squares"]
"""With a contract's weight w and its outcome y, a share, the sums of w, of wy and of y > 0; then,
for the variance, of w², of w²y and of w²y²."""


def cells_of(
    observed: Observed,
    by_reserves: bool,
    products: Mapping[str, Product],
    tables: MortalityTables,
    laws: LapseLaws,
) -> pl.DataFrame:
    """`law`, `year`, `LIFE` and `SUMS`, with the `expected` rate and the table's `death_rate`.

    As in a projection, lapses are a share of those who do not die, and partial surrenders and
    stops to premiums a share of those who stay. Where deaths are not recorded, those expected are
    taken out of the lapses.
    """
    cells = pl.concat(
        part.with_columns(year=pl.lit(year, pl.Int64))
        for year, rows in observed.years.items()
        for part in _laws_of(rows, by_reserves)
    )
    codes = {name: code for code, name in enumerate(products)}
    cells = cells.with_columns(
        product_code=col("product").replace_strict(codes, return_dtype=pl.Int64)
    )
    is_annuity = pl.Series(by_product(products, "is_annuity", cells) > 0)
    cells = cells.filter((col("law") == DEATH) | ~is_annuity).sort("law", "year", *LIFE)
    table_rates = _death_rates(cells, products, tables)
    dying = np.minimum(1.0, table_rates * by_product(products, "mortality_factor", cells))
    expected = dying.copy()
    for law in set(cells["law"].unique()) - {DEATH}:
        own = cells["law"] == law
        expected[own.to_numpy()] = laws.rates(products, law, cells.filter(own), 1)[:, 0]
    cells = cells.with_columns(
        pl.Series("death_rate", table_rates, nan_to_null=True),
        pl.Series("expected", expected, nan_to_null=True),
    )
    if observed.has_deaths:
        return cells
    dead = pl.Series(np.nan_to_num(dying)) * (col("law") == "lapse")
    return cells.with_columns(
        col("exposure") * (1 - dead),
        col("squares") * (1 - dead),
        col("actual") - col("exposure") * dead,
        col("events") - col("contracts") * dead,
    ).filter(col("law") != DEATH)


def _laws_of(rows: pl.DataFrame, by_reserves: bool) -> list[pl.DataFrame]:
    each, one = col("reserve") / col("count"), pl.lit(1.0)
    withdrawn = (col("withdrawn") / col("reserve")).clip(0.0, 1.0)
    at_risk = col("present") - col("died")
    laws = {
        DEATH: (one, col("present"), col("died")),
        "lapse": (each if by_reserves else one, at_risk, col("lapsed")),
        "partial_surrender": (each, col("stayed"), col("stayed") * withdrawn),
        "paid_up_rate": (one, col("stayed"), col("stayed") * col("stopped")),
    }
    return pl.collect_all(
        [_summed(rows.lazy(), law, *terms) for law, terms in laws.items()], engine="in-memory"
    )


def _summed(
    rows: pl.LazyFrame, law: str, weight: pl.Expr, share: pl.Expr, outcome: pl.Expr
) -> pl.LazyFrame:
    """`share` of each row's contracts is exposed, and `outcome` is the mean over all of them."""
    count, w, y = col("count"), col("weight"), col("outcome")
    is_share = law == "partial_surrender"
    terms = {
        "contracts": count * col("share"),
        "exposure": count * w * col("share"),
        "actual": count * w * y,
        "events": count * (y > 0) if is_share else count * y,
        "squares": count * w**2 * col("share"),
        "cross": count * w**2 * y,
        "actual_squares": count * (w * y) ** 2 if is_share else count * w**2 * y,
    }
    return (
        rows.select(*LIFE, "count", weight=weight, share=share, outcome=outcome)
        .filter(w > 0, col("share") > 0, y.is_not_null())
        .group_by(LIFE)
        .agg(**{name: term.sum().round_sig_figs(12) for name, term in terms.items()})
        .with_columns(law=pl.lit(law))
    )


def _death_rates(
    cells: pl.DataFrame, products: Mapping[str, Product], tables: MortalityTables
) -> Floats:
    """On each product's table, before its factor. NaN for a life that the table does not have."""
    key = ["product_code", "female", "generation", "age"]
    lives, life_of_cell = numbered(cells, key)
    code, female, generation, age = (lives[name].cast(pl.Int64).to_numpy() for name in key)
    rates = np.full(len(lives), np.nan)
    for number, product in enumerate(products.values()):
        own, table = np.flatnonzero(code == number), tables[product.experience]
        first, last = table.age_range(female[own], generation[own])
        own = own[(first >= 0) & (age[own] >= first) & (age[own] <= last)]
        rates[own] = table.path(female[own], generation[own], age[own], 1)[:, 0]
    return rates[life_of_cell]
