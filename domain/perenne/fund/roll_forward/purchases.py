"""The issuers whose bonds a year buys, and their spreads."""

from collections.abc import Mapping

import polars as pl

from perenne.fund.assumptions import Investment
from perenne.fund.preparation.bond_plan import CREDIT_CLASS, purchases_of
from perenne.fund.roll_forward.year import RealWorldYear, by_issuer
from perenne.market.scenarios.scenario_settings import CREDIT_CLASSES

col = pl.col
ISSUERS_A_YEAR = 12
"""A year's purchases in one category, rating and currency go to this many issuers, in turn."""
NAMES_IN_A_NEW_CLASS = 100
"""A class that the fund did not hold is spread this widely, so that no name is concentrated."""

_CREDIT = ["category", "credit_step", "currency"]
_NAME = [*_CREDIT, "rating", "issuer", "sector", "issuer_type", "issuer_solvency_ratio"]
_USUAL_SPREADS = (-0.005, 0.05)
"""Beyond these, a bond's spread says nothing of what its issuer's new bonds will pay."""


def bond_issuers(bonds: pl.DataFrame) -> pl.DataFrame:
    """Each issuer's share of the bonds and its mean `spread`, or the State alone for a fund that
    holds none."""
    if bonds.is_empty():
        state = {"category": "sovereign_eea", "issuer": "State", "market_value": 1.0}
        state |= {"currency": "EUR", "years": 1.0, "spread": 0.0}
        bonds = pl.DataFrame([state], schema=bonds.schema)
    exposure = col("market_value") * col("years")
    issuers = bonds.group_by(_NAME, maintain_order=True).agg(
        weight=col("market_value").sum(),
        spread=(col("spread").clip(*_USUAL_SPREADS) * exposure).sum() / exposure.sum(),
    )
    return issuers.with_columns(col("weight") / col("weight").sum())


def issuers_bought(
    issuers: pl.DataFrame,
    moves: Mapping[str, float],
    investment: Investment,
    year: RealWorldYear,
    calendar_year: int,
) -> list[pl.DataFrame]:
    """For each of the plan's purchases: its issuers, their `weight` in it, and their spreads as
    the year opens and closes. `moves` are those of the earlier years. A class that the fund did
    not hold pays for its defaults and no more."""
    turn = (pl.int_range(pl.len()) - calendar_year * ISSUERS_A_YEAR) % pl.len()
    opening = col("spread").fill_null(year.default_loss) + by_issuer(moves, col("sector"))
    return [
        _in_class(issuers, credit)
        .with_columns(col("weight").sum().over(_CREDIT) / col("weight").sum())
        .filter(turn.over(_CREDIT) < ISSUERS_A_YEAR)
        .with_columns(
            col("weight") / pl.len().over(_CREDIT),
            spread=opening,
            closing_spread=opening + year.spread_change(col("sector")),
        )
        for credit, _, _ in purchases_of(investment)
    ]


def _in_class(issuers: pl.DataFrame, credit: str | None) -> pl.DataFrame:
    own = issuers if credit is None else issuers.filter(credit == CREDIT_CLASS)
    if not own.is_empty():
        return own
    step = CREDIT_CLASSES.index(credit) - 1
    names = [f"New {credit} issuer {number + 1}" for number in range(NAMES_IN_A_NEW_CLASS)]
    rows = [{"category": "corporate", "credit_step": step, "issuer": name} for name in names]
    if credit == "sovereign":
        rows = [{"category": "sovereign_eea", "issuer": "State"}]
    return pl.DataFrame(rows, schema=issuers.schema).with_columns(
        currency=pl.lit("EUR"), weight=1.0
    )
