"""The `valuation` study: best estimate, capital and own funds at one date."""

from collections.abc import Mapping

import polars as pl

from perenne.company.assembly import assemble
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.new_business import new_lines
from perenne.company.settings import ValuationSettings, shock_sets_in
from perenne.company.stress import costs as shock_costs
from perenne.company.value import value
from perenne.company.valued import tables
from perenne.datasets import Dataset
from perenne.errors import Faults
from perenne.results import Progress, Result, no_progress, within
from perenne.solvency import curves
from perenne.solvency.reporting import report
from perenne.solvency.shock_sets import impacts, responsible
from perenne.steering import capital, effects
from perenne.studies.core.kinds import StudyKind
from perenne.studies.valuing import allocation_impact, new_business
from perenne.studies.valuing.inputs import INPUTS, PATHWAY_INPUTS, PERIOD_INPUTS, SHOCK_INPUTS
from perenne.studies.valuing.placement import on_cluster
from perenne.studies.valuing.scenario_count import precisely, with_count_of


def _assembled(
    settings: ValuationSettings, inputs: Mapping[str, Dataset]
) -> tuple[Company, Market, impacts.Plan, dict[str, pl.DataFrame]]:
    """With the shocks to cost, and the new business by fund."""
    faults = Faults()
    with faults.gathering():
        company, market = assemble(settings, inputs)
    with faults.gathering():
        planned = impacts.plan(shock_sets_in(inputs), settings.impact)
    faults.raise_any()
    sales = inputs.get("new_business")
    return company, market, planned, new_lines(company, sales) if sales else {}


def valuation(
    settings: ValuationSettings, inputs: Mapping[str, Dataset], progress: Progress = no_progress
) -> Result:
    progress(0.0, "Folding the contracts")
    company, market, planned, written = _assembled(settings, inputs)
    last = 0.5 if written else 0.75 if planned.shocks else 0.95
    costing = settings.output.cost_of_capital
    last *= 0.2 if costing == "marginal" else 0.5 if "trades" in inputs else 1.0
    position, sampling = precisely(company, market, within(progress, 0.05, last))
    result = position.report(settings.output) | sampling
    progress(last, "Own funds and templates")
    if "trades" in inputs:
        actual = {role: dataset for role, dataset in inputs.items() if role != "trades"}
        today = value(assemble(settings, actual)[0], position.market, earlier=position)
        result |= effects.beside_today(today, position, inputs["assets"], inputs["trades"])
    if costing != "none":
        part, last = within(progress, last, max(last, 0.8)), max(last, 0.8)
        result |= capital.cost_of_capital(position, costing == "marginal", part)
    if written:
        cost, part = settings.new_business.acquisition_cost, within(progress, last, 0.9)
        result, last = result | new_business.value_added(position, written, cost, part), 0.9
    rest = within(progress, last, 1.0)
    return result | shock_costs.costs_and_impacts(position, planned, settings.sector_map, rest)


def calculate(
    settings: ValuationSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    """With an allocation, today's holdings are valued too, on the same scenarios."""
    if "allocation" not in inputs:
        return valuation(settings, inputs, progress)
    result = valuation(settings, inputs, within(progress, 0.0, 0.5))
    others = {
        role: dataset
        for role, dataset in inputs.items()
        if role not in ("allocation", "new_business")
    }
    today = valuation(with_count_of(result, settings), others, within(progress, 0.5, 1.0))
    compared = allocation_impact.beside_today(
        today, result, inputs["assets"], inputs["allocation"], settings.sector_map
    )
    return Result(warnings=compared.warnings) | result | compared


KIND = StudyKind(
    name="valuation",
    description="Value the fund, and calculate its SCR, MCR, own funds and solvency ratio",
    settings=ValuationSettings,
    inputs=INPUTS | SHOCK_INPUTS | {"new_business": PATHWAY_INPUTS["new_business"]} | PERIOD_INPUTS,
    calculate=on_cluster(calculate),
    check=_assembled,
    tables=tables.TABLES
    | report.TABLES
    | shock_costs.TABLES
    | curves.TABLES
    | responsible.TABLES
    | allocation_impact.TABLES
    | capital.TABLES
    | effects.TABLES
    | new_business.TABLES,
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
        "solvency_ratio_se",
        "new_business_value",
        "leak",
    ),
)
