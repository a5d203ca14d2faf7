"""From a study's settings and datasets to a valued fund."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from perenne.climate.allocation import with_allocation
from perenne.datasets import Dataset
from perenne.errors import Faults
from perenne.formats.insurer.allocations import weights_in
from perenne.formats.insurer.tripartite import looked_through
from perenne.fund.insurer import Insurer, assemble
from perenne.fund.model import FundModel
from perenne.market.curve import Curve
from perenne.market.generator import generate
from perenne.market.scenario_set import ScenarioSet
from perenne.market.stored_scenarios import extrapolation_warnings, scenarios_from
from perenne.results import Progress, Result, no_progress
from perenne.solvency.curves import RegimeCurves, own_adjustment, regime_curves
from perenne.solvency.regime import Regime, regime_for
from perenne.solvency.revaluation import ValuedFund
from perenne.solvency.revaluation_stress import contract_key_faults
from perenne.studies.valuing.assumptions import Assumptions, assumptions_in
from perenne.studies.valuing.settings import FundSettings
from perenne.studies.valuing.shock_inputs import shock_sets_in


@dataclass(frozen=True, eq=False)
class Setup:
    """Inputs that fit together."""

    insurer: Insurer
    assumptions: Assumptions
    regime: Regime
    curves: RegimeCurves


def set_up(
    settings: FundSettings, inputs: Mapping[str, Dataset], regime: Regime | None = None
) -> Setup:
    """Raise the faults of the inputs taken together, all at once."""
    assumptions, date = assumptions_in(inputs["assumptions"]), settings.valuation_date
    years, steps_per_year = _grid(settings, inputs)
    faults = Faults()
    with faults.gathering():
        assets = inputs["assets"]
        if "look_through" in inputs:
            with faults.gathering():
                assets = looked_through(assets, inputs["look_through"], date)
        if "allocation" in inputs:
            assets = with_allocation(assets, weights_in(inputs["allocation"]))
        insurer = assemble(
            inputs["policies"],
            assets,
            assumptions,
            inputs["assumptions"].name,
            inputs.get("mortality"),
            date=date,
            years=years,
            steps_per_year=steps_per_year,
            fold=settings.engine.fold,
        )
    with faults.gathering():
        regime = regime or regime_for(date, settings.regime, assumptions.solvency.overrides)
        curves = curves_of(settings, inputs["curve"], regime)
    for shocks in shock_sets_in(inputs):
        faults.extend(contract_key_faults(shocks.table, list(assumptions.products), shocks.name))
    faults.raise_any()
    assert regime is not None
    return Setup(insurer, assumptions, regime, curves)


def curves_of(settings: FundSettings, quotes: Dataset, regime: Regime) -> RegimeCurves:
    return regime_curves(
        quotes,
        valuation_date=settings.valuation_date,
        regime=regime,
        volatility_adjustment=settings.volatility_adjustment,
        settings=settings.curve,
    )


def _grid(settings: FundSettings, inputs: Mapping[str, Dataset]) -> tuple[int, int]:
    """A supplied scenario set brings its own horizon and step."""
    if "scenarios" not in inputs:
        return settings.scenarios.years, settings.scenarios.steps_per_year
    times = inputs["scenarios"].table["time"].unique().sort()
    return round(times[-1]), round((len(times) - 1) / times[-1])


def _scenarios(
    settings: FundSettings, inputs: Mapping[str, Dataset], curve: Curve, terms: int
) -> ScenarioSet:
    if "scenarios" in inputs:
        return scenarios_from(inputs["scenarios"], curve, terms)
    return generate(curve, settings.scenarios, terms, threads=settings.engine.thread_count)


def value_fund(
    setup: Setup,
    settings: FundSettings,
    inputs: Mapping[str, Dataset],
    progress: Progress = no_progress,
) -> tuple[ValuedFund, RegimeCurves]:
    """The fund with no shock, and the curves with the insurer's own adjustment if it has one."""
    curves, threads = setup.curves, settings.engine.thread_count
    progress(0.0, "Scenarios")
    scenarios = _scenarios(settings, inputs, curves.discount, setup.insurer.terms)
    progress(0.2, "Best estimate")
    valued = ValuedFund(FundModel(setup.insurer, scenarios, curves.basic, threads))
    own = own_adjustment(curves, valued)
    if own.discount is not curves.discount:
        progress(0.7, "Best estimate with the insurer's own adjustment")
        model = FundModel(setup.insurer, scenarios.rebased(own.discount), own.basic, threads)
        valued = ValuedFund(model)
    warnings = extrapolation_warnings(inputs.get("scenarios"), setup.insurer.terms)
    warnings += settings.scenarios.idle_table_warnings()
    return valued, replace(own, result=own.result | Result(warnings=warnings))
