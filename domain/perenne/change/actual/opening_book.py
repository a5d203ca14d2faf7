"""What was expected of each opening contract, and whether the closing file still names it."""

import math

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.change.expected.filing import of_product
from perenne.change.files import Files
from perenne.company.outside.treaties import PROTECTION
from perenne.portfolio.contracts.lapse_laws import PENALTY
from perenne.portfolio.contracts.products import by_product
from perenne.portfolio.contracts.savings import even_survival

col = pl.col
MOST_UNKNOWN = 0.5
"""If more of the older contracts than this are strangers, the files were numbered anew."""
AS_COVER = {"euro_fund": pl.lit(PROTECTION), "annuitant": pl.lit(False)}
"""The columns that let protection stand beside the other contracts."""


def has_stable_identifiers(opening: Files, closing: Files, years: float) -> bool:
    """Whether a `policy_id` means the same contract at both closings."""
    born = opening.table("policies").group_by("policy_id").agg(born=col("birth_year").first())
    older = closing.table("policies").filter(col("seniority").fill_null(years + 1) > years)
    is_same = col("born").is_not_null() & (
        col("annuitant") | ((col("birth_year") - col("born")).abs() <= 1)
    )
    rows = older.join(born, on="policy_id", how="left").select(
        size=col("euro_reserve") + col("unit_linked_reserve"), same=is_same
    )
    return float(rows.filter(~col("same"))["size"].sum()) <= MOST_UNKNOWN * float(
        rows["size"].sum()
    )


def expected_laws(opening: Files, years: float) -> pl.DataFrame:
    """By line: the period's `death_rate`, whether it `can_leave` alive, and its `penalty`."""
    company, span, parts = opening.company, math.ceil(years), []

    def within_period(rates: Floats, factor: Floats) -> Floats:
        alive = even_survival(np.where(rates == 1, 1.0, rates * factor[:, None]).clip(0, 1), 1)
        dead: Floats = 1 - alive[:, -1] - (span - years) * (alive[:, -2] - alive[:, -1])
        return dead

    for name, fund in company.funds.items():
        products, lines = (
            fund.assumptions.products,
            fund.lines.with_columns(col("seniority").fill_null(0)),
        )
        rates = fund.tables.experience([p.experience for p in products.values()], lines, span)
        can_leave = ~col("is_annuity") | (
            (col("deferral") > 0) & (of_product(products, "exit_rate") > 0)
        )
        own = lines.select(
            *("policy_id", "product", "policy_count"),
            euro_fund=pl.lit(name),
            annuitant="is_annuity",
            can_leave=can_leave,
            death_rate=within_period(rates, by_product(products, "mortality_factor", lines)),
            penalty=fund.laws.rates(products, PENALTY, lines, 1)[:, 0],
        )
        parts.append(own.filter(col("policy_count") > 0))
    if cover := company.protection:
        covers, lines = list(cover.products.values()), cover.lines
        rates = cover.tables.experience([each.mortality_table for each in covers], lines, span)
        factor = np.array([each.mortality_factor for each in covers])[lines["product_code"]]
        own = lines.select(
            *("policy_id", "product", "policy_count"),
            **AS_COVER,
            can_leave=True,
            death_rate=within_period(rates, factor),
            penalty=0.0,
        )
        parts.append(own.filter(col("policy_count") > 0))
    return pl.concat(parts)
