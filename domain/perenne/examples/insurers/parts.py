"""What the fictional insurers have in common."""

import datetime
import math
from dataclasses import dataclass, field
from importlib.resources import files

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints
from perenne.formats.insurer import policies
from perenne.formats.insurer.assets import holding_columns
from perenne.market.curve import Curve

CURVE_FILE = "swap_rates.csv"

LEAST_EURO_RESERVES = 60e6
"""Own funds are about a tenth of them, and the MCR is never under 4 million euros."""
LEAST_CONTRACTS = 1_800
"""About as many as make those reserves."""
_AMOUNTS = "^(euro_reserve|unit_linked_reserve|premium|death_floor|withdrawal|capital|reserve)$"


@dataclass(frozen=True)
class FictionalInsurer:
    policies: pl.DataFrame
    assets: pl.DataFrame
    assumptions: str
    others: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The further inputs that its module names in `INPUTS`."""


def assumptions_text(*names: str, **figures: object) -> str:
    """The named TOML templates of this folder, joined, with their `{figures}` filled in."""
    texts = ((files(__package__) / f"{name}.toml").read_text("utf-8") for name in names)
    return "\n".join(texts).format(**figures)


def parts_of(total: float, weights: Floats) -> Floats:
    """Amounts in cents, in proportion to the weights, that add up to the total exactly."""
    ends = np.round(np.cumsum(weights) / weights.sum() * total, 2)
    parts: Floats = np.round(np.diff(ends, prepend=0.0), 2)
    return parts


def counts_of(total: int, weights: list[float]) -> Ints:
    """At least one each, where the total allows."""
    least = int(total >= len(weights))
    ends = np.round(np.cumsum(weights) / sum(weights) * (total - least * len(weights)))
    return np.diff(ends, prepend=0).astype(np.int64) + least


def policy_table(parts: list[pl.DataFrame]) -> pl.DataFrame:
    table = pl.concat(parts, how="diagonal_relaxed")
    numbers = pl.int_range(1, pl.len() + 1).cast(pl.String).str.zfill(8)
    table = table.with_columns(policy_id="P" + numbers)
    return table.select(column.name for column in policies.COLUMNS if column.name in table.columns)


def contracts_per_row(policies: pl.DataFrame) -> int:
    """Enough for an insurer of few rows to cover its MCR."""
    return math.ceil(LEAST_EURO_RESERVES / float(policies["euro_reserve"].sum()))


def grouped(contracts: pl.DataFrame, count: int) -> pl.DataFrame:
    """Each row stands for `count` like contracts."""
    if count == 1:
        return contracts
    return contracts.with_columns((pl.col(_AMOUNTS) * count).round(2), policy_count=count)


def asset_table(parts: list[pl.DataFrame]) -> pl.DataFrame:
    table = pl.concat([part for part in parts if len(part)], how="diagonal_relaxed")
    prefix = pl.col("asset_type").str.split("_").list.last().str.to_uppercase()
    number = pl.int_range(1, pl.len() + 1).over(prefix).cast(pl.String).str.zfill(4)
    table = table.with_columns(holding_id=prefix + "-" + number)
    return table.select(
        column.name for column in holding_columns.COLUMNS if column.name in table.columns
    )


def maturity_dates(date: datetime.date, years: Floats) -> pl.Series:
    days = np.ceil(years * 365.25).astype("timedelta64[D]")
    return pl.Series(np.datetime64(date) + days)


def bond_prices(coupons: Floats, years: Floats, curve: Curve, spreads: Floats) -> Floats:
    """Of one euro of nominal, accrued interest included."""
    times = years[:, None] - np.arange(int(years.max(initial=0)) + 1)
    flows = np.where(times > 0, coupons[:, None], 0.0)
    flows[:, 0] += 1.0
    times = np.maximum(times, 0.0)
    prices: Floats = (flows * curve.discount(times) * np.exp(-spreads[:, None] * times)).sum(axis=1)
    return prices


def at_cost(
    asset_type: str, market: float, book: float, weights: Floats, **columns: object
) -> pl.DataFrame:
    """Lines that share two totals."""
    values = {"market_value": parts_of(market, weights), "book_value": parts_of(book, weights)}
    return pl.DataFrame({"asset_type": asset_type, **values, **columns})


def bank_accounts(total: float) -> pl.DataFrame:
    banks = [f"Fictional bank {letter}" for letter in "ABC"]
    weights = np.array([0.5, 0.3, 0.2])
    return at_cost("cash", total, total, weights, issuer=banks, rating=["AA", "A", "A"])
