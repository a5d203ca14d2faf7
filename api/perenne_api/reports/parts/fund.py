"""The blocks that show a projection of the fund: its cash flows and its profit sharing."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import Bars, Block, Chart, Column, Series, Table, Unit
from perenne_api.reports.words.labels import label

VALUATION_CHECK_UNITS: dict[str, Unit] = {
    "scr_allocation_adds_up": "euro",
    "templates_*.largest_gap": "euro",
    "curve_*": "basis_points",
    "*_leak*": "basis_points",
    "books_balance*": "basis_points",
    "contract_values_add_up*": "basis_points",
    "fdb_comes_from_bonuses*": "basis_points",
    "net_bscr_within_gross*": "euro",
    "martingale_*.worst_gap": "basis_points",
    "martingale_*.band": "basis_points",
}

_FLOWS = {
    "Surrenders": pl.col("surrenders"),
    "Deaths": pl.col("deaths"),
    "Premiums": -pl.col("premiums"),
    "Maturities and annuities": pl.col("maturities") + pl.col("annuities"),
    "Expenses, commissions and levies": pl.sum_horizontal(
        "expenses", "commissions", "social_levies"
    ),
    "Settlement at the horizon": pl.col("terminal"),
}
_ACCOUNTS: dict[str, tuple[str, Unit]] = {
    "financial_income": ("Financial income", "euro"),
    "credited": ("Credited", "euro"),
    "credited_rate": ("Credited rate", "percent"),
    "net_result": ("Net result", "euro"),
    "reserves": ("General fund's reserves", "euro"),
    "unit_linked_reserves": ("Unit-linked reserves", "euro"),
    "ppe": ("PPE", "euro"),
}
_YEARS = (1, 2, 3, 4, 5, 10, 20, 30, 40, 50)


def cash_flows(result: Result) -> list[Block]:
    flows = result.tables["cash_flows"].drop("segment").group_by("year").sum().sort("year")
    amounts = flows.select(**_FLOWS)
    chart = Chart(
        "Mean yearly outgo, not discounted",
        flows["year"].to_list(),
        "Year",
        [Series(flow.name, flow.to_list(), "bar") for flow in amounts if (flow != 0).any()],
        "euro",
        stacked=True,
    )
    margins = result.tables["pvfp_margins"].filter(pl.col("present_value") != 0)
    profits = Bars(
        "Present value of future profits, by source",
        [label(margin) for margin in margins["margin"]],
        [Series("Present value", margins["present_value"].to_list())],
        "euro",
        half=True,
    )
    return [chart, best_estimate_by(result, "component", "Best estimate by flow"), profits]


def best_estimate_by(result: Result, key: str, title: str) -> Table:
    """By `segment` or by `component`, guaranteed and discretionary. Empty rows are left out."""
    amounts = pl.col("guaranteed", "fdb", "best_estimate")
    table = result.tables["best_estimate_components"]
    parts = table.group_by(key, maintain_order=True).agg(amounts.sum())
    frame = pl.concat(
        [
            parts.filter(pl.any_horizontal(amounts.abs() >= 0.5)).with_columns(strong=False),
            parts.select(pl.lit("total").alias(key), amounts.sum(), strong=True),
        ]
    )
    columns = [
        Column(key, label(key), "name"),
        Column("guaranteed", "Guaranteed", "euro"),
        Column("fdb", "Discretionary", "euro"),
        Column("best_estimate", "Total", "euro"),
    ]
    return Table(title, frame, columns, half=True)


def profit_sharing(result: Result) -> list[Block]:
    accounts = result.tables["yearly_accounts"]
    reference = accounts.filter(item="reference_rate")["p50"].to_list()
    means = accounts.filter(pl.col("year").is_in(_YEARS), pl.col("item").is_in(list(_ACCOUNTS)))
    columns = [Column(item, *description) for item, description in _ACCOUNTS.items()]
    return [
        _fan(
            accounts,
            "credited_rate",
            "Credited rate",
            "percent",
            Series("Reference, median", reference),
        ),
        _fan(accounts, "ppe", "Profit-sharing reserve (PPE)", "euro"),
        _fan(accounts, "net_result", "Net result", "euro"),
        _fan(accounts, "dynamic_lapse_rate", "Dynamic lapse rate", "percent"),
        Table(
            "Mean accounts",
            means.pivot("item", index="year", values="mean"),
            [Column("year", "Year", "integer"), *columns],
            "Reserves are those at the year's end.",
        ),
    ]


def _fan(accounts: pl.DataFrame, item: str, title: str, unit: Unit, *others: Series) -> Chart:
    rows = accounts.filter(item=item).to_dict(as_series=False)
    series = [
        Series("5–95%", rows["p05"], "band", rows["p95"]),
        Series("25–75%", rows["p25"], "band", rows["p75"]),
        Series("Median", rows["p50"]),
        *others,
    ]
    return Chart(title, rows["year"], "Year", series, unit, half=True)
