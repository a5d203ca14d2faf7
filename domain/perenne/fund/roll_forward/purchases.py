"""The bonds that a year bought, as lines with an issuer."""

import numpy as np
import polars as pl

from perenne.compiled.records import Records
from perenne.fund.assumptions import Investment
from perenne.fund.model import FundModel
from perenne.fund.preparation.bond_plan import CREDIT_CLASS, longest_purchase, purchases_of
from perenne.market.scenarios.scenario_settings import CREDIT_CLASSES
from perenne.portfolio.assets.ladders import NOMINAL

col = pl.col
ISSUERS_A_YEAR = 12
"""A year's purchases in one category, rating and currency go to this many issuers, in turn."""
NAMES_IN_A_NEW_CLASS = 100
"""A class that the fund did not hold is spread this widely, so that no name is concentrated."""

_CREDIT = ["category", "credit_step", "currency"]
_NAME = [*_CREDIT, "rating", "issuer", "sector", "issuer_type", "issuer_solvency_ratio"]
_DUST = 1e-12


def bond_issuers(bonds: pl.DataFrame) -> pl.DataFrame:
    """Each issuer's share of the bonds, or the State alone for a fund that holds none."""
    if bonds.is_empty():
        state = {"category": "sovereign_eea", "issuer": "State", "market_value": 1.0}
        state["currency"] = "EUR"
        bonds = pl.DataFrame([state], schema=bonds.schema)
    issuers = bonds.group_by(_NAME, maintain_order=True).agg(weight=col("market_value").sum())
    return issuers.with_columns(col("weight") / col("weight").sum())


def bought_bonds(model: FundModel, rungs: Records, issuers: pl.DataFrame) -> pl.DataFrame:
    """They earn the risk-free rate, net of defaults, and carry the other risks of the opening
    bonds, or of those in the class of credit that the plan names."""
    investment, date = model.fund.assumptions.investment, model.fund.date
    maturities = np.arange(2, longest_purchase(investment) + 2)
    closing = rungs[NOMINAL, maturities]
    opening = model.unshocked_assets.rungs[NOMINAL, maturities]
    nominal, coupon = (
        closing[name] - closing["opening_share"] * opening[name]
        for name in ("redemption", "coupon")
    )
    bought = nominal > _DUST * closing["redemption"]
    lots = pl.DataFrame(
        {
            "years": maturities[bought] - 1.0,
            "nominal": nominal[bought],
            "coupon_rate": coupon[bought] / nominal[bought],
        }
    )
    chosen = _issuers_by_term(issuers, investment, date.year)
    # What was bought within the year is a year nearer its maturity than its term.
    is_term = col("years").is_in(chosen["term"].implode())
    lots = lots.with_columns(term=pl.when(is_term).then("years").otherwise(col("years") + 1))
    return lots.join(chosen, on="term", maintain_order="left_right").with_columns(
        nominal=col("nominal") * col("weight"),
        book_value=col("nominal") * col("weight"),
        holding_id=pl.lit(f"Bought in {date.year + 1}: ") + col("issuer"),
        asset_type=pl.lit("fixed_bond"),
        scale=1.0,
    )


def _issuers_by_term(issuers: pl.DataFrame, investment: Investment, year: int) -> pl.DataFrame:
    """The year's issuers, with their `weight` in the purchases of each `term`."""
    turn = (pl.int_range(pl.len()) - year * ISSUERS_A_YEAR) % pl.len()
    parts = [
        _in_class(issuers, credit)
        .with_columns(col("weight").sum().over(_CREDIT) / col("weight").sum())
        .filter(turn.over(_CREDIT) < ISSUERS_A_YEAR)
        .with_columns(col("weight") * weight / pl.len().over(_CREDIT), term=1.0 * term)
        for credit, term, weight in purchases_of(investment)
    ]
    return pl.concat(parts).with_columns(col("weight") / col("weight").sum().over("term"))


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
