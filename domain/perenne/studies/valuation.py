"""The `valuation` study: best estimate, capital and own funds at one date."""

from collections.abc import Mapping

from perenne.datasets import Dataset
from perenne.errors import Faults
from perenne.results import Progress, Result, no_progress, within
from perenne.solvency import curves, impacts, position, responsible
from perenne.solvency.figures import stress
from perenne.solvency.regime import Regime
from perenne.studies.core.kinds import ExampleOptions, StudyKind
from perenne.studies.valuing import allocation_impact, fund_result, own_shocks
from perenne.studies.valuing.settings import INPUTS, ValuationSettings
from perenne.studies.valuing.setup import set_up, value_fund
from perenne.studies.valuing.shock_inputs import SHOCK_INPUTS, shock_sets_in
from perenne.studies.valuing.workers import anywhere

__all__ = ["INPUTS", "KIND", "ValuationSettings", "value"]


def value(
    settings: ValuationSettings,
    inputs: Mapping[str, Dataset],
    progress: Progress = no_progress,
    regime: Regime | None = None,
) -> Result:
    """`regime` takes the place of the one that the settings select."""
    progress(0.0, "Folding the contracts")
    faults = Faults()
    with faults.gathering():
        setup = set_up(settings, inputs, regime)
    with faults.gathering():
        planned = impacts.plan(shock_sets_in(inputs), settings.impact)
    faults.raise_any()
    valued, own_curves = value_fund(setup, settings, inputs, within(progress, 0.05, 0.2))
    result = fund_result.fund_summary(valued)
    result |= Result(tables=fund_result.fund_tables(valued, settings.output))
    last = 0.75 if planned.shocks else 0.95
    stressed = stress(
        valued, own_curves, setup.regime, setup.assumptions.solvency, within(progress, 0.25, last)
    )
    progress(last, "Own funds and templates")
    result |= position.position_of(stressed)
    result |= own_shocks.own_shocks(
        valued, stressed, planned, settings.sector_map, within(progress, last, 1.0)
    )
    if responsible.is_described(valued.exposures):
        result |= responsible.responsible_shares(valued.exposures.filter(unit_linked=False))
    return result | own_curves.result


def _calculate(
    settings: ValuationSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    """With an allocation, today's holdings are valued too, on the same scenarios."""
    if "allocation" not in inputs:
        return value(settings, inputs, progress)
    result = value(settings, inputs, within(progress, 0.0, 0.5))
    others = {role: dataset for role, dataset in inputs.items() if role != "allocation"}
    today = value(settings, others, within(progress, 0.5, 1.0))
    compared = allocation_impact.beside_today(today, result, inputs["assets"], inputs["allocation"])
    return Result(warnings=compared.warnings) | result | compared


def _example(options: ExampleOptions) -> Mapping[str, bytes]:
    from perenne.studies.examples.valuation import files

    return files(options)


KIND = StudyKind(
    name="valuation",
    description="Value the fund, and calculate its SCR, MCR, own funds and solvency ratio",
    settings=ValuationSettings,
    inputs=INPUTS | SHOCK_INPUTS,
    calculate=anywhere(_calculate),
    example=_example,
    tables=fund_result.TABLES
    | position.TABLES
    | own_shocks.TABLES
    | curves.TABLES
    | responsible.TABLES
    | allocation_impact.TABLES,
    headline=(
        "assets",
        "best_estimate",
        "best_estimate_se",
        "fdb",
        "tvog",
        "risk_margin",
        "own_funds",
        "bscr",
        "scr",
        "mcr",
        "solvency_ratio",
        "leak",
    ),
)
