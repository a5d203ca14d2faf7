"""What the bancassurer's two funds and its shareholders hold."""

import datetime
from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.examples.insurers import standard
from perenne.examples.insurers.parts import at_cost, bank_accounts, counts_of
from perenne.fund.membership import GENERAL, SHAREHOLDERS
from perenne.market.curve import Curve

_EXTRA_COUPON = 0.004
"""Over the standard insurer's bonds, so that the funds yield the market's average."""


def _shareholders(total: float) -> list[pl.DataFrame]:
    subsidiaries = ["Fictional asset manager", "Fictional foreign subsidiary"]
    return [
        at_cost(
            "equity",
            0.15 * total,
            0.1 * total,
            np.array([1.0, 2.0]),
            category="strategic_type2",
            sector="OTHER",
            issuer=subsidiaries,
        ),
        at_cost("property", 0.06 * total, 0.04 * total, np.ones(2), energy_class=["B", "D"]),
        bank_accounts(0.08 * total),
    ]


def _with_special_bonds(bonds: pl.DataFrame, date: datetime.date) -> pl.DataFrame:
    """A few of the corporate bonds are callable, convertible or securitisations."""
    is_corporate, maturity = pl.col("category") == "corporate", pl.col("maturity_date")
    turn = pl.when(is_corporate).then(is_corporate.cum_sum() % 40)
    call = maturity.dt.offset_by("-2y")
    return bonds.with_columns(
        call_date=pl.when(turn % 10 == 1, call > date).then(call),
        asset_type=pl.when(turn == 3).then(pl.lit("convertible_bond")).otherwise("asset_type"),
        equity_share=pl.when(turn == 3).then(0.25),
        category=pl.when(turn == 5).then(pl.lit("securitisation_sts_senior")).otherwise("category"),
    )


def of_funds(
    books: Mapping[str, float],
    bond_count: int,
    date: datetime.date,
    curve: Curve,
    random: np.random.Generator,
) -> list[pl.DataFrame]:
    """Given the book value of each fund's assets. Bonds take what the other holdings leave."""
    tables = []
    counts = counts_of(bond_count, [total**0.5 for total in books.values()]).tolist()
    for (name, total), count in zip(books.items(), counts, strict=True):
        parts = (
            _shareholders(total) if name == SHAREHOLDERS else standard.other_assets(total, random)
        )
        rest = total - sum(float(part["book_value"].sum()) for part in parts)
        bonds = (
            _with_special_bonds(
                standard.bonds(count, rest, date, curve, random, _EXTRA_COUPON), date
            )
            if count
            else bank_accounts(rest)
        )
        owner = pl.lit(None if name == GENERAL else name, pl.String)
        tables += [part.with_columns(euro_fund=owner) for part in (bonds, *parts)]
    return tables
