"""The best estimate and its flows by product: the fold run backwards, as far as the cohorts."""

import numpy as np
import polars as pl

from perenne.arrays import Floats, sum_by
from perenne.fund.explanation.costs import Costs
from perenne.fund.explanation.tables import net_outgo
from perenne.fund.model import FundModel
from perenne.fund.projection import COMPONENTS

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
    book, detail, contracts = model.fund.book, model.base.explained, model.contracts.unshocked
    rows, held = model.contracts.stakes().rows[0], book.savings.holds
    saved, acquired = (
        part.fold.cohorts["product_code"].to_numpy() for part in (book.savings, book.annuities)
    )
    of_stake = np.zeros(len(contracts.stakes), np.int64)
    of_stake[rows[held]] = saved[np.nonzero(held)[0]]
    codes = of_stake, acquired[contracts.annuity_strands["cohort"]]
    flows = np.zeros((2, len(book.products), book.steps))
    for total, costs in zip(flows, (Costs.of(detail), Costs.discretionary(detail)), strict=True):
        for code, each in zip(codes, costs.by_step(contracts), strict=True):
            np.add.at(total, code, each.T)
    by_year: Floats = flows.reshape(*flows.shape[:2], -1, book.steps_per_year).sum(axis=3)
    return by_year
