"""What the user's own shocks cost. They stand beside the SCR and never enter it."""

from collections.abc import Mapping

import polars as pl

from perenne.company.sectors import for_holdings
from perenne.company.stress import stress
from perenne.company.value import Position, value
from perenne.formats.insurer.shock_sets import ASSET_RISKS, MARKET_RISKS
from perenne.results import Progress, Result, within
from perenne.solvency.capital import solvency_figures, with_moved_tax
from perenne.solvency.risks.charges import scenario_losses
from perenne.solvency.shock_sets import impacts
from perenne.solvency.shock_sets.recalibration import recalibrated
from perenne.solvency.shock_sets.selections import unmatched_warnings
from perenne.solvency.stressed import Stressed, with_shocks

TABLES = {
    "shock_costs": "With inputs.shocks: each shock's cost to the fund, gross and net of the fall "
    "in FDB; a gain is negative",
    "shock_cost_segments": "With inputs.shocks: the change in each segment's best estimate and FDB",
} | impacts.TABLES


def costs_and_impacts(
    position: Position, planned: impacts.Plan, sector_map: Mapping[str, str], progress: Progress
) -> Result:
    """The cost of each event, and the SCR under each recalibration."""
    stressed = position.stressed
    exposures = stressed.scenarios.exposures
    planned = for_holdings(planned, exposures, sector_map)
    warnings = [
        warning
        for name, rows in planned.shocks.items()
        for warning in unmatched_warnings(name, rows, exposures)
    ]
    events = {
        name: rows
        for name, rows in planned.shocks.items()
        if name not in planned.cases or not rows["risk"].is_in(ASSET_RISKS).any()
    }
    return (
        Result(warnings=[*planned.warnings, *warnings])
        | shock_costs(position, events, within(progress, 0.0, 0.5))
        | recalibrations(stressed, planned, within(progress, 0.5, 1.0))
    )


def shock_costs(
    position: Position, shocks: Mapping[str, pl.DataFrame], progress: Progress
) -> Result:
    if not shocks:
        return Result()
    valued = position.valued
    base, error = valued.base, valued.scenarios.standard_error
    costs, segments = [], []
    for done, (name, rows) in enumerate(shocks.items()):
        progress(done / len(shocks), f"Shock {name}")
        if rows["risk"].is_in(MARKET_RISKS).any():
            after = stress(
                position.company, position.market, rows, keeps_plan=True, before=position
            )
            shocked = value(*after, earlier=position).valued.base
        else:
            shocked = valued.revalue(rows)
        gross, net = scenario_losses(base, shocked, 0.0)
        costs.append(
            {
                "shock": name,
                "asset_loss": base.assets - shocked.assets,
                "best_estimate_change": sum(shocked.best_estimate.values())
                - sum(base.best_estimate.values()),
                "gross": gross,
                "net": net,
                "net_se": error(base.net_assets_by_scenario - shocked.net_assets_by_scenario),
                "contracts_shocked": shocked.contracts_shocked,
            }
        )
        segments += [
            {
                "shock": name,
                "segment": segment,
                "best_estimate_change": shocked.best_estimate[segment]
                - base.best_estimate[segment],
                "fdb_change": shocked.fdb[segment] - base.fdb[segment],
            }
            for segment in base.best_estimate
        ]
    tables = {"shock_costs": pl.DataFrame(costs), "shock_cost_segments": pl.DataFrame(segments)}
    return Result(tables=tables)


def recalibrations(stressed: Stressed, planned: impacts.Plan, progress: Progress) -> Result:
    """Only the scenarios that change are valued again, and each of those once."""
    if not planned.cases:
        return Result()
    scenarios, positions = stressed.scenarios, {}
    calculated = solvency_figures(stressed).calculated_tax
    for done, (name, rows) in enumerate(planned.cases.items()):
        step = within(progress, done / len(planned.cases), (done + 1) / len(planned.cases))
        adjustment = scenarios.symmetric_adjustment
        shocks = recalibrated(
            scenarios.shocks, rows, scenarios.exposures, adjustment, stressed.regime
        )
        resized = with_shocks(stressed, list(shocks), step)
        positions[name] = _solvency(with_moved_tax(calculated, resized))
    return impacts.impacts(_solvency(stressed), positions, planned)


def _solvency(stressed: Stressed) -> impacts.Solvency:
    figures = solvency_figures(stressed)
    return impacts.Solvency(figures.scr, figures.eligible.total, figures.solvency_ratio)
