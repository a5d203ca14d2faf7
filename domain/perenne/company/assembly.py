"""From a study's settings and datasets to a company and its market, checked once."""

from collections.abc import Mapping

from msgspec.structs import replace

from perenne.climate.allocation import with_allocation
from perenne.company.assumptions import assumptions_in
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.settings import FundSettings, shock_sets_in
from perenne.company.shock_rows import contract_key_faults
from perenne.datasets import Dataset
from perenne.errors import Faults
from perenne.formats.insurer.allocations import weights_in
from perenne.formats.insurer.tripartite import looked_through
from perenne.fund.euro_fund import assemble_fund
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.solvency.rules.regime import regime_for


def assemble(settings: FundSettings, inputs: Mapping[str, Dataset]) -> tuple[Company, Market]:
    """Raise the faults of the inputs taken together, all at once."""
    assumptions, date = assumptions_in(inputs["assumptions"]), settings.valuation_date
    scenarios, faults = _on_its_grid(settings.scenarios, inputs.get("scenarios")), Faults()
    with faults.gathering():
        assets = inputs["assets"]
        if "look_through" in inputs:
            with faults.gathering():
                assets = looked_through(assets, inputs["look_through"], date)
        if "allocation" in inputs:
            assets = with_allocation(assets, weights_in(inputs["allocation"]))
        fund = assemble_fund(
            inputs["policies"],
            assets,
            assumptions,
            inputs["assumptions"].name,
            inputs.get("mortality"),
            date=date,
            years=scenarios.years,
            steps_per_year=scenarios.steps_per_year,
            fold=settings.engine.fold,
            lapse_table=inputs.get("lapse_table"),
        )
    with faults.gathering():
        market = Market(
            regime_for(date, settings.regime, assumptions.solvency.overrides),
            inputs["curve"],
            settings.curve,
            settings.volatility_adjustment,
            scenarios,
            settings.engine.thread_count,
            inputs.get("scenarios"),
        )
        _ = market.curves
    for shocks in shock_sets_in(inputs):
        faults.extend(contract_key_faults(shocks.table, list(assumptions.products), shocks.name))
    faults.raise_any()
    return Company(fund, assumptions.solvency), market


def _on_its_grid(settings: ScenarioSettings, supplied: Dataset | None) -> ScenarioSettings:
    """A supplied scenario set brings its own horizon and step."""
    if supplied is None:
        return settings
    times = supplied.table["time"].unique().sort()
    return replace(
        settings, years=round(times[-1]), steps_per_year=round((len(times) - 1) / times[-1])
    )
