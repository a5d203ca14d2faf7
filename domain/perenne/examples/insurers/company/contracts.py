"""The bancassurer's contracts: six generations of savings, sold through seven networks, a PER and
borrower cover."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.examples.insurers import mixed, standard
from perenne.examples.insurers.company.terms import OF_PRODUCTS
from perenne.examples.insurers.parts import assumptions_text, counts_of
from perenne.examples.insurers.standard import Generation

PER = "per"
_PER_SHARE = 0.1


class Network(NamedTuple):
    """Its share of contracts, and how their size, fee and lapses differ from the usual."""

    share: float
    size: float
    fee: float
    lapses: float


NETWORKS = {
    "branches": Network(0.40, 1.0, 0.0003, 0.95),
    "regional_banks": Network(0.22, 0.9, 0.0005, 0.9),
    "post": Network(0.12, 0.7, 0.0, 0.85),
    "agents": Network(0.08, 1.1, -0.0002, 1.0),
    "brokers": Network(0.07, 1.4, -0.0005, 1.3),
    "associations": Network(0.06, 1.3, -0.001, 1.0),
    "partners": Network(0.05, 1.2, -0.0008, 1.2),
}
GENERATIONS = (
    Generation("heritage", 0.025, (28, 40), (0.025, 0.03, 0.035), 44, 26_000, 0.0),
    Generation("classic", 0.125, (11, 27), (0.0, 0.0, 0.005, 0.01, 0.015, 0.02), 50, 24_000, 0.0),
    Generation("multi_fund", 0.53, (0, 24), (0.0, 0.0, 0.0, 0.0, 0.005), 53, 18_000, 0.30),
    Generation("online", 0.21, (0, 18), (0.0,), 41, 9_000, 0.42),
    Generation("private", 0.06, (0, 22), (0.0,), 61, 130_000, 0.40),
    Generation("capitalisation", 0.05, (0, 14), (0.0, 0.0, 0.01), 58, 45_000, 0.25),
)


class Terms(NamedTuple):
    fee: float
    unit_linked_fee: float
    expense_per_policy: float
    mortality_factor: float
    lapse: float
    partial_surrender: float


_TERMS = {
    "heritage": Terms(0.005, 0.0, 35, 0.7, 0.016, 0.01),
    "classic": Terms(0.006, 0.0, 30, 0.7, 0.024, 0.015),
    "multi_fund": Terms(0.0065, 0.0085, 28, 0.65, 0.025, 0.016),
    "online": Terms(0.006, 0.006, 12, 0.6, 0.036, 0.02),
    "private": Terms(0.006, 0.0075, 120, 0.55, 0.021, 0.023),
    "capitalisation": Terms(0.0065, 0.008, 40, 0.0, 0.04, 0.0),
}
_BY_SENIORITY = np.interp(
    np.arange(25), [0, 4, 7, 8, 10, 14, 24], [0.45, 1.0, 0.85, 2.1, 1.35, 1.05, 0.9]
)
"""Of the usual rate. Lapses peak after eight years, when the tax on gains falls."""
UNIT_LINKED_FUNDS = {
    "balanced": 0.22,
    "cautious": 0.14,
    "dynamic": 0.12,
    "world_equity": 0.14,
    "european_equity": 0.1,
    "corporate_bonds": 0.1,
    "money_market": 0.08,
    "property": 0.1,
}


def products_text() -> str:
    """One product for each generation in each network."""
    return "\n".join(
        assumptions_text(
            "company/product",
            name=f"{generation}_{name}",
            **terms._replace(fee=round(terms.fee + network.fee, 4))._asdict(),
            guarantee="gross" if generation == "online" else "net",
            commission=round(0.4 * terms.fee, 4),
            unit_linked_commission=round(0.45 * terms.unit_linked_fee, 4),
            lapses=np.round(terms.lapse * network.lapses * _BY_SENIORITY, 4).tolist(),
        )
        + OF_PRODUCTS.get(f"{generation}_{name}", "")
        for generation, terms in _TERMS.items()
        for name, network in NETWORKS.items()
    )


def _with_units_spread(table: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """Over all the unit-linked funds. One in twelve of those who hold units holds nothing else."""
    names, weights = pl.Series(list(UNIT_LINKED_FUNDS)), list(UNIT_LINKED_FUNDS.values())
    has_units = pl.col("unit_linked_reserve") > 0
    moved = pl.col("euro_reserve") * (has_units & pl.Series(random.random(len(table)) < 1 / 12))
    return table.with_columns(
        euro_reserve=pl.col("euro_reserve") - moved,
        unit_linked_reserve=(pl.col("unit_linked_reserve") + moved).round(2),
        unit_linked_fund=pl.when(has_units).then(
            names.gather(random.choice(len(names), len(table), p=weights))
        ),
    )


def _savings(count: int, random: np.random.Generator) -> pl.DataFrame:
    table = pl.concat(standard.savings(count, random, GENERATIONS), how="diagonal_relaxed")
    networks = pl.DataFrame(list(NETWORKS.values())).with_columns(name=pl.Series(list(NETWORKS)))
    drawn = networks[random.choice(len(networks), count, p=networks["share"].to_numpy())]
    sized = table.with_columns(
        (pl.col("euro_reserve", "unit_linked_reserve") * drawn["size"]).round(2),
        product=pl.col("product") + "_" + drawn["name"],
    )
    return _with_units_spread(sized, random)


def _pensions(count: int, random: np.random.Generator) -> list[pl.DataFrame]:
    """Plans that pay a lump sum at 64, and annuities of older plans that were moved to the PER."""
    plans = count - count // 4
    age = random.integers(28, 64, plans)
    reserve, in_units = random.lognormal(9.3 + (age - 45) / 25, 0.9), (66 - age) / 50
    table = pl.DataFrame(
        {
            "product": np.where(random.random(plans) < 0.7, "per_individual", "per_company"),
            "sex": np.where(random.random(plans) < 0.45, "F", "M"),
            "age": age,
            "seniority": random.integers(0, 7, plans),
            "euro_reserve": np.round(reserve * (1 - in_units), 2),
            "unit_linked_reserve": np.round(reserve * in_units, 2),
            "guaranteed_rate": 0.0,
            "term": 64 - age,
        }
    )
    parts = [_with_units_spread(table, random), mixed.annuities(count - plans, random)]
    return [part.with_columns(euro_fund=pl.lit(PER)) for part in parts]


def savings_and_pensions(count: int, random: np.random.Generator) -> list[pl.DataFrame]:
    """At least three contracts, and one in each fund."""
    savings, pensions = counts_of(max(3, count), [1 - _PER_SHARE, _PER_SHARE]).tolist()
    return [_savings(savings, random), *_pensions(pensions, random)]


def borrowers(count: int, random: np.random.Generator) -> pl.DataFrame:
    is_loan = random.random(count) < 0.85
    duration = np.where(is_loan, random.choice([15, 20, 25], count, p=[0.2, 0.4, 0.4]), 10)
    seniority = (duration * random.beta(1.2, 2.6, count)).astype(np.int64)
    capital = np.round(random.lognormal(np.where(is_loan, 11.6, 10.8), 0.5), -2)
    rate_then = np.interp(seniority, [0, 2, 4, 9, 14], [0.032, 0.038, 0.012, 0.018, 0.04])
    return pl.DataFrame(
        {
            "policy_id": np.char.add("B", np.char.zfill(np.arange(1, count + 1).astype(str), 8)),
            "product": np.where(is_loan, "borrower", "term_cover"),
            "sex": np.where(random.random(count) < 0.47, "F", "M"),
            "age": np.clip(random.normal(36, 7, count), 20, 55).astype(np.int64) + seniority,
            "capital": capital,
            "duration": duration,
            "seniority": seniority,
            "loan_rate": np.round(rate_then, 4) * is_loan,
            "reserve": np.round(
                0.004 * capital * seniority * (duration - seniority) / duration**2, 2
            ),
        }
    )
