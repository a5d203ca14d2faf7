"""The best estimate and its flows by product: the fold run backwards, as far as the cohorts."""

import numpy as np
import polars as pl

from perenne.fund.explanation.tables import net_outgo
from perenne.fund.model import FundModel
from perenne.fund.projection import COMPONENTS
from perenne.market.curve import Floats
from perenne.portfolio.contracts.fold import NO_ROW, sum_by
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK

_HELD = ("policy_count", "euro_reserve", "unit_linked_reserve")


def product_tables(model: FundModel) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Values by product, and mean deflated flows by product and year.

    Flows of the whole fund are shared as they are between contracts: fixed expenses by policy
    count, and the rest by euro reserve.
    """
    book, detail = model.fund.book, model.base.explained
    code = book.lines["product_code"].to_numpy()

    def by_product(by_line: Floats) -> Floats:
        return sum_by(code, by_line, len(book.products))

    own = _own_flows(model)
    overheads = detail.deflated[:, :, COMPONENTS.index("overheads")].sum(axis=1)
    own[0] += np.outer(by_product(model.policy_shares), overheads)
    whole = np.stack(
        [net_outgo(each).sum(axis=1) for each in (detail.deflated, detail.discretionary)]
    )
    shared = whole - own.sum(axis=1)
    outgo, fdb = own + by_product(model.euro_shares)[:, None] * shared[:, None]

    used, years = np.bincount(code, minlength=len(book.products)) > 0, outgo.shape[1]
    names = pl.Series("product", list(book.products))
    values = pl.DataFrame(
        {
            "product": names,
            **{name: by_product(book.column(name)) for name in _HELD},
            "best_estimate": outgo.sum(axis=1),
            "guaranteed": (outgo - fdb).sum(axis=1),
            "fdb": fdb.sum(axis=1),
        }
    )
    flows = pl.DataFrame(
        {
            "product": names.gather(np.flatnonzero(used).repeat(years)),
            "year": np.tile(np.arange(1, years + 1), used.sum()),
            "net_outgo": outgo[used].ravel(),
            "guaranteed_outgo": (outgo - fdb)[used].ravel(),
        }
    )
    return values.filter(used), flows


def _own_flows(model: FundModel) -> Floats:
    """(2, products, years): what the contracts themselves cost, and its discretionary part."""
    book, detail = model.fund.book, model.base.explained
    flows = np.zeros((2, len(book.products), book.steps))
    for part, rows, *costs in (
        (
            book.savings,
            model.contracts.stakes().rows[0],
            detail.savings_costs,
            detail.savings_bonuses,
        ),
        (book.annuities, book.annuities.fold.rows, detail.annuity_costs, detail.annuity_bonuses),
    ):
        weights, series = np.zeros(costs[0].shape), model.contracts.series(part, NO_LIFE_SHOCK)
        part.fold.add(part.amounts, np.ones(len(part.lines)), series, rows, weights)
        cohort, amount = np.nonzero(rows != NO_ROW)
        code = np.zeros(len(weights), np.int64)
        code[rows[cohort, amount]] = part.fold.cohorts["product_code"].to_numpy()[cohort]
        for total, each in zip(flows, costs, strict=True):
            np.add.at(total, code, np.einsum("rsf,rsf->rs", weights, each))
    by_year: Floats = flows.reshape(*flows.shape[:2], -1, book.steps_per_year).sum(axis=3)
    return by_year
