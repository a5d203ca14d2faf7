"""The blocks that show a valuation by product, and the value of new business."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Block,
    Column,
    Figure,
    Figures,
    Step,
    Table,
    Text,
    Value,
    Waterfall,
)
from perenne_api.reports.words.labels import label

_RESERVES = pl.col("euro_reserve") + pl.col("unit_linked_reserve")


def by_product(result: Result) -> list[Block]:
    if "product_values" not in result.tables:
        return []
    note = (
        "Before reinsurance. A product's best estimate includes the PPE and the gains that it will "
        "receive, so it may exceed its reserves even if it is profitable."
    )
    return [
        _products(result.tables["product_values"], note, Column("fdb", "Discretionary", "euro"))
    ]


def new_business(result: Result) -> list[Block]:
    if "new_business_value" not in result.tables:
        return []
    metrics, amounts = result.metrics, dict(result.tables["new_business_value"].rows())
    added, error = metrics["new_business_value"], Value(metrics["new_business_value_se"], "euro")
    figures = [
        Figure("Value added", added, "euro", Text("Standard error {error}", {"error": error})),
        Figure("Margin on premiums", metrics["new_business_margin"], "percent"),
        Figure("Change in the SCR", metrics["new_business_scr"], "euro"),
        Figure("Change in the ratio", metrics["new_business_ratio_change"], "points"),
    ]
    own = sum(amounts.pop(name) for name in ("reserves_received", "own_best_estimate"))
    steps = [
        Step("Reserves less their best estimate", own, total=True),
        *(Step(label(name), amount) for name, amount in amounts.items() if abs(amount) >= 0.5),
        Step("Value added", added, total=True),
    ]
    return [
        Figures(figures),
        Waterfall("From the new contracts' margin to own funds", steps, "euro"),
        _products(result.tables["new_business_products"], ""),
    ]


def _products(table: pl.DataFrame, note: str, *others: Column) -> Table:
    frame = table.with_columns(reserves=_RESERVES).with_columns(
        ratio=pl.when(pl.col("reserves") > 0).then(pl.col("best_estimate") / pl.col("reserves"))
    )
    columns = [
        *[Column("euro_fund", "Euro fund")] * (table["euro_fund"].n_unique() > 1),
        Column("product", "Product"),
        Column("policy_count", "Contracts", "count"),
        Column("reserves", "Reserves", "euro"),
        Column("best_estimate", "Best estimate", "euro"),
        *others,
        Column("ratio", "Best estimate over reserves", "ratio"),
    ]
    return Table("", frame, columns, note)
