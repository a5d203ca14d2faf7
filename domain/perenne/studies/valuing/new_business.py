"""The value of one year's new business: the company with it, less the company without.

New contracts share the fund's yield, gains and PPE with the others. Their own best estimate would
miss what they take from those, or bring them.
"""

from dataclasses import replace

import polars as pl
from msgspec.structs import replace as changed

from perenne.company.company import Company
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.errors import Faults
from perenne.findings import Finding
from perenne.formats.reading.tables import row_faults
from perenne.fund.euro_fund import EuroFund
from perenne.fund.membership import FUND_OF_ROW, SHAREHOLDERS, rows_of
from perenne.fund.repricing import cash_lines
from perenne.messages import Message
from perenne.results import Progress, Result
from perenne.solvency.precision import jackknife_error

col = pl.col
TABLES = {
    "new_business_value": "With inputs.new_business: from the money received to the value added",
    "new_business_products": "With inputs.new_business: its reserves and best estimate by product",
}
_RESERVES = col("euro_reserve") + col("unit_linked_reserve")


def new_lines(company: Company, sales: Dataset) -> dict[str, pl.DataFrame]:
    """By fund, the contracts as if they were issued today."""
    fresh = sales.table.with_columns(
        policy_id="(new) " + col("policy_id"),
        seniority=pl.lit(0, pl.Int64),
        issue_date=pl.lit(None, pl.Date),
        euro_fund=FUND_OF_ROW,
    )
    names, faults, lines = [name for name in company.funds if name != SHAREHOLDERS], Faults(), {}
    cause = Message("is not a fund of this company; choose from {names}", names=names)
    faults.extend(row_faults(fresh, sales.name, ~col("euro_fund").is_in(names), "euro_fund", cause))
    for name in names:
        if len(rows := rows_of(fresh, name)):
            with faults.gathering():
                lines[name] = company.funds[name].lines_for(
                    replace(sales, table=rows), company.date
                )
    faults.raise_any()
    return lines


def value_added(
    before: Position, lines: dict[str, pl.DataFrame], acquisition_cost: float, progress: Progress
) -> Result:
    """Acquisition costs are paid at once, and save their tax."""
    company = before.company
    for name, new in lines.items():
        company = company.with_fund(name, _having_written(company.funds[name], new))
    received = sum(float(new.select(_RESERVES.sum()).item()) for new in lines.values())
    cost, tax_rate = acquisition_cost * received, before.valued.tax_rate
    company = before.with_its_tax(company.settled(-cost * (1 - tax_rate), 0.0))
    after = value(company, before.market, progress, earlier=before)

    def change(metric: str) -> float:
        return after.capital.metrics[metric] - before.capital.metrics[metric]

    products, added = _by_product(after, lines), change("excess_of_assets")
    own = float(products["best_estimate"].sum())
    items = {
        "reserves_received": received,
        "acquisition_cost": -cost,
        "own_best_estimate": -own,
        "effect_on_other_contracts": own - change("best_estimate"),
        "risk_margin": -change("risk_margin"),
        "tax": cost * tax_rate - change("net_deferred_tax_liability"),
    }
    items["reinsurance_and_surplus_funds"] = added - sum(items.values())
    with_it, without = (float(each.valued.cash_flows["premiums"].sum()) for each in (after, before))
    premiums = received + with_it - without
    error = jackknife_error(
        after.left_out["excess_of_assets"] - before.left_out["excess_of_assets"]
    )
    metrics = {
        "new_business_premiums": premiums,
        "new_business_value": added,
        "new_business_value_se": error,
        "new_business_margin": added / premiums if premiums > 0 else 0.0,
        "new_business_scr": change("scr"),
        "new_business_ratio_change": change("solvency_ratio"),
    }
    steps = pl.DataFrame({"item": list(items), "amount": list(items.values())})
    findings = [] if acquisition_cost else [_FREE]
    failed = [
        replace(c, name=f"new_business_{c.name}") for c in after.summary.checks if not c.passed
    ]
    tables = {"new_business_value": steps, "new_business_products": products}
    return Result(metrics, tables, failed, findings)


_FREE = Finding(
    "no_acquisition_cost",
    "note",
    "New business is valued with no acquisition cost, which flatters it.",
    about="new_business.acquisition_cost",
)


def _having_written(fund: EuroFund, new: pl.DataFrame) -> EuroFund:
    """The euros received buy more of each holding that is for sale, at today's prices."""
    received, holdings = float(new["euro_reserve"].sum()), fund.holdings
    for_sale = (col("market_value") > 0) & ~col("not_for_sale").fill_null(False)
    held = float(holdings.filter(for_sale)["market_value"].sum())
    if held > 0:
        more = for_sale * (received / held)
        holdings = holdings.with_columns(
            col("market_value", "nominal", "collateral", "plan_weight") * (1 + more),
            book_value=col("book_value") + more * col("market_value"),
        )
    else:
        holdings = pl.concat([holdings, cash_lines(holdings.clear(), received)])
    lines, expenses = (
        pl.concat([fund.lines, new], how="diagonal_relaxed"),
        fund.assumptions.expenses,
    )
    if expenses.fixed_follows_book and (count := float(fund.lines["policy_count"].sum())):
        growth = float(lines["policy_count"].sum()) / count
        expenses = changed(expenses, fixed=expenses.fixed * growth)
    books = replace(
        fund.books, assets=fund.books.assets + received, reserves=fund.books.reserves + received
    )
    assumptions = changed(fund.assumptions, expenses=expenses)
    return replace(fund, lines=lines, holdings=holdings, books=books, assumptions=assumptions)


def _by_product(after: Position, lines: dict[str, pl.DataFrame]) -> pl.DataFrame:
    parts = []
    for name, new in lines.items():
        valued = after.valued.funds[name]
        book = valued.model.fund.book
        rows = book.lines.with_columns(best_estimate=valued.contract_values.by_line)
        rows = rows.filter(col("position") >= len(book.policies) - len(new))
        sums = col("policy_count", "euro_reserve", "unit_linked_reserve", "best_estimate").sum()
        own = rows.group_by("product", maintain_order=True).agg(sums).sort("product")
        parts.append(own.select(pl.lit(name).alias("euro_fund"), pl.all()))
    return pl.concat(parts)
