"""The report of supplied charges, aggregated."""

from perenne_api.reports.content import Figures, Section, Unit
from perenne_api.reports.parts.impact import recalibrations
from perenne_api.reports.parts.solvency import figures_of, scr_detail, scr_waterfall
from perenne_api.reports.view import RunView

TITLE = "Capital from supplied charges"
CHECK_UNITS: dict[str, Unit] = {"scr_allocation_adds_up": "amount"}


def sections(view: RunView) -> list[Section]:
    tree = view.result.tables["scr_tree"]
    headline = figures_of(
        view.result.metrics,
        solvency_ratio="ratio",
        own_funds="amount",
        scr="amount",
        mcr="amount",
        mcr_ratio="ratio",
    )
    lead = "Amounts are in the unit in which the charges were supplied. Nothing was projected."
    return [
        Section("summary", "Summary", [Figures(headline), scr_waterfall(tree, "amount")], lead),
        Section("capital", "Capital", scr_detail(tree, "amount")),
        *recalibrations(view.result, "amount"),
    ]
