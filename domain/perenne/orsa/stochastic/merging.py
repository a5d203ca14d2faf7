"""Like contracts as one line, for the work that is linear in them.

Ageing and the best estimate are, so merging changes neither. The life shocks are not, since each
reaches only the contracts whose provisions it raises: they need the company as it is.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from perenne.company.company import Company
from perenne.datasets import ROW
from perenne.fund.euro_fund import EuroFund
from perenne.portfolio.contracts.lines import SIZES
from perenne.portfolio.contracts.terms import AMOUNT_TERMS, held
from perenne.portfolio.protection import contracts

col = pl.col
_NAMES = (ROW, "policy_id")


def merged(company: Company) -> Company:
    funds = {name: replace(fund, lines=_lines(fund)) for name, fund in company.funds.items()}
    if protection := company.protection:
        sums = [col(name).sum() for name in contracts.SIZES]
        protection = replace(protection, lines=_grouped(protection.lines, sums, []))
    return replace(company, funds=funds, protection=protection)


def _lines(fund: EuroFund) -> pl.DataFrame:
    """A floor or a withdrawal is not linear in the reserves, so such a line stays alone."""
    lines = fund.lines
    if not fund.grid.fold or not fund.has_contracts:
        return lines
    last = fund.laws.last_bands(fund.assumptions.products)[0][lines["product_code"].to_numpy()]
    lines = lines.with_columns(
        seniority=np.minimum(lines["seniority"].fill_null(0).to_numpy(), last)
    )
    count, share = col("policy_count"), col("unit_linked_share")
    mean = pl.when(count.sum() > 0).then((share * count).sum() / count.sum())
    totals = [
        pl.when(col(name).is_not_null().any()).then(col(name).sum())
        for name in lines.select(SIZES).columns
    ]
    has_terms = pl.any_horizontal(
        False, *(col(name).fill_null(0.0) > 0 for name in held(lines, AMOUNT_TERMS))
    )
    apart = [
        pl.when(has_terms).then(pl.int_range(pl.len())),
        col("annuity").is_null(),
        *(col("is_annuity") & (col(name) > 0) for name in ("premium", "additional_premium")),
    ]
    return _grouped(
        lines, [*totals, mean.otherwise(share.first()).alias("unit_linked_share")], apart
    )


def _grouped(lines: pl.DataFrame, totals: list[pl.Expr], apart: list[pl.Expr]) -> pl.DataFrame:
    """By `apart` and every column that is neither a name nor one of the `totals`."""
    summed = {total.meta.output_name() for total in totals}
    key = [name for name in lines.columns if name not in summed and name not in _NAMES]
    more = {f"apart {place}": each for place, each in enumerate(apart)}
    groups = lines.with_columns(**more).group_by(*key, *more, maintain_order=True)
    found = groups.agg(*totals, col(ROW).first())
    return found.with_columns(policy_id=pl.format("Merged {}", pl.int_range(pl.len()))).select(
        lines.columns
    )
