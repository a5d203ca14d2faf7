"""A savings book in run-off, on the totals of Dobresco (2025), tables 3.1, 3.2 and A.7."""

import datetime

import numpy as np
import polars as pl

from perenne.climate.sectors import published_table
from perenne.examples.insurers.parts import (
    FictionalInsurer,
    asset_table,
    assumptions_text,
    at_cost,
    bank_accounts,
    bond_prices,
    counts_of,
    maturity_dates,
    parts_of,
    policy_table,
)
from perenne.market.curve import Curve

DATE = datetime.date(2022, 12, 31)
SWAP_RATES = {1: 0.0328, 2: 0.034, 5: 0.0324, 10: 0.032, 15: 0.0314, 20: 0.0293}
"""Assumed: of the order of that date's euro swap rates."""

EURO_ONLY, MULTI_FUND_EURO, UNIT_LINKED = 105e6, 350e6, 245e6
MEAN_RESERVE = 32_000
BONDS, EQUITIES, PROPERTY, CASH = 417.64e6, 111.37e6, 13.92e6, 13.92e6
GREEN_PORTFOLIO = {
    code: pct for code, pct in published_table("acpr_sectors")["sector", "green_pct"].rows() if pct
}
"""Per cent of equities, by NACE group."""


def _contracts(product: str, count: int, random: np.random.Generator) -> pl.DataFrame:
    """Each row stands for as many contracts as its reserve makes at the mean size."""
    euro_only = product == "euro_only"
    seniority = random.integers(*((10, 26) if euro_only else (1, 10)), count)
    size = random.lognormal(0, 0.8, count)
    euro = parts_of(EURO_ONLY if euro_only else MULTI_FUND_EURO, size * (10 + seniority))
    units = parts_of(0.0 if euro_only else UNIT_LINKED, size * (30 - 2 * np.minimum(seniority, 10)))
    return pl.DataFrame(
        {
            "product": product,
            "sex": np.where(random.random(count) < 0.5, "F", "M"),
            "age": np.clip(random.normal(50, 12, count) + seniority, 20, 95).astype(np.int64),
            "seniority": seniority,
            "policy_count": np.round((euro + units) / MEAN_RESERVE, 4),
            "euro_reserve": euro,
            "unit_linked_reserve": units,
            "guaranteed_rate": np.where(seniority >= 18, 0.025, 0.015) * euro_only,
        }
    )


def _bonds(
    count: int, date: datetime.date, curve: Curve, random: np.random.Generator
) -> pl.DataFrame:
    """Government bonds held at par, as in the source."""
    years = np.resize(np.linspace(1, 12, 12), count)
    coupons, nominal = (
        np.round(random.uniform(0.015, 0.035, count), 4),
        parts_of(BONDS, np.ones(count)),
    )
    return pl.DataFrame(
        {
            "asset_type": "fixed_bond",
            "market_value": np.round(
                nominal * bond_prices(coupons, years, curve, np.zeros(count)), 2
            ),
            "book_value": nominal,
            "nominal": nominal,
            "coupon_rate": coupons,
            "maturity_date": maturity_dates(date, years - 0.004),
            "category": "sovereign_eea",
        }
    )


def build(
    policy_count: int, bond_count: int, date: datetime.date, curve: Curve
) -> FictionalInsurer:
    random = np.random.default_rng(6)
    old, recent = counts_of(max(policy_count, 2), [0.15, 0.85]).tolist()
    contracts = [_contracts("euro_only", old, random), _contracts("multi_fund", recent, random)]
    # A sector is split into lines of at most 2% of the equities, as if between companies.
    lines = np.ceil(np.array(list(GREEN_PORTFOLIO.values())) / 2).astype(np.int64)
    weights = np.repeat(list(GREEN_PORTFOLIO.values()) / lines, lines)
    assets = [
        _bonds(bond_count, date, curve, random) if bond_count else bank_accounts(BONDS),
        at_cost(
            "equity",
            1.3 * EQUITIES,
            EQUITIES,
            weights,
            sector=np.repeat(list(GREEN_PORTFOLIO), lines),
        ),
        at_cost("property", 1.4 * PROPERTY, PROPERTY, np.ones(4)),
        bank_accounts(CASH),
    ]
    text = assumptions_text("savings", ppe_vintages=parts_of(18.2e6, np.ones(8)).tolist())
    return FictionalInsurer(policy_table(contracts), asset_table(assets), text)
