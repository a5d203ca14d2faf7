"""A pension fund with high guarantees, on the totals of Bellmane (2022), tables 7 to 14 and 36."""

import datetime

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints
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
from perenne.portfolio.contracts.annuity_factors import annuity_factors, payment_dates
from perenne.portfolio.contracts.mortality import AGES, MortalityTables

DATE = datetime.date(2020, 12, 31)
SWAP_RATES = dict.fromkeys((1, 2, 5, 10, 15, 20), 0.016)
"""Assumed: the flat rate that gives about the source's guaranteed best estimate, 1,945 million."""

RETIREMENT_AGE = 65
ANNUITIES = {
    0.0: (87_550_323, 2_681_780),
    0.001: (319_439_719, 10_166_477),
    0.0125: (69_795_281, 2_912_450),
    0.015: (143_384_304, 6_457_774),
    0.02: (476_114_457, 25_938_660),
    0.025: (81_086_086, 5_409_962),
    0.035: (445_180_048, 35_160_363),
    0.045: (336_848_635, 30_470_016),
}
"""Reserve and annuity, by guaranteed rate."""
EURO_SAVINGS = 89_567_519
UNIT_LINKED = {"bonds": 447_286, "equity": 1_079_141, "property": 167_220}
OWN_RESERVES = 92_667_644 + 13_617_486 + 40_018_257
BOND_VALUE = 1_669_485_098
PREMIUMS = 5_000_000
"""Assumed, a year, so that their present value is of the order of the source's 41.7 million."""


def _factors(rate: float, female: Ints, age: Ints, year: int) -> Floats:
    rates = MortalityTables()["TG05"].path(female, year - age, age, AGES)
    none, deferral = np.zeros(len(age)), np.maximum(0, RETIREMENT_AGE - age)
    dates = payment_dates(1, in_arrears=False)
    return annuity_factors(rates, np.ones_like(rates), none + rate, deferral, none, dates).both[
        :, 0
    ]


def _annuities(rate: float, count: int, year: int, random: np.random.Generator) -> pl.DataFrame:
    """The mean age is the one, before retirement, at which the published annuities need the
    reserve nearest to the published one."""
    reserve, annuity = ANNUITIES[rate]
    female, size = 1 * (random.random(count) < 0.4), random.lognormal(0, 0.7, count)
    spread, youngest = random.normal(0, 5, count), max(25, year - 2005)
    candidates = [np.clip(mean + spread, youngest, 90).astype(np.int64) for mean in range(35, 66)]
    every_age = np.arange(youngest, 91)
    by_age = np.stack([_factors(rate, 0 * every_age + sex, every_age, year) for sex in (0, 1)])
    gaps = [
        abs(size @ by_age[female, ages - youngest] / size.sum() - reserve / annuity)
        for ages in candidates
    ]
    age = candidates[int(np.argmin(gaps))]
    pays = size * (age < RETIREMENT_AGE) * (rate <= 0.001)
    return pl.DataFrame(
        {
            "product": "deferred_annuity",
            "sex": np.where(female, "F", "M"),
            "age": age,
            "euro_reserve": parts_of(reserve, size * by_age[female, age - youngest]),
            "unit_linked_reserve": 0.0,
            "guaranteed_rate": rate,
            "premium": parts_of(PREMIUMS / 2, pays) if pays.any() else 0.0,
            "annuity": parts_of(annuity, size),
        }
    )


def _savings(fund: str, count: int, random: np.random.Generator) -> pl.DataFrame:
    size = random.lognormal(0, 0.9, count)
    return pl.DataFrame(
        {
            "product": "savings",
            "sex": np.where(random.random(count) < 0.5, "F", "M"),
            "age": random.integers(35, 85, count),
            "euro_reserve": parts_of(EURO_SAVINGS / len(UNIT_LINKED), size),
            "unit_linked_reserve": parts_of(UNIT_LINKED[fund], size),
            "unit_linked_fund": fund,
            "guaranteed_rate": 0.0,
        }
    )


def _bonds(
    count: int, book: float, date: datetime.date, curve: Curve, random: np.random.Generator
) -> list[pl.DataFrame]:
    """Shares, mean maturities and coupons by type are the source's; the issuers are assumed."""
    kinds = {
        "zero_coupon_bond": (0.595, 16.2, 0.0),
        "fixed_bond": (0.302, 15.4, 0.043),
        "floating_bond": (0.06, 4.8, 0.01),
    }
    shares = [share for share, _, _ in kinds.values()]
    perpetual = 0.01 * BOND_VALUE
    parts = [
        at_cost(
            "perpetual_bond",
            perpetual,
            0.9 * perpetual,
            np.ones(4),
            rating="A",
            category="corporate",
        ).with_columns(nominal="book_value", coupon_rate=0.039)
    ]
    counts = counts_of(max(count, len(kinds)), shares)
    values = parts_of(BOND_VALUE - perpetual, np.array(shares))
    books = parts_of(book - 0.9 * perpetual, values * np.array([1.0, 1.0, 1.15]))
    for (kind, (_, mean, coupon)), lines, value, cost in zip(
        kinds.items(), counts, values, books, strict=True
    ):
        years = random.uniform(0.1, 1.9, lines) * mean
        is_state = random.random(lines) < (0.9 if kind == "zero_coupon_bond" else 0.3)
        spread, coupons = np.where(is_state, 0.002, 0.008), np.full(lines, coupon)
        price = (
            np.ones(lines)
            if kind == "floating_bond"
            else bond_prices(coupons, years, curve, spread)
        )
        market = parts_of(value, random.uniform(0.5, 1.5, lines))
        parts.append(
            pl.DataFrame(
                {
                    "asset_type": kind,
                    "market_value": market,
                    "book_value": parts_of(cost, market * np.exp(-0.01 * years)),
                    "nominal": np.round(market / price, 2),
                    "coupon_rate": coupons,
                    "maturity_date": maturity_dates(date, years),
                    "category": np.where(is_state, "sovereign_eea", "corporate"),
                    "rating": np.where(is_state, "AA", "A"),
                }
            )
        )
    return parts


def _risky_assets() -> list[pl.DataFrame]:
    """By the source's economic categories. Its equities beyond those held directly are funds."""
    ten = np.ones(10)

    def funds(market: float, book: float, **shares: float) -> pl.DataFrame:
        return at_cost("fund", market, book, ten, rating="A", duration=5.0, **shares)

    return [
        at_cost("equity", 44_687_459, 37_207_227, ten),
        at_cost("property", 128_619_979, 119_331_647, ten),
        at_cost("infrastructure", 52_318_545, 50_316_815, ten),
        funds(234_528_661, 167_661_434, equity_share=1.0),
        funds(304_671_494, 216_414_304, equity_share=0.45, bond_share=0.45, cash_share=0.1),
        funds(179_763_027, 148_897_225, bond_share=1.0),
        funds(10_854_010, 17_199_444, equity_share=0.5, bond_share=0.5),
    ]


def build(
    policy_count: int, bond_count: int, date: datetime.date, curve: Curve
) -> FictionalInsurer:
    random = np.random.default_rng(5)
    reserves = [reserve for reserve, _ in ANNUITIES.values()] + [EURO_SAVINGS / 3] * 3
    counts = counts_of(max(policy_count, len(reserves)), reserves).tolist()
    policies = policy_table(
        [
            _annuities(rate, count, date.year, random)
            for rate, count in zip(ANNUITIES, counts, strict=False)
        ]
        + [
            _savings(fund, count, random)
            for fund, count in zip(UNIT_LINKED, counts[-3:], strict=True)
        ]
    )
    risky = _risky_assets()
    rest = float(policies["euro_reserve"].sum()) + OWN_RESERVES
    rest -= sum(float(part["book_value"].sum()) for part in risky)
    bonds = _bonds(bond_count, rest, date, curve, random) if bond_count else [bank_accounts(rest)]
    vintages = parts_of(40_018_257, np.array([7_500_000, 4_500_000, 1_617_486.115]))
    text = assumptions_text("pension", ppe_vintages=vintages.tolist())
    return FictionalInsurer(policies, asset_table([*bonds, *risky]), text)
