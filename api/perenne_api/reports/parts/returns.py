"""The blocks that show how the headline figures are calculated, and how the templates fare."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Block,
    Column,
    Figure,
    Figures,
    Section,
    Table,
    Text,
    Value,
)
from perenne_api.reports.words.labels import label

_TITLES = {"scr_operational": "Operational risk"}
TERMS = {
    "reference_bscr": "Basic SCR of the reference undertaking, today",
    "reference_operational_risk": "Its operational risk",
    "reference_absorption": "Its loss absorbed by provisions",
    "reference_scr": "Its SCR today, SCR(0)",
    "discounted_capital": "Its SCR of every year, discounted",
    "capital_cost_rate": "Cost-of-capital rate",
    "life_premiums": "Life premiums of the last 12 months, less unit-linked",
    "previous_life_premiums": "Life premiums of the 12 months before",
    "life_provisions": "Life best estimate, less unit-linked and surplus funds",
    "unit_linked_expenses": "Yearly expenses of unit-linked business",
    "non_life_premiums": "Non-life premiums of the last 12 months",
    "previous_non_life_premiums": "Non-life premiums of the 12 months before",
    "non_life_provisions": "Non-life best estimate",
    "charge_on_premiums": "Charge on premiums",
    "charge_on_provisions": "Charge on provisions",
    "basic_operational_charge": "Basic charge",
    "operational": "Operational risk",
    "net_bscr": "Net basic SCR",
    "ceded_fdb": "Discretionary benefits ceded to reinsurers",
    "available_fdb": "Discretionary benefits that can absorb losses",
    "ring_fencing": "Adjustment for ring-fenced funds",
    "loss_before_tax": "Loss before tax",
    "corporate_tax_rate": "Rate of corporate tax",
    "demonstrated_tax_asset": "Tax asset that future profits justify",
    "net_guaranteed_provisions": "Guaranteed benefits with profits, net of reinsurance",
    "net_discretionary_provisions": "Discretionary benefits, net of reinsurance",
    "net_unit_linked_provisions": "Unit-linked best estimate, net of reinsurance",
    "net_other_life_provisions": "Other life and health best estimate, net of reinsurance",
    "capital_at_risk": "Capital at risk",
    "non_life_linear_mcr": "Linear MCR of non-life business",
    "combined_mcr": "MCR within its corridor",
    "absolute_floor": "Absolute floor",
}
_NOTES = {
    "best_estimate": "Each flow is its mean present value over the scenarios, before reinsurance.",
    "risk_margin": "SCR(t) is drawn under own funds. r(t) is the basic risk-free rate for t years.",
}
_OUTCOMES = {
    "passed": "Rules passed",
    "failed": "Rules failed",
    "not_evaluated": "Rules not evaluated",
    "not_applicable": "Rules that do not apply",
}


def workings(result: Result) -> list[Section]:
    """Nothing for a run that was stored without them."""
    if "workings" not in result.tables:
        return []
    figures = result.tables["workings"].partition_by("figure", as_dict=True)
    lead = (
        "A formula names the lines above it by their letters. Articles are those of Regulation "
        "2015/35, or of the Code des assurances where they start with a letter."
    )
    blocks = [_steps(figure, steps) for (figure,), steps in figures.items()]
    return [Section("workings", "How each figure is calculated", blocks, lead)]


def _steps(figure: str, steps: pl.DataFrame) -> Table:
    """Amounts share one column, and so one multiple."""
    is_rate = pl.col("unit") == "percent"
    frame = steps.with_columns(
        pl.col("formula", "article").fill_null(""),
        rate=pl.when(is_rate).then("value"),
        amount=pl.when(~is_rate).then("value"),
        strong=pl.col("symbol") == pl.col("symbol").last(),
    )
    columns = [
        Column("symbol", ""),
        Column("term", "Item", "name", TERMS),
        Column("formula", "Formula"),
        Column("article", "Article"),
        *([Column("rate", "Rate", "percent")] if "percent" in steps["unit"] else []),
        Column("amount", "Value", "euro"),
    ]
    return Table(_TITLES.get(figure) or label(figure), frame, columns, _NOTES.get(figure, ""))


def validation(result: Result) -> list[Section]:
    if "validation_rules" not in result.tables:
        return []
    rules = result.tables["validation_rules"]
    counts = [Figure(text, len(rules.filter(outcome=n)), "count") for n, text in _OUTCOMES.items()]
    blocks: list[Block] = [Figures(counts)]
    if len(failed := rules.filter(outcome="failed")):
        columns = [
            Column("label", "EIOPA's rule"),
            Column(
                "severity", "Effect", words={"error": "Blocks a filing", "warning": "Warns only"}
            ),
            *([Column("fund", "Euro fund")] if failed["fund"].is_not_null().any() else []),
            Column("left", "Left side", "coefficient"),
            Column("right", "Right side", "coefficient"),
        ]
        blocks.append(Table("Rules failed", failed, columns))
    lead = Text(
        "The templates were tested against EIOPA's validation rules, taxonomy {version}. A rule is "
        "not evaluated if its cells are empty, or if it needs what only a filing has. The workbook "
        "lists every rule.",
        {"version": Value(rules["taxonomy"][0])},
    )
    return [Section("templates", "Reporting templates", blocks, lead)]
