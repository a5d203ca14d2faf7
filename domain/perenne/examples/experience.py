"""Five simulated years of the fictional insurer's past, and the study that fits its laws."""

import datetime
import io
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.company.assumptions import assumptions_in, read_assumptions
from perenne.datasets import Source
from perenne.examples import ExampleOptions, valuation
from perenne.portfolio.contracts.lapse_laws import NO_TABLE
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import Product, by_product

col = pl.col
YEARS = 5
FEWEST_CONTRACTS, MOST_CONTRACTS = 2_000, 10_000
SURRENDERS, DEATHS = 1.15, 0.9
"""What happened, over what the assumptions expect."""

_WITHDRAWN = 0.2
_TEN_YEAR_RATES = [2.6, 2.2, 1.7, 0.9, 0.5, 0.8, 0.8, 0.1, -0.1, 0.0, 1.7, 3.0, 3.0, 3.4]

_STUDY = """\
# Lapses, mortality and the crediting rule, from the past. The insurer and its past are fictional.
kind = "experience"
valuation_date = {date}  # the end of the last year observed
ages = [0]  # [0, 50, 70] would fit three bands of ages

[inputs]
movements = "movements.csv"  # or yearly files: policies, policies_1 a year earlier, and so on
credited_rates = "credited_rates.csv"
assumptions = "assumptions.toml"  # what was expected
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    date = valuation.valuation_date(options)
    count = min(max(options.policies, FEWEST_CONTRACTS), MOST_CONTRACTS)
    own = valuation.files(replace(options, policies=count, bonds=1, date=date, next_closing=False))
    products = assumptions_in(read_assumptions(Source("", own["assumptions.toml"]))).products
    contracts = pl.read_csv(io.BytesIO(own["policies.csv"]), infer_schema_length=None)
    texts = {
        "experience.toml": _STUDY.format(date=date),
        "movements.csv": simulated_movements(contracts, products, date).write_csv(),
        "credited_rates.csv": _credited_rates(date.year).write_csv(float_precision=4),
    }
    return {name: text.encode() for name, text in texts.items()}


def simulated_movements(
    policies: pl.DataFrame, products: Mapping[str, Product], date: datetime.date
) -> pl.DataFrame:
    """Each year opens with a book like today's: new savers take the place of those who left."""
    codes = {name: code for code, name in enumerate(products)}
    policies = policies.filter(col("product").is_in(list(codes))).unique(
        "policy_id", keep="first", maintain_order=True
    )
    book = policies.select(
        "policy_id",
        "product",
        "sex",
        col("age").clip(0, 95),
        seniority=col("seniority").fill_null(0) if "seniority" in policies.columns else 0,
        product_code=col("product").replace_strict(codes),
        female=col("sex") == "F",
        amount=pl.sum_horizontal("^(euro|unit_linked)_reserve$").round(2),
    ).with_columns(generation=date.year - YEARS - col("age"))
    parts = _years(book, products, date, np.random.default_rng(3))
    return pl.concat(parts, how="diagonal_relaxed").sort("date", maintain_order=True)


def _years(
    book: pl.DataFrame,
    products: Mapping[str, Product],
    date: datetime.date,
    random: np.random.Generator,
) -> Iterator[pl.DataFrame]:
    names, tables, new = [each.experience for each in products.values()], MortalityTables(), book
    for back in range(YEARS, 0, -1):
        start = pl.lit(date).dt.offset_by(f"-{back}y")
        yield new.select(
            "policy_id",
            date=start,
            movement=pl.lit("in_force"),
            amount="amount",
            product="product",
            sex="sex",
            birth_date=start.dt.offset_by(pl.format("-{}y", "age")),
            issue_date=start.dt.offset_by(pl.format("-{}y", pl.min_horizontal("seniority", "age"))),
        )
        older = book.join(new, on="policy_id", how="anti", maintain_order="left")
        yield older.select("policy_id", date=start, movement=pl.lit("in_force"), amount="amount")
        dying = (
            DEATHS
            * by_product(products, "mortality_factor", book)
            * tables.paths(names, book, 1)[:, 0]
        )
        lapse, partial = (
            SURRENDERS * NO_TABLE.rates(products, law, book, 1)[:, 0]
            for law in ("lapse", "partial_surrender")
        )
        chances = [dying, lapse, partial / _WITHDRAWN]
        happens = list(random.random((3, len(book))) < chances)
        book = book.with_columns(
            movement=pl.Series(np.select(happens, ["death", "lapse", "partial_surrender"], "")),
            date=start + pl.duration(days=pl.lit(pl.Series(random.integers(1, 365, len(book))))),
        )
        withdrawn = (col("amount") * _WITHDRAWN * (col("movement") == "partial_surrender")).round(2)
        yield book.filter(col("movement") != "").select(
            "policy_id",
            "date",
            "movement",
            amount=pl.when(withdrawn > 0)
            .then(withdrawn)
            .when(col("movement") == "partial_surrender")
            .then(0.0),
        )
        leaves = col("movement").is_in(["death", "lapse"])
        new = book.filter(leaves).with_columns(
            col("policy_id") + f"-{date.year - back + 1}",
            col("age").clip(30, 70),
            seniority=0,
            generation=date.year - back + 1 - col("age").clip(30, 70),
        )
        staying = book.filter(~leaves).with_columns(
            col("age", "seniority") + 1, amount=((col("amount") - withdrawn) * 1.02).round(2)
        )
        book = pl.concat([staying, new], how="vertical_relaxed")


def _credited_rates(last_year: int) -> pl.DataFrame:
    """Three quarters of last year's rate, and a quarter of the market's, which trails bonds."""
    random, reference = np.random.default_rng(4), np.array(_TEN_YEAR_RATES) / 100
    market, credited = [0.029], [0.03]
    for rate in reference[1:]:
        market.append(market[-1] + 0.2 * (rate + 0.004 - market[-1]) + random.normal(0, 0.0004))
        credited.append(0.75 * credited[-1] + 0.25 * market[-1] + random.normal(0, 0.0003))
    years = range(last_year + 1 - len(reference), last_year + 1)
    return pl.DataFrame(
        {
            "year": years,
            "credited_rate": credited,
            "reference_rate": reference,
            "market_rate": market,
        }
    )
