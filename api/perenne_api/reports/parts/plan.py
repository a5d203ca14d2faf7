"""The blocks of a business plan: projected accounts, own funds' moves and management's actions."""

from collections.abc import Mapping

import polars as pl

from perenne_api.reports.content import (
    Block,
    Chart,
    Column,
    Listing,
    Section,
    Series,
    Table,
    Text,
    Value,
    Words,
)
from perenne_api.reports.parts.climate import titled
from perenne_api.reports.words.labels import label

col = pl.col
_SHOWN = 5
_SHARES = ("dividend_cut", "new_business_cut", "equities_sold")

_PREMIUMS = col("premiums") + col("new_euro_reserves")
_INCOME = pl.sum_horizontal("financial_income", "realised_gains", "shareholders_gains") - col(
    "realised_losses"
)
_PPE = (
    col("ppe_allocation")
    + col("legal_top_up")
    - pl.sum_horizontal("ppe_release", "ppe_forced_release", "ppe_cap_release")
)
_TECHNICAL = {
    "Premiums in euros": _PREMIUMS,
    "Net investment income": _INCOME,
    "Claims paid": -col("benefits") - col("social_levies"),
    "Net switches to units": -col("switches"),
    "Change in mathematical provisions": col("opening_reserves") - col("reserves"),
    "Change in the PPE": -_PPE,
    "Expenses and commissions": -col("expenses") - col("commissions"),
}
_OUTSIDE = {
    "Protection and other business": col("other_business_result"),
    "Reinsurance": col("reinsurance_result"),
}
_BELOW = {"Interest on debts": -col("debt_interest"), "Income tax": -col("tax")}
_RESULT = col("net_result") - pl.sum_horizontal(_BELOW.values())
INCOME_STATEMENT = {
    **_TECHNICAL,
    # The accounts keep the loadings on units with the others, so they are what is left.
    "Charges on units, net of floors": _RESULT
    - pl.sum_horizontal(*_TECHNICAL.values(), *_OUTSIDE.values()),
    **_OUTSIDE,
    "Result before financing and tax": _RESULT,
    **_BELOW,
    "Net result": col("net_result"),
    "Dividends, net of capital raised": -col("dividend") - col("planned_dividend"),
}
BALANCE_SHEET = {
    "Investments at book value": col("book_assets"),
    "Unit-linked assets": col("unit_linked_reserves"),
    "Total assets": col("book_assets") + col("unit_linked_reserves"),
    "Shareholders' equity": col("equity"),
    "Capitalisation reserve": col("capitalisation_reserve"),
    "Mathematical provisions": col("reserves"),
    "PPE": col("ppe"),
    "PRE, net of its deferral": col("liquidity_reserve"),
    "Unit-linked provisions": col("unit_linked_reserves"),
    "Debts and other provisions": col("debts"),
}
TOTALS = ("Result before financing and tax", "Net result", "Total assets")
_LEVELS = ("opening_own_funds", "closing_own_funds")


def _of_baseline(table: pl.DataFrame) -> pl.DataFrame:
    """In its first years, and its last."""
    rows = table.filter(col("pathway") == col("pathway").first())
    place = col("year").rank("dense")
    return rows.filter((place <= _SHOWN) | (place == place.max()))


def _by_year(title: str, lines: pl.DataFrame, strong: tuple[str, ...], note: str = "") -> Table:
    """`lines` has a column `line`, then one for each year. Empty ones are left out."""
    years = lines.columns[1:]
    frame = lines.with_columns(strong=col("line").is_in(strong))
    frame = frame.filter(col("strong") | pl.any_horizontal(col(years).abs() >= 0.5))
    columns = [Column(y, Text("{year}", {"year": Value(int(y), "integer")}), "euro") for y in years]
    return Table(title, frame, [Column("line", "Item", "name"), *columns], note)


def _statement(title: str, accounts: pl.DataFrame, lines: Mapping[str, pl.Expr]) -> Table:
    wide = accounts.pivot("item", index="year", values="value").select(
        col("year").cast(str), **lines
    )
    return _by_year(
        title, wide.transpose(include_header=True, header_name="line", column_names="year"), TOTALS
    )


def projected_accounts(tables: Mapping[str, pl.DataFrame]) -> Section:
    """Empty for a run of one date, or for one of version 0.1.0."""
    accounts, blocks = _of_baseline(tables["orsa_accounts"]), list[Block]()
    if len(tables.get("own_funds_bridge", ())):
        blocks = [
            _statement("Income statement", accounts, INCOME_STATEMENT),
            _statement("Statutory balance sheet", accounts, BALANCE_SHEET),
        ]
    lead = (
        "On the baseline, before management's actions. Premiums and claims in units are left out."
    )
    return Section("accounts", "Projected accounts", blocks, lead)


def own_funds_moves(tables: Mapping[str, pl.DataFrame]) -> Section:
    if not len(tables.get("own_funds_bridge", ())):
        return Section("moves", "", [])
    steps = tables["own_funds_bridge"]
    years = _of_baseline(steps).select(line="cause", year=col("year").cast(str), amount="amount")
    opening, closing = (col("cause").first() == name for name in _LEVELS)
    amount = col("amount")
    whole = (
        pl.when(opening)
        .then(amount.first())
        .when(closing)
        .then(amount.last())
        .otherwise(amount.sum())
    )
    totals = steps.group_by("pathway", "cause", maintain_order=True).agg(amount=whole)
    names = totals["pathway"].unique(maintain_order=True).to_list()
    frame = totals.with_columns(
        col("pathway").replace_strict({n: str(k) for k, n in enumerate(names)})
    )
    frame = frame.pivot("pathway", index="cause", values="amount")
    frame = frame.filter(pl.any_horizontal(pl.exclude("cause").abs() >= 0.5))
    columns = [Column(str(k), titled(name), "euro") for k, name in enumerate(names)]
    blocks: list[Block] = [
        _by_year(
            "On the baseline, from each date valued to the next",
            years.pivot("year", index="line"),
            _LEVELS,
        ),
        Table(
            "From the opening date to the last",
            frame.with_columns(strong=col("cause").is_in(_LEVELS)),
            [Column("cause", "Item", "name"), *columns],
        ),
    ]
    lead = "The year's accounts, then the change in each revaluation. Nothing is left over."
    return Section("moves", "What moves own funds", blocks, lead)


def with_and_without_actions(tables: Mapping[str, pl.DataFrame]) -> Section:
    if "managed_path" not in tables:
        return Section("actions", "", [])
    both = tables["managed_path"].join(
        tables["solvency_path"], on=["pathway", "year"], suffix="_without", maintain_order="left"
    )
    blocks: list[Block] = [
        Chart(
            titled(part["pathway"][0]),
            part["year"].to_list(),
            "Year",
            [
                Series("With actions", part["solvency_ratio"].to_list()),
                Series("Without actions", part["solvency_ratio_without"].to_list()),
            ],
            "ratio",
            half=True,
        )
        for part in both.partition_by("pathway")
    ]
    lowest: list[tuple[Words | Value, ...]] = [
        (titled(name), *(Value(x, "ratio") for x in ratios), *(Value(x, "euro") for x in funds))
        for (name,), part in both.partition_by("pathway", as_dict=True).items()
        for ratios in [part.select(pl.min("solvency_ratio_without", "solvency_ratio")).row(0)]
        for funds in [part.select(pl.last("own_funds_without", "own_funds")).row(0)]
    ]
    headings = (
        *("Pathway", "Lowest ratio without", "Lowest ratio with"),
        *("Last own funds without", "Last own funds with"),
    )
    blocks.append(Listing("Side by side", headings, lowest))
    summary = tables["managed_actions"].group_by("pathway", "action", maintain_order=True)
    actions = [
        (
            *(titled(pathway), label(action), Value(first, "integer"), Value(count, "count")),
            Value(total / count, "ratio") if action in _SHARES else Value(total, "euro"),
        )
        for pathway, action, first, count, total in summary.agg(
            pl.min("year"), pl.len(), pl.sum("size")
        ).rows()
    ]
    columns = ("Pathway", "Action", "First year", "Times", "Total, or mean share")
    blocks += [Listing("What management does", columns, actions)] * bool(actions)
    lead = "Each year's dividend and recovery actions follow the ratio at which that year opens."
    return Section("actions", "With and without the capital policy", blocks, lead)
