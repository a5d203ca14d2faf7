"""A valuation under another allocation of the equities, beside that of today's holdings."""

from collections.abc import Mapping

import polars as pl

from perenne.climate.allocation import sector_weights, with_allocation
from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.formats.insurer.allocations import weights_in
from perenne.results import Result

TABLES = {
    "allocation_changes": "With inputs.allocation: each sector's share of the equities, today and "
    "as allocated",
    "allocation_impacts": "With inputs.allocation: figures with today's holdings and with the "
    "allocation; `shock` is null for the regulatory ones",
}
_ITEMS = (
    *("solvency_ratio", "own_funds", "scr", "bscr"),
    *("scr_market", "scr_equity", "scr_concentration", "best_estimate"),
)


def beside_today(
    today: Result,
    allocated: Result,
    assets: Dataset,
    allocation: Dataset,
    aliases: Mapping[str, str],
) -> Result:
    wanted = weights_in(allocation)
    held = sector_weights(assets, wanted, aliases)
    weights = pl.DataFrame(
        [(sector, held.get(sector, 0.0), wanted.get(sector, 0.0)) for sector in held | wanted],
        schema=["sector", "today", "allocated"],
        orient="row",
    )
    before, after = _figures(today), _figures(allocated)
    figures = pl.DataFrame(
        [(*key, before[key], after[key]) for key in after],
        schema={"shock": pl.String, "item": pl.String}
        | dict.fromkeys(("today", "allocated"), pl.Float64),
        orient="row",
    ).with_columns(change=pl.col("allocated") - pl.col("today"))
    findings = [
        Finding(
            "not_the_actual_holdings",
            "serious",
            "These figures are those of inputs.allocation, not of the actual holdings: they are "
            "not for reporting. Today's solvency ratio is {ratio:.1%}.",
            about="inputs.allocation",
            ratio=today.metrics["solvency_ratio"],
        )
    ]
    if new := [sector for sector, weight in wanted.items() if weight and sector not in held]:
        bought = Finding(
            "allocation_buys_new_sectors",
            "note",
            "The allocation buys sectors that are not held, as new lines: {sectors}. If they are "
            "held under other names, make the names agree.",
            about="inputs.allocation",
            sectors=new,
        )
        findings.append(bought)
    types = [_by_category(each) for each in (assets, with_allocation(assets, wanted, aliases))]
    moved = max(types[0], key=lambda name: types[0][name] - types[1].get(name, 0.0))
    if types[0][moved] - types[1].get(moved, 0.0) > 0.01:
        shifted = Finding(
            "allocation_moves_categories",
            "note",
            "The allocation also takes the category {category} from {before:.1%} to {after:.1%} "
            "of the equities held directly. The SCR responds to that, not to the sectors.",
            about="inputs.allocation",
            category=moved,
            before=types[0][moved],
            after=types[1].get(moved, 0.0),
        )
        findings.append(shifted)
    return Result(
        {f"{item}_today": today.metrics[item] for item in _ITEMS[:3]},
        {"allocation_changes": weights, "allocation_impacts": figures},
        warnings=findings,
    )


def _by_category(assets: Dataset) -> dict[str, float]:
    value = pl.col("market_value")
    held = assets.table.filter(asset_type="equity").group_by("category").agg(value.sum())
    return dict(held.sort("category").select("category", value / value.sum()).iter_rows())


def _figures(result: Result) -> dict[tuple[str | None, str], float]:
    found: dict[tuple[str | None, str], float] = {
        (None, item): result.metrics[item] for item in _ITEMS
    }
    by_shock = (
        ("shock_impacts", "solvency_ratio", "solvency_ratio"),
        ("shock_impacts", "scr", "scr"),
        ("shock_costs", "net", "net_cost"),
    )
    for table, column, item in by_shock:
        if table in result.tables:
            found |= {(shock, item): v for shock, v in result.tables[table]["shock", column].rows()}
    return found
