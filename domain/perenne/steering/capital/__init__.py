"""The cost of capital: the SCR by holding, by issuer, by product and by hedge."""

import polars as pl

from perenne.company.value import Position
from perenne.messages import Message
from perenne.results import Check, Progress, Result, within
from perenne.steering.capital.allocation import AMOUNTS, KEY, allocated, rows_of
from perenne.steering.capital.holdings import CONTRACTS, by_holding, keyed
from perenne.steering.capital.marginal import marginal_costs
from perenne.steering.capital.products import Products

col = pl.col
TABLES = {
    "holding_capital": "With output.cost_of_capital: the SCR by holding, with its yearly cost",
    "issuer_capital": "With output.cost_of_capital: the SCR by issuer and counterparty",
    "product_capital": "With output.cost_of_capital: the SCR by product and treaty",
    "hedge_capital": "With output.cost_of_capital: the SCR by hedge, beside all the rest",
}
ROUNDING = 1e-9
_SUMMED = ["value", *AMOUNTS, "marginal_scr", "marginal_scr_se"]


def cost_of_capital(position: Position, marginal: bool, progress: Progress) -> Result:
    """Each table adds up to the SCR. `marginal` costs take some more valuations."""
    progress(0.0, Message("Sharing out the SCR"))
    stressed, figures, valued = position.stressed, position.figures, position.valued
    charge = figures.scr.by_name()["operational"].gross
    operational = rows_of([(*CONTRACTS, 0.0, 0.0)]).select(*KEY, operational=charge)
    shares = allocated(stressed, figures, by_holding, operational)
    held = (
        keyed(valued)
        .filter(~col("unit_linked"))
        .group_by(KEY, maintain_order=True)
        .agg(col("issuer", "asset_type").first(), value=col("market_value").sum())
    )
    products = Products(valued, stressed.regime)
    sold = allocated(stressed, figures, products.split, products.operational(stressed, figures))
    parts = [held, shares]
    if marginal:
        parts.append(marginal_costs(position, shares, within(progress, 0.1, 1.0)))
    holdings = _summed(parts, KEY, col("issuer", "asset_type").first())

    is_held, is_hedge = col("kind").is_in(["holding", "hedge"]), col("kind") == "hedge"
    issuers = holdings.with_columns(
        kind=pl.when(is_held).then(pl.lit("issuer")).otherwise("kind"),
        name=pl.coalesce("issuer", "name"),
    )
    hedges = holdings.with_columns(
        pl.when(is_hedge).then(col("euro_fund", "name", "marginal_scr", "marginal_scr_se")),
        col("kind").replace("holding", "holdings"),
    )
    views = (
        holdings,
        _summed([issuers], ["kind", "name"]).drop("marginal_scr_se"),
        _summed([products.sizes(), sold], KEY).drop("marginal_scr", "marginal_scr_se"),
        _summed([hedges], KEY),
    )
    rate, scr = stressed.regime.value("cost_of_capital"), figures.scr.gross
    tables = {
        name: view.with_columns(yearly_cost=rate * col("scr"))
        for name, view in zip(TABLES, views, strict=True)
    }
    return Result({"yearly_cost_of_capital": rate * scr}, tables, [_adds_up(position, tables)])


def _summed(frames: list[pl.DataFrame], key: list[str], *others: pl.Expr) -> pl.DataFrame:
    """The dearest first. A value or a marginal cost that no row gives stays null."""
    blank = pl.DataFrame(schema=dict.fromkeys(_SUMMED, pl.Float64))
    sums = (
        col(name).sum() + 0.0
        if name in AMOUNTS
        else pl.when(col(name).count() > 0).then(col(name).sum())
        for name in _SUMMED
    )
    table = (
        pl.concat([*frames, blank], how="diagonal")
        .group_by(key, maintain_order=True)
        .agg(*others, *sums)
    )
    return table.sort(-col("scr").round(0), *key, nulls_last=True)


def _adds_up(position: Position, tables: dict[str, pl.DataFrame]) -> Check:
    """With ring-fencing, that also tests that the parts are those of the SCR."""
    scr, stressed = position.figures.scr, position.stressed
    totals = {name: float(table["scr"].sum()) for name, table in tables.items()}
    limit = ROUNDING * max(abs(stressed.base.assets), 1.0)
    passed = all(abs(total - scr.gross) <= limit for total in totals.values())
    return Check("capital_costs_add_up", passed, {"scr": scr.gross} | totals)
