"""The blocks that show the cost of capital, and what trades do."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Block,
    Column,
    Figure,
    Figures,
    Listing,
    Section,
    Table,
    Text,
    Unit,
    Value,
)
from perenne_api.reports.words.labels import label

col = pl.col
STEERING_CHECK_UNITS: dict[str, Unit] = {
    "capital_costs_add_up": "euro",
    "trades_conserve_value": "basis_points",
}
_SHOWN = 12
_VIEWS = {
    "holding_capital": ("The SCR by holding", "Market value"),
    "issuer_capital": ("The SCR by issuer", "Market value"),
    "product_capital": ("The SCR by product", "Best estimate"),
    "hedge_capital": ("The SCR by hedge", "Market value"),
}
_UNNAMED = {
    "contracts": "Contracts, net of reinsurance",
    "holdings": "All holdings",
    "own_assets": "Assets behind own funds",
    "other": "Other items",
    "rest": "All the others",
    "total": "Total",
}
_PARTIES = {
    "policyholders": "Policyholders",
    "shareholders": "The shareholders",
    "tax": "Tax",
    "creditors_and_expenses": "Creditors and the shareholders' expenses",
    "leak": "Sampling error",
    "total": "Total",
}
_ITEMS = {
    "trading_gains": "Gains on other sales, less dealing costs",
    "bond_sale_result": "Gains on sales of bonds",
    "hedge_income": "Income from hedges",
    "capitalisation_transfer": "Transfer to the capitalisation reserve",
    "financial_income": "Financial income",
    "credited": "Credited to contracts",
    "tax": "Tax",
    "net_result": "Net result",
    "ppe": "Closing PPE",
    "capitalisation_reserve": "Closing capitalisation reserve",
}


def cost_of_capital(result: Result) -> Section:
    if "holding_capital" not in result.tables:
        return Section("cost-of-capital", "Cost of capital", [])
    lead = Text(
        "Each table shares out the whole SCR, after diversification and loss absorption. Holding "
        "it costs {cost} a year, at the risk margin's rate.",
        {"cost": Value(result.metrics["yearly_cost_of_capital"], "euro")},
    )
    shown = [name for name in _VIEWS if name != "hedge_capital" or "derivatives" in result.tables]
    blocks = [_view(result.tables[name], *_VIEWS[name]) for name in shown]
    return Section("cost-of-capital", "Cost of capital", blocks, lead)


def _view(table: pl.DataFrame, title: str, value: str) -> Table:
    """The largest lines, of either sign, then the rest in one."""
    amounts = col("bscr", "adj_tp", "operational", "adj_dt", "scr", "yearly_cost")
    is_named = col("name").is_not_null()
    is_large = col("scr").abs().rank("ordinal", descending=True).over(is_named) <= _SHOWN
    rest = table.filter(is_named, ~is_large)
    parts = [
        table.filter(is_named, is_large),
        rest.select(col("value").sum(), amounts.sum(), kind=pl.lit("rest")).head(len(rest)),
        table.filter(~is_named, col("scr").abs() >= 0.5),
        table.select(amounts.sum(), kind=pl.lit("total")),
    ]
    frame = pl.concat(parts, how="diagonal").with_columns(
        strong=col("kind") == "total", adjustments=col("adj_tp") + col("adj_dt")
    )
    # Users' names are shown as they stand, and only ours are translated.
    words = {f"({kind})": text for kind, text in _UNNAMED.items()}
    frame = frame.with_columns(col("name").fill_null("(" + col("kind") + ")"))
    several = "euro_fund" in table.columns and table["euro_fund"].drop_nulls().n_unique() > 1
    marginal = "marginal_scr" in table.columns and table["marginal_scr"].count() > 0
    columns = [
        Column("name", "Name", words=words),
        *[Column("euro_fund", "Euro fund")] * several,
        Column("value", value, "euro"),
        Column("bscr", "Basic SCR", "euro"),
        Column("operational", "Operational risk", "euro"),
        Column("adjustments", "Loss absorbed", "euro"),
        Column("scr", "SCR", "euro"),
        Column("yearly_cost", "Yearly cost", "euro"),
        *[Column("marginal_scr", "Marginal SCR", "euro")] * marginal,
    ]
    note = (
        "Selling 1% of a line for cash lowers the SCR by about 1% of its marginal SCR. Marginal "
        "figures do not add up."
        if marginal
        else "These shares are averages. Selling a line may save much more or less than its share."
    )
    return Table(title, frame, columns, note if value == "Market value" else "")


def trade_effects(result: Result) -> list[Block]:
    tables = result.tables
    if "trade_impacts" not in tables:
        return []
    rows: list[list[Value | str]] = [
        [
            label(item.removeprefix("scr_")),
            *(Value(each, "ratio" if is_ratio else "euro") for each in (today, after)),
            Value(change, "points" if is_ratio else "euro"),
            Value(error, "unsigned_points" if is_ratio else "euro"),
        ]
        for item, today, after, error, change in tables["trade_impacts"].rows()
        for is_ratio in [item == "solvency_ratio"]
        if today or after
    ]
    headings = ("Item", "Today", "Afterwards", "Change", "Its standard error")
    changes = [
        Column("today", "Today", "euro"),
        Column("after", "Afterwards", "euro"),
        Column("change", "Change", "euro"),
    ]
    values = tables["trade_values"]
    values = pl.concat([values, values.select(party=pl.lit("total"), change=col("change").sum())])
    return [
        *_deals(result),
        Listing("Capital, on the same scenarios", headings, rows),
        Table(
            "The first year's accounts",
            tables["trade_accounts"],
            [Column("item", "Item", words=_ITEMS), *changes],
            "On the central path, with the year's own rebalancing.",
        ),
        Table(
            "Who gains or loses, in present value",
            values.with_columns(strong=col("party") == "total"),
            [Column("party", "Party", words=_PARTIES), changes[-1]],
            "Before reinsurance. Trades move value between the parties, and lose only their costs.",
        ),
    ]


def _deals(result: Result) -> list[Block]:
    if "trade_deals" not in result.tables:
        return []
    deals, cash = result.tables["trade_deals"], col("cash")
    figures = [
        Figure("Number of trades", len(deals), "count"),
        Figure("Gains realised", result.metrics["gains_realised"], "euro"),
        Figure("Dealing costs", result.metrics["dealing_costs"], "euro"),
    ]
    by_class = deals.group_by("euro_fund", "asset_class", maintain_order=True).agg(
        pl.sum("realised_gain", "cost"),
        sales=cash.clip(0.0).sum(),
        purchases=(-cash).clip(0.0).sum(),
    )
    columns = [
        *[Column("euro_fund", "Euro fund")] * (deals["euro_fund"].n_unique() > 1),
        Column("asset_class", "Asset class", "name"),
        Column("sales", "Sales", "euro"),
        Column("purchases", "Purchases", "euro"),
        Column("realised_gain", "Gains realised", "euro"),
        Column("cost", "Dealing costs", "euro"),
    ]
    return [Figures(figures), Table("The trades by class", by_class, columns)]
