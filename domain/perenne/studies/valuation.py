"""The `valuation` study: best estimate, capital and own funds at one date."""

from collections.abc import Mapping

from perenne.datasets import Dataset
from perenne.results import Progress, Result, no_progress, within
from perenne.solvency import curves, position
from perenne.solvency.regime import Regime
from perenne.studies.core.kinds import ExampleOptions, StudyKind
from perenne.studies.valuing import fund_result, own_shocks
from perenne.studies.valuing.settings import INPUTS, ValuationSettings
from perenne.studies.valuing.setup import set_up, value_fund

__all__ = ["INPUTS", "KIND", "ValuationSettings", "value"]


def value(
    settings: ValuationSettings,
    inputs: Mapping[str, Dataset],
    progress: Progress = no_progress,
    regime: Regime | None = None,
) -> Result:
    """`regime` takes the place of the one that the settings select."""
    progress(0.0, "Folding the contracts")
    setup = set_up(settings, inputs, regime)
    valued, own_curves = value_fund(setup, settings, inputs, within(progress, 0.05, 0.2))
    result = fund_result.fund_summary(valued)
    result |= Result(tables=fund_result.fund_tables(valued, settings.output))
    last = 0.9 if "shocks" in inputs else 1.0
    result |= position.solvency_position(
        valued, own_curves, setup.regime, setup.assumptions.solvency, within(progress, 0.25, last)
    )
    if "shocks" in inputs:
        result |= own_shocks.shock_costs(valued, inputs["shocks"], within(progress, last, 1.0))
    return result | own_curves.result


def _example(options: ExampleOptions) -> Mapping[str, bytes]:
    from perenne.studies.examples.valuation import files

    return files(options)


KIND = StudyKind(
    name="valuation",
    description="Value the fund, and calculate its SCR, MCR, own funds and solvency ratio",
    settings=ValuationSettings,
    inputs=INPUTS,
    calculate=value,
    example=_example,
    tables=fund_result.TABLES | position.TABLES | own_shocks.TABLES | curves.TABLES,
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
