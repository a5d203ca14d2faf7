"""The solvency position of a valued fund: figures, explanation, templates and warnings."""

from typing import get_args

from perenne.results import Result
from perenne.solvency import tree
from perenne.solvency.assumptions import SurplusMethod
from perenne.solvency.figures import Stressed, solvency_figures
from perenne.solvency.reporting import explanation, templates
from perenne.solvency.reporting.caveats import position_warnings
from perenne.solvency.reporting.template_checks import check_templates
from perenne.solvency.shocks import without_volatility_adjustment

TABLES = explanation.TABLES | {"templates": templates.TABLE}


def position_of(stressed: Stressed) -> Result:
    """The whole standard formula. For the figures alone, see `solvency_figures`."""
    valued, curves, regime = stressed.valued, stressed.curves, stressed.regime
    assumptions = stressed.assumptions
    methods = {name: solvency_figures(stressed, name) for name in get_args(SurplusMethod)}
    figures = methods[assumptions.surplus_funds.method]
    metrics = figures.metrics() | {
        "solvency_ratio_without_surplus_funds": methods["none"].solvency_ratio,
        "symmetric_adjustment": stressed.scenarios.symmetric_adjustment,
    }
    unadjusted = valued.base
    if curves.volatility_adjustment:
        unadjusted = valued.revalue(without_volatility_adjustment(curves))
    tables = explanation.explain(stressed, figures, methods)
    tables["templates"] = templates.fill_templates(
        stressed, figures, tables["balance_sheet"], unadjusted.best_estimate
    )
    reported = metrics | {"best_estimate": sum(valued.base.best_estimate.values())}
    gains = templates.gains_set_aside(stressed)
    checks = [
        tree.allocation_check(tables["scr_tree"]),
        *check_templates(tables["templates"], reported, regime, gains),
    ]
    return Result(metrics, tables, checks, position_warnings(stressed, figures))
