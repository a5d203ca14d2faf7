"""What management and shareholders did. Trades are at market value, so they move no wealth."""

from typing import Any

import polars as pl

from perenne.change import books
from perenne.change.actual.accounts import Actuals
from perenne.change.actual.contracts import Experience
from perenne.change.expected.filing import HOLDING
from perenne.change.expected.roll_forward import FORESEEABLE, Rolled
from perenne.change.files import ROUNDING, Files, Key, alike, moves, opening_key
from perenne.change.walk import Walk
from perenne.datasets import ROW
from perenne.formats.insurer.assets.holding_columns import BOND_TYPES, IS_CASH

col = pl.col
_KEY = ["euro_fund", "class"]
_CLASS = (
    pl.when(col("asset_type").is_in(BOND_TYPES))
    .then(pl.format("bonds {}", col("category").str.starts_with("sovereign")))
    .otherwise("asset_type")
    .alias("class")
)
_PAID_IN = ("share_capital", "share_premium", "initial_funds")


def _to_closing(files: Files, closing: Files, amount: str) -> pl.DataFrame:
    """The holdings, with the `factor` that takes their class to the closing's total. Cash stays."""
    totals = closing.table("assets").group_by("euro_fund", _CLASS).agg(total=col(amount).sum())
    rows = files.table("assets").with_columns(_CLASS)
    rows = rows.join(totals, on=_KEY, how="left", maintain_order="left")
    own = col(amount).sum().over(_KEY)
    factor = pl.when(~IS_CASH, own > 0).then(col("total").fill_null(0.0) / own).otherwise(1.0)
    return rows.with_columns(factor=factor)


def allocated(files: Files, closing: Files) -> Files:
    """Each class of each fund is bought or sold, for cash, until it is worth the closing's."""
    rows, columns = _to_closing(files, closing, "market_value"), files.table("assets").columns
    later = closing.table("assets").with_columns(_CLASS)
    later = later.filter(~IS_CASH, col("market_value") > 0, col("euro_fund").is_in(files.funds))
    bought = later.join(
        rows.filter(col("market_value") > 0), on=_KEY, how="anti", maintain_order="left"
    )
    if bought.is_empty() and not moves(rows["factor"]):
        return files
    parts = [books.traded(rows, col("factor")), bought.with_columns(book_value="market_value")]
    assets = pl.concat((part[columns] for part in parts), how="vertical_relaxed")
    return _paid_for(files, files.with_table("assets", assets), "assets")


def _paid_for(before: Files, after: Files, role: str) -> Files:
    old, new = (books.in_table(each, role, "market_value") for each in (before, after))
    return books.taxed(before, books.receiving(after, {f: old[f] - new[f] for f in before.funds}))


def hedged(files: Files, closing: Files) -> Files:
    """Derivatives are bought and closed out until they are the closing's."""
    old, new = (
        each.table("derivatives")
        .filter(col("euro_fund").is_in(files.funds))
        .sort(HOLDING)
        .drop(ROW)
        if each.has("derivatives")
        else pl.DataFrame()
        for each in (files, closing)
    )
    if alike(old.rows(), new.rows()):
        return files
    return _paid_for(files, files.with_table("derivatives", new), "derivatives")


def shared(files: Files, closing: Files, contracts: Experience) -> Files:
    """The accounts as they were closed: gains realised, the rate credited, the PPE, the other
    reserves and the year to date. They move wealth between policyholders and shareholders."""
    after, rows = contracts.with_credited_rates(files), _to_closing(files, closing, "book_value")
    rows = rows.with_columns(factor=pl.when(col("total") > 0).then("factor").otherwise(1.0))
    if moves(rows["factor"]):
        rows = rows.with_columns(col("book_value") * col("factor")).filter(~IS_CASH)
        cash = after.table("assets").filter(IS_CASH)
        after = after.with_table("assets", pl.concat([rows[cash.columns], cash]))
    keys: dict[Key, Any] = {}
    for fund in set(files.funds) & set(closing.funds):
        if not alike(files[key := opening_key(fund)], closing[key]):
            keys[key] = closing[key]
    # The PPE's vintages are only valid with their limit.
    for fund in files.funds if keys else ():
        limit = (*opening_key(fund)[:-1], "profit_sharing", "ppe_years")
        if isinstance(files[limit], int) and isinstance(closing[limit], int):
            keys[limit] = closing[limit]
    after = after.with_keys(keys)
    return files if after is files else books.taxed(files, after)


def take_capital(
    walk: Walk, opening: Files, closing: Files, expected: Rolled, given: Actuals
) -> None:
    """Dividends paid and foreseen, then capital and debts. The expected ones were held back."""
    rounding = ROUNDING * float(closing.table("assets")["market_value"].sum())
    paid = given.dividends(expected, opening[FORESEEABLE], closing[FORESEEABLE])
    more, files = paid - expected.dividends - expected.declared, walk.files
    if abs(more) > rounding:
        files = books.receiving(files, {files.treasury: -more})
    if not alike(files[FORESEEABLE], closing[FORESEEABLE]):
        files = files.with_keys({FORESEEABLE: closing[FORESEEABLE]})
    walk.held_back["foreseeable_dividends"] += expected.dividends
    if files is not walk.files or expected.dividends:
        walk.value("capital", "dividends", files)

    old, new = (each.assumptions.solvency.own_funds for each in (opening, closing))
    raised = given.capital_raised(sum(getattr(new, item) - getattr(old, item) for item in _PAID_IN))
    files = books.settled(walk.files, walk.files.with_keys(walk.pending(closing, "capital")))
    files = books.receiving(files, {files.treasury: raised})
    was_repaid, walk.held_back = len(walk.held_back) > 1, {}
    if was_repaid and files is walk.files:
        walk.value("capital", "capital_and_debts", files)
    walk.take("capital", "capital_and_debts", files)
