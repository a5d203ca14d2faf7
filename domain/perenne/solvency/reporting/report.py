"""The solvency position of a valued fund: figures, explanation, templates and warnings."""

from collections.abc import Iterator
from typing import get_args

from perenne.findings import Finding
from perenne.results import Check, Result
from perenne.solvency.assumptions import SurplusMethod
from perenne.solvency.capital import Figures, solvency_figures
from perenne.solvency.reporting import explanation, templates, validation, workings
from perenne.solvency.reporting.caveats import position_warnings
from perenne.solvency.reporting.eiopa import taxonomy_of
from perenne.solvency.reporting.template_checks import check_templates
from perenne.solvency.reporting.templates.cells import Disclosures
from perenne.solvency.reporting.templates.own_funds import without_measures
from perenne.solvency.reporting.templates.shocks import gains_set_aside
from perenne.solvency.risks import tree
from perenne.solvency.stressed import Stressed

TABLES = explanation.TABLES | {
    "workings": workings.TABLE,
    "templates": templates.TABLE,
    "validation_rules": validation.TABLE,
}
NEGLIGIBLE = 0.005
"""Of the basic SCR: under a point of a usual ratio."""


def capital_summary(stressed: Stressed, figures: Figures) -> Result:
    """The standard formula's metrics and findings, with no table."""
    adjustment = {"symmetric_adjustment": stressed.scenarios.symmetric_adjustment}
    findings = [*position_warnings(stressed, figures), *absorption_findings(stressed)]
    return Result(figures.metrics() | adjustment, {}, [absorption_check(stressed)], findings)


def explained(stressed: Stressed, more: Disclosures | None = None) -> Result:
    """Its tables and templates, with their checks."""
    methods = {name: solvency_figures(stressed, name) for name in get_args(SurplusMethod)}
    figures = methods[stressed.assumptions.surplus_funds.method]
    without, taxonomy = without_measures(stressed, figures), taxonomy_of(stressed.regime)
    sheets = templates.fill_templates(stressed, figures, without, more or Disclosures())
    tables = explanation.explain(stressed, figures, methods) | {
        "workings": workings.workings(stressed, figures),
        "templates": templates.cell_table(sheets, taxonomy),
        "validation_rules": validation.validate(sheets, taxonomy),
    }
    reported = figures.metrics() | {"best_estimate": sum(stressed.base.best_estimate.values())}
    reported["ceded_fdb"] = stressed.base.ceded_fdb
    checks = [
        tree.allocation_check(tables["scr_tree"]),
        *check_templates(tables["templates"], reported, stressed.regime, gains_set_aside(stressed)),
        validation.rules_check(tables["validation_rules"]),
    ]
    metrics = {"solvency_ratio_without_surplus_funds": methods["none"].solvency_ratio}
    if figures.transitional:
        metrics["solvency_ratio_without_transitional"] = without.transitional.solvency_ratio
    return Result(metrics, tables, checks)


def absorption_check(stressed: Stressed) -> Check:
    """Bonuses that respond to a shock should absorb some of its loss, not add to it."""
    gross, net = stressed.bscr.gross, stressed.bscr.net
    limit = gross * (1 + NEGLIGIBLE) + 1e-9 * abs(stressed.base.assets)
    return Check("net_bscr_within_gross", net <= limit, {"bscr": gross, "net_bscr": net})


def absorption_findings(stressed: Stressed) -> Iterator[Finding]:
    if not absorption_check(stressed).passed:
        yield Finding(
            "net_above_gross",
            "serious",
            "The net basic SCR, {net:euros}, is above the gross one, {gross:euros}: discretionary "
            "benefits rise in the shocks. The SCR rests on the gross figure (Art. 206), so it "
            "understates the loss of own funds.",
            about="assumptions.profit_sharing",
            net=stressed.bscr.net,
            gross=stressed.bscr.gross,
        )
