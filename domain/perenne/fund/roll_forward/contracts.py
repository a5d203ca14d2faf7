"""Contracts a year later: the fold run backwards on the closing state of each strand."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.fund.preparation.contracts import ContractSide
from perenne.fund.projection import Memory
from perenne.fund.steps.inputs import MEASURES, OF_POLICIES
from perenne.portfolio.contracts.annuities import ANY_RATE
from perenne.portfolio.contracts.fold import SECOND, Fold
from perenne.portfolio.contracts.life_shock import NO_LAPSE_SHOCK, NO_LIFE_SHOCK
from perenne.portfolio.contracts.lines import NO_SPOUSE
from perenne.portfolio.contracts.products import ROW_TERMS, by_product
from perenne.portfolio.contracts.terms import ANNUITY_TERMS, NO_TERM, held

col = pl.col
_SUMMED = ["policy_count", "euro_reserve", "annuity", "premium", "additional_premium"]


def aged_lines(side: ContractSide, closing: Memory) -> pl.DataFrame:
    """The lines of `portfolio.contracts.lines.policy_lines`, after one projected year."""
    columns = [name for name in side.book.policies.columns if name != "separate"]
    lines = _aged_savings(side, closing)
    if len(side.book.annuities.lines):
        annuities = _aged_annuities(side, closing.annuity_paths["euro"])
        columns += [name for name in held(annuities, ANNUITY_TERMS) if name not in columns]
        parts = (part.select(held(part, columns)) for part in (lines, annuities))
        lines = pl.concat(parts, how="diagonal_relaxed").sort("position", maintain_order=True)
    lines = lines.drop("position", "separate", strict=False)
    still_paying = ~col("is_annuity") | (col("deferral") > 0)
    lines = lines.with_columns(
        col("premium", "additional_premium") * still_paying,
        col("age") + 1,
        col("seniority") + 1,
        *map(_a_year_less, held(lines, ["term", "guarantee_years"])),
    )
    in_force = lines.filter(pl.sum_horizontal(*_SUMMED, "unit_linked_reserve") > 0)
    # A fund that has run off keeps one empty line.
    return in_force if len(in_force) else lines.head(1).with_columns(col("age") - 1)


def _a_year_less(name: str) -> pl.Expr:
    return col(name) - (col(name) < NO_TERM)


def _by_line(fold: Fold, amounts: Floats, per_unit: Floats) -> Floats:
    """Given what one unit of each of (cohorts, amounts) has become."""
    total = np.zeros(len(fold.cohort_of_line))
    for amount, unit in zip(amounts, per_unit.T, strict=False):
        if unit.any():
            total += amount * unit[fold.cohort_of_line]
    return total


def _aged_savings(side: ContractSide, closing: Memory) -> pl.DataFrame:
    savings, fold, stakes = side.book.savings, side.book.savings.fold, side.stakes()
    cohort, rows, left = fold.cohort_of_line, stakes.rows[0], closing.persistence["after"]

    def per_unit(by_strand: Floats) -> Floats:
        """The last place is for `NO_ROW`."""
        by_stake = by_strand[stakes.strand_of_stake] * left[stakes.persistence]
        by_row: Floats = np.append(by_stake, 0.0)[rows]
        return by_row

    alive = side.series(savings, NO_LIFE_SHOCK).at(side.book.steps_per_year)[fold.life_of_line]
    staying = left[OF_POLICIES :: len(MEASURES)][side.band_of_cohort]
    in_force = pl.Series(alive * staying[cohort])
    paying = pl.Series(savings.paying(NO_LAPSE_SHOCK, np.arange(len(rows)))[cohort, 0])
    euro, units = (
        alive * _by_line(fold, savings.amounts, per_unit(closing.paths[name]))
        for name in ("euro", "units")
    )
    lines = savings.lines.with_columns(
        col(held(savings.lines, ["policy_count", "withdrawal"])) * in_force,
        premium=col("premium") * in_force * paying,
        euro_reserve=euro,
        unit_linked_reserve=units,
        unit_linked_share=savings.share_in_units,
    )
    if not len(closing.floors):
        return lines
    # Units bought during the year raise the floors by their value, as net premiums do.
    share, covered = (
        alive * per_unit(closing.floors[name] * stakes.strands["has_floor"])[cohort, SECOND]
        for name in ("share", "units")
    )
    bought = col("unit_linked_reserve") - pl.Series(covered * savings.amounts[SECOND])
    return lines.with_columns(
        (col(name) * pl.Series(share) + bought.clip(0.0)) * (col(name) > 0)
        for name in held(lines, ["death_floor", "maturity_floor"])
    )


def _aged_annuities(side: ContractSide, yearly_amounts: Floats) -> pl.DataFrame:
    """A couple becomes up to three lines: both alive, the annuitant alone, the spouse alone.

    Payments that are certain and outlive the annuitant make a fourth, beyond the spouse's share.
    """
    annuities, fold = side.book.annuities, side.book.annuities.fold
    life, amounts = fold.life_of_line, annuities.amounts
    states = annuities.survival(NO_LIFE_SHOCK)
    own, spouse, kept = (state[life, 1] for state in states[:3])
    deceased = np.maximum(0.0, states.alive_at_retirement[life, 0] - own)
    strands, per_unit = side.unshocked.annuity_strands, np.zeros((2, *fold.rows.shape))
    for own_units, source in zip(per_unit, ("first_amount", "second_amount"), strict=True):
        own_units[strands["cohort"], strands[source]] = yearly_amounts
    reserved, acquired = (_by_line(fold, amounts, each) for each in per_unit)
    is_own_pocket = col("bought_at") == ANY_RATE
    paying = 1 - by_product(side.book.products, "paid_up_rate", annuities.lines)
    running = np.ones(len(life))
    if annuities.profile is not None:
        level = (annuities.profile.on_life + annuities.profile.certain)[life, 1]
        acquired, running = acquired * level, 1.0 * (level > 0)

    def in_state(chance: Floats, factor: Floats, share: pl.Expr) -> pl.DataFrame:
        return annuities.lines.with_columns(
            col("policy_count") * (chance * running),
            col("premium", "additional_premium") * is_own_pocket * (chance * paying),
            euro_reserve=reserved * chance * factor,
            annuity=share * acquired * chance,
        )

    alone = {"reversion": 0.0, "spouse_female": False, "spouse_age": NO_SPOUSE}
    factors, whole = annuities.factors, pl.lit(1.0)
    reversion = annuities.lines["reversion"].to_numpy()
    beyond_reversion = (1 - reversion) * factors.nobody[life, 1]
    parts = [
        in_state(kept * own * spouse, factors.both[life, 1], whole).with_columns(
            col("spouse_age") + (col("reversion") > 0)
        ),
        in_state(kept * own * (1 - spouse), factors.annuitant[life, 1], whole).with_columns(
            **alone
        ),
        in_state(
            kept * deceased * spouse, factors.spouse[life, 1] - beyond_reversion, col("reversion")
        )
        .filter(col("reversion") > 0)
        .with_columns(female="spouse_female", age="spouse_age", generation="spouse_generation")
        .with_columns(**alone),
    ]
    if "certain_years" in annuities.lines.columns:
        heirs = in_state(
            kept * deceased * (1 - spouse * reversion), factors.nobody[life, 1], whole
        ).with_columns(
            policy_count=annuities.lines["policy_count"]
            * pl.Series(kept * deceased * (1 - spouse)),
            annuity_years="certain_years",
            **alone,
        )
        parts.append(heirs.filter(col("certain_years") > 1, col("deferral") == 0))
    lines = pl.concat(parts, how="diagonal_relaxed")
    lines = lines.with_columns(
        *_years_of_payment(lines),
        deferral=(col("deferral") - 1).clip(0),
        spouse_generation=pl.when(col("reversion") > 0).then("spouse_generation").otherwise(0),
    )
    key = ["policy_id", *held(lines, list(dict.fromkeys([*fold.lives.columns, *ANNUITY_TERMS])))]
    key += held(lines, ROW_TERMS)
    others = pl.exclude(*key, *_SUMMED).first()
    return lines.group_by(key, maintain_order=True).agg(col(_SUMMED).sum(), others)


def _years_of_payment(lines: pl.DataFrame) -> Iterator[pl.Expr]:
    """The terms that count them, a year later. A step that has been taken is no longer to come."""
    paid = col("deferral") == 0
    for name in held(lines, ["certain_years", "annuity_years", "step_years"]):
        yield pl.when(paid).then(_a_year_less(name).clip(0)).otherwise(name)
    if len(held(lines, ["annuity_step", "step_years"])) == 2:
        yield col("annuity_step") * ~(paid & (col("step_years") == 1))
