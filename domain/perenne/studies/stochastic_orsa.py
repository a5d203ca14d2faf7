"""The `stochastic_orsa` study: the ORSA along drawn real-world paths, and the one-year loss."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import asdict
from msgspec.structs import replace as changed

from perenne.calibration.mortality import surprises
from perenne.calibration.mortality.surprises import MortalityModel
from perenne.climate.pathways.pathway import INDEX, Pathway, with_indices
from perenne.climate.pathways.variables import VARIABLES
from perenne.company.assembly import assemble
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.errors import Faults, InputError
from perenne.findings import Finding
from perenne.market.statistics.student import student_bound
from perenne.orsa.climate.cases import CaseName, case_of, own_strategy
from perenne.orsa.climate.generators import generator_findings
from perenne.orsa.climate.pathways import PathwaySet, pathways_of, valued_years
from perenne.orsa.results.tables import TABLES as ORSA_TABLES
from perenne.orsa.routes import Planner, opening_stage, route_findings
from perenne.orsa.settings import LONGEST, CapitalPolicy
from perenne.orsa.stages import solvency_of
from perenne.orsa.stochastic.paths import SOLVENCY, Simulation
from perenne.orsa.stochastic.real_world import RealWorld
from perenne.orsa.stochastic.results import economic_capital, over_time, replays
from perenne.orsa.stochastic.run import run
from perenne.orsa.stochastic.settings import StochasticSettings
from perenne.parallel.journal import Journal
from perenne.results import Progress, Result, no_progress, within
from perenne.solvency.precision import jackknife_error
from perenne.studies import mortality
from perenne.studies.core.kinds import StudyKind
from perenne.studies.valuing.inputs import INPUTS, PATHWAY_INPUTS
from perenne.studies.valuing.placement import on_one_thread
from perenne.studies.valuing.scenario_count import on_enough_scenarios


class StochasticOrsaSettings(StochasticSettings, frozen=True, kw_only=True):
    """Real-world paths around one pathway, each with the plan and the capital policy."""

    mortality_model: MortalityModel = MortalityModel()


def _laid_out(
    settings: StochasticOrsaSettings, inputs: Mapping[str, Dataset]
) -> tuple[Simulation, Result]:
    """What the paths share, but for the opening figures, and what is known before any."""
    first, faults = settings.valuation_date.year, Faults()
    if settings.horizon <= LONGEST:
        settings = changed(settings, horizon=first + settings.horizon)
    with faults.gathering():
        years = valued_years(settings, {}) or [settings.horizon]
    with faults.gathering():
        fitted = surprises.fitted_surprises(settings.mortality_model, inputs)
    with faults.gathering():
        case = case_of(CaseName(strategy=own_strategy(inputs)), settings, inputs)
        company, market = assemble(settings, case.inputs)
    faults.raise_any()
    if settings.capital_policy != CapitalPolicy():
        years = list(range(first + 1, years[-1] + 1))
    wanted, held = [settings.pathway or settings.baseline], sorted(case.index_weights)
    try:
        given = pathways_of(settings, inputs, company.main_fund, market, wanted, held)
    except InputError as error:
        named = (
            replace(f, column="pathway") if f.column == "pathways" else f for f in error.faults
        )
        raise InputError(*named) from error
    pathway = with_indices(given.pathways, case.index_weights)[-1]
    planner = Planner(settings, inputs, company, given)
    world = RealWorld(settings, case, company, market, pathway.name, fitted)

    start, light = opening_stage(case, company, market), replace(case, inputs={})
    policy = settings.capital_policy
    simulation = Simulation(planner, light, pathway, world, policy, start, {}, years)
    findings = [*world.findings, *given.findings, *(fitted.warnings if fitted else ())]
    findings += route_findings(settings, company, market)
    findings += generator_findings(market, [pathway.name])
    findings += _premium_findings(settings, given)
    known = Result(_premia(pathway, given), {"climate_sources": given.sources}, warnings=findings)
    return simulation, known


def simulation_of(
    settings: StochasticOrsaSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> tuple[Simulation, Position, Result]:
    """With the opening position."""
    progress(0.0, "Laying out the pathways")
    simulation, known = _laid_out(settings, inputs)
    start, threads = simulation.start, settings.engine.thread_count
    market = replace(start.market, threads=threads)
    position = value(start.company, market, within(progress, 0.0, 0.0))
    return replace(simulation, opening=solvency_of(start, position)), position, known


def calculate(
    settings: StochasticOrsaSettings,
    inputs: Mapping[str, Dataset],
    progress: Progress = no_progress,
) -> Result:
    simulation, position, known = simulation_of(settings, inputs, progress)
    journal = Journal(on_one_thread(settings), inputs)
    outcome = run(simulation, settings, journal, progress)
    left_out = {name: position.left_out[name] for name in SOLVENCY}
    errors = {
        name: student_bound(max(1, len(each) - 1), 0.05) * jackknife_error(each)
        for name, each in left_out.items()
    }
    result = over_time.over_time(outcome.figures, simulation.years, settings.limits, errors)
    result |= economic_capital.economic_capital(outcome.losses, position)
    result |= position.capital | Result(position.standard_errors) | known
    result |= replays.replays(simulation, outcome, settings.limits)
    journal.close()
    held = _held_at_bounds(outcome.held, settings.paths)
    return result | Result(checks=[outcome.merging], warnings=list(held))


def _premia(pathway: Pathway, given: PathwaySet) -> dict[str, float]:
    """The pathway's mean yearly return over cash, which earns its one-year rates."""
    cash = 1 + np.append(given.market.curve.spot[0], pathway.rates[:-1, 0])
    factors = {"equity": pathway.equities[INDEX], "property": pathway.real_estate}
    return {f"{name}_premium": float((own - cash).mean()) for name, own in factors.items()}


def _premium_findings(settings: StochasticSettings, given: PathwaySet) -> Iterator[Finding]:
    baseline = given.sources.filter(pathway=given.pathways[0].name)
    filled = baseline.filter(pl.col("first_year").is_null())["variable"]
    for name, premium in asdict(settings.risk_premia).items():
        if premium and f"{name}_return" not in filled:
            yield Finding(
                "risk_premium_not_used",
                "serious",
                "{key} is not added to the returns that the baseline gives, which hold their own "
                "premium. To set it, give a baseline with no such returns in inputs.pathways.",
                about=f"risk_premia.{name}",
                key=f"risk_premia.{name}",
            )


def _held_at_bounds(held: int, paths: int) -> Iterator[Finding]:
    if held:
        yield Finding(
            "rates_held_at_bounds",
            "serious" if held > 0.005 * paths else "note",
            "On {held} of the {paths} paths, some rates are held at a pathway's bounds of "
            "{least:.0%} and {most:.0%}.",
            about="real_world.rate_volatility",
            held=held,
            paths=paths,
            least=VARIABLES["spot_rate"].least,
            most=VARIABLES["spot_rate"].most,
        )


KIND = StudyKind(
    name="stochastic_orsa",
    description="Carry the insurer along drawn real-world paths, and find its one-year 99.5% loss",
    settings=StochasticOrsaSettings,
    inputs={
        **{role: each for role, each in INPUTS.items() if role != "shocks"},
        **PATHWAY_INPUTS,
        **{role: mortality.KIND.inputs[role] for role in surprises.ROLES},
    },
    calculate=on_enough_scenarios(calculate),
    check=_laid_out,
    tables={
        **over_time.TABLES,
        **economic_capital.TABLES,
        **replays.TABLES,
        "climate_sources": ORSA_TABLES["climate_sources"],
    },
    headline=(
        "own_funds",
        "scr",
        "solvency_ratio",
        "probability_of_breach",
        "probability_of_breach_low",
        "probability_of_breach_high",
        "economic_capital",
        "economic_capital_low",
        "economic_capital_high",
        "inner_bias",
    ),
    suggested={"scenarios": {"count": 256}, "one_year": {"paths": 1000}},
)
