"""The standard insurer, with a third of its contracts as annuities and every kind of asset."""

import datetime

import numpy as np
import polars as pl

from perenne.examples.insurers import standard
from perenne.examples.insurers.parts import (
    FictionalInsurer,
    asset_table,
    assumptions_text,
    at_cost,
    bank_accounts,
    contracts_per_row,
    grouped,
    policy_table,
)
from perenne.market.curve import Curve

DATE = standard.DATE
_TARGETS = {
    "bonds": 0.715,
    "equity": 0.125,
    "property": 0.07,
    "infrastructure": 0.015,
    "funds": 0.04,
    "perpetuals": 0.005,
    "cash": 0.03,
}


def annuities(count: int, random: np.random.Generator) -> pl.DataFrame:
    """Each annuity is what its reserve buys."""
    age = np.clip(random.normal(63, 13, count), 32, 98).astype(np.int64)
    deferred, married = age < 64, random.random(count) < 0.35
    generation = np.clip(((age - 40) / 11 + random.normal(0, 0.8, count)).astype(np.int64), 0, 4)
    table = pl.DataFrame(
        {
            "product": np.where(deferred, "retirement", "annuity_in_payment"),
            "sex": np.where(random.random(count) < 0.45, "F", "M"),
            "age": age,
            "euro_reserve": np.round(random.lognormal(10.3 - np.abs(age - 65) / 30, 0.8), 2),
            "unit_linked_reserve": np.zeros(count),
            "guaranteed_rate": np.array([0.0, 0.005, 0.0125, 0.02, 0.025])[generation],
            "premium": deferred
            * (random.random(count) < 0.5)
            * random.choice([600, 1200, 2400], count),
            "reversion": np.where(married & ~deferred, random.choice([0.6, 1.0], count), 0.0),
            "spouse_age": np.clip(
                age + random.normal(0, 3, count).round().astype(np.int64), 40, 100
            ),
        }
    )
    return table.with_columns(pl.when(pl.col("reversion") > 0).then("spouse_age"))


def _varied(bonds: pl.DataFrame) -> pl.DataFrame:
    """Turn one bond in twenty into each of the other amortising kinds, at plausible prices."""
    rank, is_state = pl.int_range(pl.len()) % 20, pl.col("category") == "sovereign_eea"
    strip, linked, floating = (
        is_state & (rank == 1),
        is_state & rank.is_in([2, 3]),
        ~is_state & (rank == 4),
    )
    years = (pl.col("maturity_date") - pl.col("maturity_date").min()).dt.total_days() / 365.25
    return bonds.with_columns(
        asset_type=pl.when(strip)
        .then(pl.lit("zero_coupon_bond"))
        .when(linked)
        .then(pl.lit("linked_bond"))
        .when(floating)
        .then(pl.lit("floating_bond"))
        .otherwise("asset_type"),
        coupon_rate=pl.when(strip)
        .then(0.0)
        .when(linked | floating)
        .then(0.008)
        .otherwise("coupon_rate"),
        nominal=pl.when(strip)
        .then((pl.col("market_value") * 1.034**years).round(2))
        .when(linked)
        .then("market_value")
        .otherwise("nominal"),
        market_value=pl.when(floating).then("nominal").otherwise("market_value"),
    )


def _further_assets(total: float) -> list[pl.DataFrame]:
    looked_through = {
        "equity_share": [0.95, 0.4, 0.0, 0.0],
        "property_share": [0.0, 0.1, 0.0, 0.9],
        "bond_share": [0.0, 0.45, 0.95, 0.0],
        "cash_share": [0.05, 0.05, 0.05, 0.1],
        "duration": [None, 5.5, 3.5, None],
        "currency": ["USD", "EUR", "EUR", "EUR"],
    }
    perpetuals = at_cost("perpetual_bond", 0.005 * total, 0.0052 * total, np.ones(2), rating="BBB")
    return [
        at_cost("fund", 0.043 * total, 0.038 * total, np.ones(4), rating="A", **looked_through),
        at_cost("infrastructure", 0.016 * total, 0.014 * total, np.ones(4), income_yield=0.04),
        perpetuals.with_columns(
            nominal="book_value", coupon_rate=0.045, category=pl.lit("corporate")
        ),
    ]


def build(
    policy_count: int, bond_count: int, date: datetime.date, curve: Curve
) -> FictionalInsurer:
    third, random = policy_count // 3, np.random.default_rng(3)
    contracts = [*standard.savings(policy_count - third, random), annuities(third, random)]
    policies = policy_table(contracts)
    policies = grouped(policies, contracts_per_row(policies))
    figures, random = standard.opening_figures(policies), np.random.default_rng(4)
    total = standard.book_assets(policies, figures)
    others = [*standard.other_assets(total, random), *_further_assets(total)]
    rest = total - sum(float(part["book_value"].sum()) for part in others)
    fixed_income = (
        _varied(standard.bonds(bond_count, rest, date, curve, random))
        if bond_count
        else bank_accounts(rest)
    )
    targets = "\n".join(f"{name} = {weight}" for name, weight in _TARGETS.items())
    text = assumptions_text("standard", "mixed", targets=targets, **figures)
    return FictionalInsurer(policies, asset_table([fixed_income, *others]), text)
