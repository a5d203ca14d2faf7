"""What a run must say of the contracts' own terms."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from perenne.findings import Finding
from perenne.portfolio.contracts.fold import PREMIUM
from perenne.portfolio.contracts.products import ROW_TERMS, Product, by_product
from perenne.portfolio.contracts.savings import Savings
from perenne.portfolio.contracts.terms import AMOUNT_TERMS, held, term_of

MANY_COHORTS = 500
RATE_STEP = 0.0005
"""Contracts are written in steps of 0.05 point, or more."""


def noise_findings(parts: Sequence[pl.DataFrame]) -> Iterator[Finding]:
    """`parts` are keys of cohorts. Noise is what rounding would remove half of them by."""
    if sum(map(len, parts)) < MANY_COHORTS:
        return
    cohorts = pl.concat(parts, how="diagonal_relaxed").drop("separate").unique()
    rates = held(cohorts, ["guaranteed_rate", *ROW_TERMS])
    ratios = held(cohorts, [f"{name}_ratio" for name in AMOUNT_TERMS])
    rounded = cohorts.with_columns(
        *((pl.col(name) / RATE_STEP).round() for name in rates),
        *((pl.col(name).log() / Product().ratio_band).round() for name in ratios),
    ).unique()
    if len(cohorts) < max(MANY_COHORTS, 2 * len(rounded)):
        return
    ratio = {name: cohorts[name].n_unique() / rounded[name].n_unique() for name in rates + ratios}
    for name in (name for name in ratio if ratio[name] >= min(2.0, max(ratio.values()))):
        figures = {"values": cohorts[name].n_unique(), "cohorts": len(cohorts)}
        if name in rates:
            yield Finding(
                "noise_multiplies_cohorts",
                "note",
                "The column {column} takes {values:,} values, many of which differ only by noise: "
                "the contracts make {cohorts:,} cohorts, and the run is slow. Rounded to "
                "{step:.2%}, the rates would make {fewer:,}.",
                about=f"inputs.policies.{name}",
                column=name,
                values=figures["values"],
                cohorts=figures["cohorts"],
                step=RATE_STEP,
                fewer=len(rounded),
            )
        else:
            yield Finding(
                "bands_multiply_cohorts",
                "note",
                "The column {column} takes {values:,} ratios to the reserves: the contracts make "
                "{cohorts:,} cohorts, and the run is slow. Widen the products' ratio_band.",
                about=f"inputs.policies.{name.removesuffix('_ratio')}",
                column=name.removesuffix("_ratio"),
                values=figures["values"],
                cohorts=figures["cohorts"],
            )


def term_findings(
    savings: Savings, products: Mapping[str, Product], years: int
) -> Iterator[Finding]:
    lines = savings.lines
    if not held(lines, ["death_floor", "maturity_floor"]):
        return
    death, maturity = (term_of(lines, n).to_numpy() for n in ("death_floor", "maturity_floor"))
    if beyond := float(maturity @ (lines["term"].to_numpy() > years)):
        yield Finding(
            "floor_beyond_horizon",
            "serious",
            "Maturity floors of {amount:euros} fall due after the horizon of {years} years, and "
            "are not valued.",
            about="scenarios.years",
            amount=beyond,
            years=years,
        )
    buys = savings.amounts[PREMIUM] * by_product(products, "premium_unit_linked_share", lines)
    buys += by_product(products, "switch_to_unit_linked", lines)
    if count := int(((death + maturity > 0) & (buys > 0)).sum()):
        yield Finding(
            "floor_on_opening_units",
            "note",
            "{count:# contract has|# contracts have} a floor and will buy more units. The floor is "
            "valued on the units held today alone.",
            about="inputs.policies",
            count=count,
        )
