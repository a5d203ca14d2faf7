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
            standard.bonds(count, rest, date, curve, random, _EXTRA_COUPON)
            if count
            else bank_accounts(rest)
        )
        owner = pl.lit(None if name == GENERAL else name, pl.String)
        tables += [part.with_columns(euro_fund=owner) for part in (bonds, *parts)]
    return tables
