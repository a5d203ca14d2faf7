"""The value of one year's new business: the company with it, less the company without.

New contracts share the fund's yield, gains and PPE with the others. Their own best estimate would
miss what they take from those, or bring them.
"""

from dataclasses import replace

import polars as pl

from perenne.company.new_business import having_written
from perenne.company.value import Position, value
from perenne.findings import Finding
from perenne.results import Progress, Result
from perenne.solvency.precision import jackknife_error

col = pl.col
TABLES = {
    "new_business_value": "With inputs.new_business: from the money received to the value added",
    "new_business_products": "With inputs.new_business: its reserves and best estimate by product",
}
_RESERVES = col("euro_reserve") + col("unit_linked_reserve")


def value_added(
    before: Position, lines: dict[str, pl.DataFrame], acquisition_cost: float, progress: Progress
) -> Result:
    """Acquisition costs are paid at once, and save their tax."""
    company = having_written(before.company, lines)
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
