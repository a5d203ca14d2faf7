"""The report of the bridge from the 2026 rules to the 2027 ones."""

import polars as pl

from perenne_api.reports.content import (
    Column,
    Figure,
    Figures,
    Section,
    Step,
    Table,
    Unit,
    Waterfall,
)
from perenne_api.reports.parts.fund import VALUATION_CHECK_UNITS
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label

TITLE = "From the 2026 rules to the 2027 rules"
CHECK_UNITS: dict[str, Unit] = VALUATION_CHECK_UNITS | {
    "bridge_has_no_remainder": "euro",
    "bridge_has_no_remainder.solvency_ratio": "points",
}

_AMOUNTS = ("best_estimate", "risk_margin", "own_funds", "bscr", "scr", "mcr")
_SHORT = {
    "interest_shocks": "Interest shocks",
    "equity": "Symmetric adjustment",
    "long_term_equity": "Long-term equity",
    "default": "Defaulted loans",
}


def sections(view: RunView) -> list[Section]:
    metrics, bridge = view.result.metrics, view.result.tables["regime_bridge"]
    old, new = metrics["solvency_ratio_2026"], metrics["solvency_ratio_2027"]
    headline = [
        Figure("Solvency ratio, 2026 rules", old, "ratio"),
        Figure("Solvency ratio, 2027 rules", new, "ratio"),
        Figure("Change", metrics["ratio_change"], "points"),
    ]
    changes = bridge.slice(1)["change", "ratio_change"].rows()
    steps = [
        Step("2026 rules", old, total=True),
        *(Step(_SHORT.get(name, label(name)), change) for name, change in changes),
        Step("2027 rules", new, total=True),
    ]
    waterfall = Waterfall("The solvency ratio, change by change", steps, "ratio")
    lead = (
        "The inputs and the random numbers are the same throughout. Each change adds to those "
        "before it, so its effect depends on the order; the total does not."
    )
    return [
        Section("summary", "Summary", [Figures(headline), waterfall, _positions(metrics)]),
        Section("bridge", "Bridge", [_bridge(bridge)], lead),
    ]


def _positions(metrics: dict[str, float]) -> Table:
    rows = [(name, metrics[f"{name}_2026"], metrics[f"{name}_2027"]) for name in _AMOUNTS]
    frame = pl.DataFrame(rows, schema=["name", "old", "new"], orient="row")
    columns = [
        Column("name", "Item", "name"),
        Column("old", "2026 rules", "euro"),
        Column("new", "2027 rules", "euro"),
        Column("change", "Change", "euro"),
    ]
    return Table(
        "The two positions", frame.with_columns(change=pl.col("new") - pl.col("old")), columns
    )


def _bridge(bridge: pl.DataFrame) -> Table:
    columns = [
        Column("description", "After", "name"),
        Column("volatility_adjustment", "Volatility adjustment", "basis_points"),
        Column("own_funds", "Own funds", "euro"),
        Column("own_funds_change", "Change", "euro"),
        Column("scr", "SCR", "euro"),
        Column("scr_change", "Change", "euro"),
        Column("solvency_ratio", "Ratio", "ratio"),
        Column("ratio_change", "Change", "points"),
    ]
    ends = pl.col("step").is_in([0, bridge.height - 1])
    return Table("", bridge.with_columns(strong=ends), columns)
