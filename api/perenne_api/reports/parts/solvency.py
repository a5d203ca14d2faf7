"""The blocks that show an SCR, for every kind of study that has one."""

from collections.abc import Mapping

import polars as pl

from perenne_api.reports.content import (
    Bars,
    Block,
    Column,
    Figure,
    Series,
    Step,
    Table,
    Unit,
    Waterfall,
)
from perenne_api.reports.words.labels import label

_SHORT = {"adj_tp": "Absorbed by provisions", "adj_dt": "Absorbed by taxes"}

RETAINED = pl.when("binds").then(pl.lit("retained")).otherwise(pl.lit("")).alias("binds")
"""Of a risk's scenarios, the one that enters the SCR, in a word."""


def figures_of(metrics: Mapping[str, float], **units: Unit) -> list[Figure]:
    """The named metrics, as far as the run has them."""
    return [Figure(label(n), metrics[n], unit) for n, unit in units.items() if n in metrics]


def scr_waterfall(tree: pl.DataFrame, unit: Unit) -> Waterfall:
    """From the gross modules to the SCR."""
    bscr = tree.row(by_predicate=pl.col("risk") == "bscr", named=True)
    modules = tree.filter(pl.col("parent") == "bscr", pl.col("gross") != 0)
    added = tree.filter(pl.col("parent") == "scr", pl.col("risk") != "bscr")
    steps = [
        *(Step(label(risk), gross) for risk, gross in modules.select("risk", "gross").rows()),
        Step("Diversification", bscr["gross_diversification"]),
        Step("Basic SCR", bscr["gross"], total=True),
        *(Step(_SHORT.get(r, label(r)), gross) for r, gross in added["risk", "gross"].rows()),
        Step("SCR", tree["gross"][0], total=True),
    ]
    return Waterfall("From the risk modules to the SCR", steps, unit)


def scr_detail(tree: pl.DataFrame, unit: Unit) -> list[Block]:
    """The market and life sub-modules, and the whole tree."""
    netted = bool((tree["net"] != tree["gross"]).any())
    sides = ("gross", "net") if netted else ("gross",)
    modules = {"market": "Market risk", "life": "Life underwriting risk"}
    parts = {title: tree.filter(parent=name) for name, title in modules.items()}
    drawn = {title: part for title, part in parts.items() if part.height}
    charts = [
        Bars(
            title,
            [label(risk) for risk in part["risk"]],
            [Series(label(side), part[side].to_list()) for side in sides],
            unit,
            half=len(drawn) == 2,
        )
        for title, part in drawn.items()
    ]
    frame = tree.with_columns(
        pl.col("gross_diversification").replace(0.0, None),
        RETAINED,
        strong=~pl.col("leaf") & (pl.col("depth") <= 2),
    )
    columns = [
        Column("risk", "Risk", "name"),
        *([Column("binds", "Scenario", "name")] if tree["binds"].any() else []),
        *(Column(side, f"{label(side)} charge", unit) for side in sides),
        Column("gross_diversification", "Diversification, gross", unit),
        *(Column(f"{side}_allocated", f"Allocated, {side}", unit) for side in sides),
    ]
    note = (
        "Net charges count the fall in future discretionary benefits; gross charges do not. "
        "Allocated amounts are Euler contributions: those of a risk's parts add up to its own. "
        "A risk that is not listed was not calculated."
    )
    return [*charts, Table("The SCR, risk by risk", frame, columns, note)]
