"""Contracts a year later: the fold run backwards on the closing state of each strand."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.compiled.records import Records
from perenne.fund.preparation.contracts import ContractSide
from perenne.fund.steps.inputs import Contracts
from perenne.market.curve import Floats
from perenne.portfolio.contracts.annuities import ANY_RATE
from perenne.portfolio.contracts.fold import AMOUNTS, Fold
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK
from perenne.portfolio.contracts.lines import NO_SPOUSE, NO_TERM
from perenne.portfolio.contracts.products import by_product
from perenne.portfolio.contracts.savings import Survival

col = pl.col
_SUMMED = ["policy_count", "euro_reserve", "annuity", "premium", "additional_premium"]


class Strands(NamedTuple):
    """Those of savings or those of annuities, and their closing paths."""

    rules: Records
    paths: Records

    def amounts(self, fold: Fold, amounts: Floats, source: str, state: str) -> Floats:
        """By line: the closing `state` of each strand, times the amount that is its `source`."""
        units = np.zeros((len(fold.cohorts), len(AMOUNTS)))
        units[self.rules["cohort"], self.rules[source]] = self.paths[state]
        total: Floats = (amounts * units[fold.cohort_of_line].T).sum(axis=0)
        return total


def aged_lines(side: ContractSide, contracts: Contracts, paths: Records) -> pl.DataFrame:
    """The lines of `portfolio.lines.policy_lines`, after one projected year."""
    groups, count = contracts.groups, contracts.savings_groups
    split = groups["last"][count - 1] if count else 0
    savings = _aged_savings(side, contracts, Strands(contracts.strands[:split], paths[:split]))
    annuities = _aged_annuities(side, Strands(contracts.strands[split:], paths[split:]))
    columns = [name for name in side.book.policies.columns if name != "separate"]
    lines = pl.concat([savings.select(columns), annuities.select(columns)], how="vertical_relaxed")
    lines = lines.sort("position", maintain_order=True).drop("position")
    within_boundary = pl.Series(by_product(side.book.products, "premium_years", lines) > 1)
    still_paying = within_boundary & (~col("is_annuity") | (col("deferral") > 0))
    lines = lines.with_columns(col("premium", "additional_premium") * still_paying, col("age") + 1)
    in_force = lines.filter(pl.sum_horizontal(*_SUMMED, "unit_linked_reserve") > 0)
    # A fund that has run off keeps one empty line.
    return in_force if len(in_force) else lines.head(1).with_columns(col("age") - 1)


def _aged_savings(side: ContractSide, contracts: Contracts, strands: Strands) -> pl.DataFrame:
    savings, fold = side.book.savings, side.book.savings.fold
    last = Survival.over(side.series(savings, NO_LIFE_SHOCK))[:, side.book.steps_per_year - 1]
    alive = (last["surviving"] - last["maturing"])[fold.life_of_line]
    staying = np.zeros(len(fold.cohorts))
    staying[strands.rules["cohort"]] = strands.paths["in_force"]
    in_force = pl.Series(alive * staying[fold.cohort_of_line])
    shares = np.zeros(len(fold.cohorts))
    groups = contracts.groups[: contracts.savings_groups]
    shares[strands.rules["cohort"]] = np.repeat(
        groups["unit_linked_share_of_policies"], groups["last"] - groups["first"]
    )
    oldest = pl.Series(by_product(side.book.products, "last_seniority", savings.lines))
    return savings.lines.with_columns(
        col("policy_count", "premium") * in_force,
        euro_reserve=alive * strands.amounts(fold, savings.amounts, "first_amount", "euro"),
        unit_linked_reserve=alive
        * strands.amounts(fold, savings.amounts, "second_amount", "units"),
        unit_linked_share=shares[fold.cohort_of_line],
        seniority=pl.min_horizontal(col("seniority") + 1, oldest.cast(pl.Int64)),
        term=col("term") - (col("term") < NO_TERM),
    )


def _aged_annuities(side: ContractSide, strands: Strands) -> pl.DataFrame:
    """A couple becomes up to three lines: both alive, the annuitant alone, the spouse alone."""
    annuities, fold = side.book.annuities, side.book.annuities.fold
    life, amounts = fold.life_of_line, annuities.amounts
    states = annuities.survival(NO_LIFE_SHOCK)
    own, spouse, kept = (state[life, 1] for state in states[:3])
    deceased = np.maximum(0.0, states.alive_at_retirement[life, 0] - own)
    reserved = strands.amounts(fold, amounts, "first_amount", "euro")
    acquired = strands.amounts(fold, amounts, "second_amount", "euro")
    is_own_pocket = col("bought_at") == ANY_RATE

    def in_state(chance: Floats, factors: Floats, share: pl.Expr) -> pl.DataFrame:
        return annuities.lines.with_columns(
            col("policy_count") * chance,
            col("premium", "additional_premium") * is_own_pocket * chance,
            euro_reserve=reserved * chance * factors[life, 1],
            annuity=share * acquired * chance,
            deferral=(col("deferral") - 1).clip(0),
        )

    alone = {"reversion": 0.0, "spouse_female": False, "spouse_age": NO_SPOUSE}
    factors, whole = annuities.factors, pl.lit(1.0)
    parts = [
        in_state(kept * own * spouse, factors.both, whole).with_columns(col("spouse_age") + 1),
        in_state(kept * own * (1 - spouse), factors.annuitant, whole).with_columns(**alone),
        in_state(kept * deceased * spouse, factors.spouse, col("reversion"))
        .filter(col("reversion") > 0)
        .with_columns(female="spouse_female", age="spouse_age", generation="spouse_generation")
        .with_columns(**alone),
    ]
    lines = pl.concat(parts, how="vertical_relaxed").with_columns(
        spouse_generation=pl.when(col("reversion") > 0).then("spouse_generation").otherwise(0)
    )
    key = ["policy_id", *fold.lives.columns]
    others = pl.exclude(*key, *_SUMMED).first()
    return lines.group_by(key, maintain_order=True).agg(col(_SUMMED).sum(), others)
