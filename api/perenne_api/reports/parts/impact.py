"""The blocks that set other shocks, or other holdings, beside the regulatory figures."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Bars,
    Block,
    Column,
    Figure,
    Figures,
    Listing,
    Section,
    Series,
    Table,
    Text,
    Unit,
    Value,
    verbatim,
)

_LEAD = (
    "What the SCR would be if these shocks took the place of the regulatory ones, or added to "
    "them. They have no regulatory standing, and no other figure of this report depends on them."
)
_REGULATORY = "The line in bold is the regulatory position."
_MOST_DETAILED = 12


def recalibrations(result: Result, unit: Unit) -> list[Section]:
    if "shock_impacts" not in result.tables:
        return []
    cases = result.tables["shock_impacts"]
    figures = ("scr", "own_funds", "solvency_ratio")
    regulatory = cases.head(1).select(
        **{name: f"regulatory_{name}" for name in figures},
        strong=True,
    )
    frame = pl.concat([regulatory, cases.with_columns(strong=False)], how="diagonal")
    columns = [
        Column("shock", "Shock"),
        Column("scr", "SCR", unit),
        Column("scr_change", "Change", "percent"),
    ]
    if cases["solvency_ratio"].is_not_null().any():
        columns += [
            Column("own_funds", "Own funds", unit),
            Column("solvency_ratio", "Ratio", "ratio"),
            Column("ratio_change", "Change", "points"),
        ]
    combined = [
        (Value(name), Value(members))
        for name, members in cases["shock", "combines"].rows()
        if members
    ]
    changes = Series("Change in the SCR", cases["scr_change"].to_list())
    blocks: list[Block] = [
        Table("The SCR and the ratio under each shock", frame, columns, _REGULATORY),
        *(
            [Listing("Combinations", ("Name", "Shocks applied together"), combined)]
            if combined
            else []
        ),
        Bars("Change in the SCR", [*map(verbatim, cases["shock"])], [changes], "percent"),
        _charges(result.tables["shock_impact_charges"], unit),
    ]
    return [Section("recalibrations", "The SCR under other shocks", blocks, _LEAD)]


def _charges(charges: pl.DataFrame, unit: Unit) -> Table:
    """Each shock's SCR, then the modules and sub-modules that it moves."""
    moved = (pl.col("gross") - pl.col("regulatory_gross")).abs() > 1e-9 * pl.col("gross").abs()
    root = pl.col("risk") == "scr"
    names = charges["shock"].unique(maintain_order=True)
    frame = charges.filter(
        root | (moved & ((pl.col("risk") == "bscr") | (pl.col("depth") > 1))),
        pl.col("shock").is_in(names.tail(_MOST_DETAILED).to_list()),
    ).with_columns(
        charge="risk", shock=pl.when(root).then("shock").otherwise(pl.lit("")), strong=root
    )
    columns = [
        Column("charge", "Charge", "name"),
        Column("shock", "Shock"),
        Column("regulatory_gross", "Regulatory", unit),
        Column("gross", "Recalibrated", unit),
        Column("gross_change", "Change", "percent"),
        *(
            [Column("net_change", "Change, net", "percent")]
            if (charges["net"] != charges["gross"]).any()
            else []
        ),
    ]
    note = "A line in bold gives the SCR; the charges under it are gross of loss absorption."
    if len(names) > _MOST_DETAILED:
        note += " Only the last shocks are shown: the table shock_impact_charges has them all."
    return Table("By module and sub-module", frame, columns, note)


def allocation_beside_today(result: Result) -> list[Block]:
    if "allocation_impacts" not in result.tables:
        return []
    metrics, weights = result.metrics, result.tables["allocation_changes"]
    change = metrics["solvency_ratio"] - metrics["solvency_ratio_today"]
    ratios = [
        Figure("Solvency ratio today", metrics["solvency_ratio_today"], "ratio"),
        Figure("With the allocation", metrics["solvency_ratio"], "ratio"),
        Figure("Change", change, "points"),
    ]
    rows = []
    for shock, item, today, allocated, gap in result.tables["allocation_impacts"].rows():
        units: tuple[Unit, Unit] = (
            ("ratio", "points") if item == "solvency_ratio" else ("euro", "euro")
        )
        name = Text(
            "{item}, under {shock}" if shock else "{item}",
            {"item": Value(item, "name"), "shock": Value(shock)},
        )
        rows.append(
            (name, Value(today, units[0]), Value(allocated, units[0]), Value(gap, units[1]))
        )
    note = (
        "The standard formula does not tell sectors apart: its ratio moves only with the types of "
        "equity, currencies and concentration. Shocks by sector show the rest."
    )
    series = [
        Series("Today", weights["today"].to_list()),
        Series("Allocated", weights["allocated"].to_list()),
    ]
    sectors = [verbatim(sector) for sector in weights["sector"]]
    return [
        Figures(ratios),
        Listing("", ("Item", "Today", "With the allocation", "Change"), rows, note),
        Bars("Directly held equities, by sector", sectors, series, "ratio"),
    ]


def responsible_holdings(result: Result) -> list[Block]:
    if "responsible_shares" not in result.tables:
        return []
    frame = result.tables["responsible_shares"].with_columns(
        strong=pl.col("asset_class") == "total"
    )
    columns = [
        Column("asset_class", "Class", "name"),
        Column("market_value", "Market value", "euro"),
        Column("responsible", "Responsible", "euro"),
        Column("not_responsible", "Not responsible", "euro"),
        Column("unknown", "No attribute given", "euro"),
        Column("share", "Responsible share", "ratio"),
    ]
    note = (
        "A holding is responsible by its manager's status, a label, SFDR article 8 or 9, its "
        "objective, or a building's certification or energy class. Cash that yields nothing is "
        "left aside."
    )
    return [Table("", frame, columns, note)]
