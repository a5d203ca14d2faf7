"""A mid-sized French savings insurer: six products, written over forty years."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perenne.examples.insurers.parts import (
    FictionalInsurer,
    asset_table,
    assumptions_text,
    at_cost,
    bank_accounts,
    bond_prices,
    contracts_per_row,
    counts_of,
    grouped,
    maturity_dates,
    parts_of,
    policy_table,
)
from perenne.market.curve import Curve

DATE = datetime.date(2025, 12, 31)


class Generation(NamedTuple):
    """Contracts of one product. Their guarantee rises with seniority, through `guarantees`."""

    product: str
    share: float
    seniorities: tuple[int, int]
    guarantees: tuple[float, ...]
    entry_age: float
    median_reserve: float
    unit_linked_share: float


GENERATIONS = (
    Generation("heritage", 0.04, (28, 40), (0.03, 0.035, 0.045), 44, 26_000, 0.0),
    Generation("classic", 0.17, (11, 27), (0.0, 0.005, 0.01, 0.015, 0.02, 0.025), 50, 24_000, 0.0),
    Generation("multi_fund", 0.47, (0, 20), (0.0, 0.0, 0.0, 0.005), 53, 18_000, 0.30),
    Generation("online", 0.22, (0, 14), (0.0,), 41, 9_000, 0.42),
    Generation("private", 0.05, (0, 16), (0.0,), 61, 130_000, 0.40),
    Generation("capitalisation", 0.05, (0, 14), (0.0, 0.0, 0.01), 58, 45_000, 0.0),
)
BUYERS = (
    # Product, age, contracts for each hundred in force, euro and unit-linked premium of each
    ("multi_fund", 45, 1.5, 17_000, 8_000),
    ("multi_fund", 62, 2.0, 28_000, 10_000),
    ("online", 40, 1.5, 8_000, 6_000),
    ("private", 60, 0.25, 120_000, 80_000),
)
SECTORS = {
    "OTHER": 0.42,
    "C10-C18+C20-C22+C25-C33": 0.30,
    "G45-G46-G47": 0.05,
    "F41-F42-F43": 0.04,
    "D35.1": 0.04,
    "C19.2": 0.035,
    "L68": 0.03,
    "B06.1": 0.02,
    "D35.2-D35.3": 0.02,
    "C23": 0.015,
    "C24": 0.01,
    "H49": 0.01,
    "H51": 0.01,
}
"""By the NACE groups of the ACPR's climate exercise."""

PPE_VINTAGES = np.array([8, 10, 14, 20, 20, 16, 8, 4.0])
"""The shares of the PPE in per cent, the latest first."""
_STATES = {
    "France": 0.55,
    "Belgium": 0.1,
    "Spain": 0.1,
    "Italy": 0.1,
    "Germany": 0.08,
    "Austria": 0.07,
}
_STATE_SPREADS = [0.006, 0.004, 0.004, 0.006, 0.0, 0.002]
_RATINGS = {"AAA": 0.05, "AA": 0.2, "A": 0.42, "BBB": 0.3, "BB": 0.03}
_RATING_SPREADS = np.array([0.003, 0.005, 0.007, 0.011, 0.022])


def savings(
    count: int, random: np.random.Generator, generations: tuple[Generation, ...] = GENERATIONS
) -> list[pl.DataFrame]:
    counts = counts_of(count, [generation.share for generation in generations])
    return [_contracts(*pair, random) for pair in zip(generations, counts.tolist(), strict=True)]


def _contracts(generation: Generation, count: int, random: np.random.Generator) -> pl.DataFrame:
    first, last = generation.seniorities
    seniority = random.integers(first, last + 1, count)
    vintage = (seniority - first) * len(generation.guarantees) // (last - first + 1)
    entry_age = np.clip(random.normal(generation.entry_age, 14, count), 18, 85)
    age = (entry_age + seniority).astype(np.int64)
    age = np.where(age > 99, random.integers(80, 100, count), age)
    reserve = generation.median_reserve * random.lognormal(0.012 * (age - 60), 1.1)
    holds_units = (random.random(count) < 0.8) & (generation.unit_linked_share > 0)
    in_units = holds_units * random.beta(
        2, 2 * (0.8 / (generation.unit_linked_share or 0.4) - 1), count
    )
    funds = pl.Series(["balanced", "world_equity", "bond_and_property"])
    table = pl.DataFrame(
        {
            "sex": pl.Series(["M", "F"]).gather(1 * (random.random(count) < 0.35 + age / 350)),
            "age": age,
            "seniority": seniority,
            "euro_reserve": np.round(reserve * (1 - in_units), 2),
            "unit_linked_reserve": np.round(reserve * in_units, 2),
            "unit_linked_fund": funds.gather(random.choice(3, count, p=[0.45, 0.35, 0.2])),
            "guaranteed_rate": np.array(generation.guarantees)[vintage],
            "term": np.maximum(1, random.choice([15, 20, 30], count) - seniority),
        }
    )
    return table.with_columns(
        product=pl.lit(generation.product),
        unit_linked_fund=pl.when(pl.col("unit_linked_reserve") > 0).then("unit_linked_fund"),
        term=pl.when(generation.product == "capitalisation").then("term"),
    )


def bonds(
    count: int,
    book: float,
    date: datetime.date,
    curve: Curve,
    random: np.random.Generator,
    extra_coupon: float = 0.0,
) -> pl.DataFrame:
    """Bought over the last fifteen years, many of them when yields were near zero."""
    is_state = np.arange(count) < np.ceil(0.3 * count)
    state = random.choice(len(_STATES), count, p=list(_STATES.values()))
    issuers = max(1, min(count // 2, 400))
    issuer = random.integers(issuers, size=count)
    rating = random.choice(len(_RATINGS), issuers, p=list(_RATINGS.values()))[issuer]
    sector = random.choice(list(SECTORS), issuers, p=list(SECTORS.values()))[issuer]
    years = np.clip(random.gamma(2.2, np.where(is_state, 5.2, 3.0)), 0.2, 30)
    held = random.uniform(0, np.where(is_state, 17, 11))
    spread = np.where(is_state, np.array(_STATE_SPREADS)[state], _RATING_SPREADS[rating])
    yield_then = np.interp(
        held, [0, 3, 4.5, 7, 11, 14, 17], [0.028, 0.028, 0.004, 0.008, 0.017, 0.034, 0.04]
    )
    coupon = np.round((yield_then + spread + extra_coupon) / 0.00125) * 0.00125
    book_price = bond_prices(
        coupon, years, Curve.flat(0.0), np.log1p(coupon + random.normal(0, 0.002, count))
    )
    size = random.lognormal(0, 0.4, count) * np.where(is_state, 2.0, 1.0)
    book_values = parts_of(book, size)
    nominal = np.round(book_values / book_price, 2)
    names = np.char.add("Fictional issuer ", np.char.zfill((issuer + 1).astype(str), 3))
    corporate = pl.when(pl.col("category") != "sovereign_eea")
    return pl.DataFrame(
        {
            "asset_type": "fixed_bond",
            "market_value": np.round(nominal * bond_prices(coupon, years, curve, spread), 2),
            "book_value": book_values,
            "nominal": nominal,
            "coupon_rate": np.round(coupon, 5),
            "maturity_date": maturity_dates(date, years),
            "category": np.where(
                is_state, "sovereign_eea", np.where(rating == 0, "covered", "corporate")
            ),
            "rating": np.array(list(_RATINGS))[rating],
            "issuer": np.where(is_state, np.array(list(_STATES))[state], names),
            "sector": sector,
        }
    ).with_columns(corporate.then("rating"), corporate.then("sector"))


def equities(market: float, book: float, random: np.random.Generator) -> pl.DataFrame:
    """Three companies in each sector. Gains differ between sectors, and some stand at a loss."""
    weights = np.repeat(list(SECTORS.values()), 3) * random.uniform(0.7, 1.3, 3 * len(SECTORS))
    cost = weights * np.repeat(random.lognormal(0, 0.2, len(SECTORS)), 3)
    return at_cost(
        "equity",
        market,
        book,
        weights,
        sector=np.repeat(list(SECTORS), 3),
        issuer=[f"Fictional company {number + 1:02}" for number in range(len(weights))],
        category="type1",
        sfdr_article=np.resize([6, 8, 8, 6, 9], len(weights)),
        rating="A",
    ).with_columns(book_value=parts_of(book, cost))


def other_assets(total: float, random: np.random.Generator) -> list[pl.DataFrame]:
    """Equities, buildings and cash, whose book values make up 19.5% of `total`."""
    return [
        equities(0.11 * total, 0.09 * total, random),
        at_cost(
            "equity", 0.018 * total, 0.015 * total, np.ones(6), category="type2", sector="OTHER"
        ),
        at_cost(
            "property",
            0.075 * total,
            0.06 * total,
            random.uniform(1, 3, 12),
            energy_class=list("ABBCCCDDDEFG"),
        ),
        bank_accounts(0.03 * total),
    ]


def opening_figures(policies: pl.DataFrame) -> dict[str, Any]:
    """The figures of `standard.toml`, in proportion to the book."""
    euro, units = (float(policies[name].sum()) for name in ("euro_reserve", "unit_linked_reserve"))
    vintages = parts_of(round(0.04 * euro), PPE_VINTAGES)
    return {
        "ppe": round(0.04 * euro),
        "ppe_vintages": vintages.tolist(),
        "capitalisation_reserve": round(0.015 * euro),
        "equity": round(0.08 * euro),
        "share_capital": round(0.025 * euro),
        "fixed_expenses": round(0.0001 * (euro + units)),
        "premiums": round(0.07 * euro),
        "previous_premiums": round(0.065 * euro),
        "unit_linked_expenses": round(0.005 * units),
    }


def book_assets(policies: pl.DataFrame, figures: dict[str, Any]) -> float:
    reserves = (figures[name] for name in ("ppe", "capitalisation_reserve", "equity"))
    return float(policies["euro_reserve"].sum()) + float(sum(reserves))


def build(
    policy_count: int, bond_count: int, date: datetime.date, curve: Curve
) -> FictionalInsurer:
    policies = policy_table(savings(policy_count, np.random.default_rng(1)))
    policies = grouped(policies, contracts_per_row(policies))
    figures, random = opening_figures(policies), np.random.default_rng(2)
    total = book_assets(policies, figures)
    others = other_assets(total, random)
    rest = total - sum(float(part["book_value"].sum()) for part in others)
    fixed_income = (
        bonds(bond_count, rest, date, curve, random) if bond_count else bank_accounts(rest)
    )
    targets = "bonds = 0.77\nequity = 0.125\nproperty = 0.075\ncash = 0.03"
    text = assumptions_text("standard", targets=targets, **figures)
    return FictionalInsurer(policies, asset_table([fixed_income, *others]), text)
