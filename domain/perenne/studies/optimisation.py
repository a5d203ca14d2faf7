"""The `optimisation` study: the levers that serve an aim best, within limits on the true ratio."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl
from msgspec.structs import replace as changed

from perenne.company.assembly import assemble
from perenne.company.sectors import event_names, events_in
from perenne.company.settings import shock_sets_in
from perenne.company.stress import stress, stress_findings
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.insurer.proposals import intensities
from perenne.formats.settings import suggestion
from perenne.messages import Message
from perenne.orsa.settings import RiskPremia
from perenne.parallel.journal import Journal
from perenne.results import Progress, Result, no_progress, within
from perenne.steering import effects
from perenne.steering.optimisation import results
from perenne.steering.optimisation.datasets import chosen_inputs
from perenne.steering.optimisation.expected_figures import FIGURES, central_years
from perenne.steering.optimisation.footprint import Footprint
from perenne.steering.optimisation.levers import Controls
from perenne.steering.optimisation.run import searched
from perenne.steering.optimisation.scores import Scoring
from perenne.steering.optimisation.settings import OptimisationSettings
from perenne.steering.optimisation.trials import Trials
from perenne.studies.core.kinds import Input, StudyKind
from perenne.studies.valuing.inputs import INPUTS
from perenne.studies.valuing.placement import on_one_thread
from perenne.studies.valuing.scenario_count import on_enough_scenarios

_FEW_SCENARIOS = 8


def _events(
    today: Position, settings: OptimisationSettings, inputs: Mapping[str, Dataset]
) -> tuple[dict[str, pl.DataFrame], list[Finding]]:
    """Those that a limit names, and what the reader must know of them."""
    names, sets = sorted(settings.limits.stressed_ratio), shock_sets_in(inputs)
    if not names:
        return {}, []
    if not sets:
        cause = Message("is required by limits.stressed_ratio")
        raise InputError(Fault("study", cause, column="inputs.shocks"))
    rows, offered = sets[0].table, event_names(sets[0])
    if faults := [
        Fault("study", cause, column=f"limits.stressed_ratio.{name}")
        for name in names
        if name not in offered
        for cause in [
            Message("is not an event of inputs.shocks; {hint}", hint=suggestion(name, offered))
        ]
    ]:
        raise InputError(*faults)
    named = replace(sets[0], table=rows.filter(pl.col("shock").is_in(names)))
    events, findings = events_in([named], today.valued.exposures, settings.sector_map)
    for event in events.values():  # refuses what this market cannot follow, before the long work
        stress(today.company, today.market, event, settings.moving, before=today)
    return events, [*findings, *stress_findings(events, settings.moving, today)]


def _posed(
    settings: OptimisationSettings, inputs: Mapping[str, Dataset]
) -> tuple[Trials, list[Finding]]:
    """Today's company on the study's own scenarios, or every fault of the levers and limits."""
    company, market = assemble(settings, inputs)
    today, faults = value(company, market), Faults()
    with faults.gathering():
        controls = Controls(today, settings, inputs)
        if settings.aim == "credited_rate" and not any(
            company.funds[n].has_contracts for n in controls.funds
        ):
            cause = Message("needs a fund that has contracts")
            faults.add(Fault("study", cause, column="aim", value=settings.aim))
    with faults.gathering():
        footprint = Footprint(settings, inputs)
    with faults.gathering():
        events, findings = _events(today, settings, inputs)
    with faults.gathering():
        years = list(central_years(settings, company, market))
    faults.raise_any()
    trials = Trials(company, market, controls, footprint, events, settings.moving, years)
    findings += [*controls.findings(company), *footprint.findings(company)]
    return trials.starting_from(today), [*findings, *_caveats(trials, settings)]


def _check(settings: OptimisationSettings, inputs: Mapping[str, Dataset]) -> None:
    _posed(changed(settings, scenarios=changed(settings.scenarios, count=_FEW_SCENARIOS)), inputs)


def _caveats(trials: Trials, settings: OptimisationSettings) -> Iterator[Finding]:
    if settings.risk_premia == RiskPremia() and not settings.sector_premia:
        yield Finding(
            "no_risk_premia",
            "serious" if settings.aim in FIGURES else "note",
            "With no risk premia, equities and property are expected to earn no more than cash.",
            about="risk_premia",
        )
    if trials.controls.trades_anything and not settings.dealing_costs:
        yield Finding(
            "no_dealing_cost",
            "note",
            "The trades bear no dealing cost, which flatters them.",
            about="dealing_costs",
        )
    if settings.aim == "credited_rate" and any(x.table == "hedges" for x in trials.controls.levers):
        yield Finding(
            "hedges_on_one_path",
            "serious",
            "The credited rate is that of the central path, on which an option costs its premium "
            "and seldom pays. This aim therefore undervalues hedges.",
            about="aim",
        )
    if not trials.market.can_draw:
        yield Finding(
            "no_fresh_scenarios",
            "serious",
            "The supplied scenarios served the search too, so the chosen point's figures are "
            "flattered by their sampling error. Value its datasets on another set.",
            about="inputs.scenarios",
        )


def calculate(
    settings: OptimisationSettings, inputs: Mapping[str, Dataset], progress: Progress = no_progress
) -> Result:
    progress(0.0, Message("Reading the levers"))
    trials, findings = _posed(settings, inputs)
    levers, today = trials.controls.levers, trials.today
    scoring = Scoring(settings, trials.controls.trades_anything)
    journal = Journal(on_one_thread(settings), inputs)
    points = searched(trials, scoring, settings, journal, within(progress, 0.01, 0.95))
    chosen = results.chosen_among(points, levers, scoring)

    # From the datasets themselves, as a valuation would read them.
    after, fresh, made = today, points[0].figures, dict[str, Dataset]()
    if (asked := points[chosen].asked) is not None:
        made = chosen_inputs(trials, asked, inputs["assumptions"])
        stage = Message("The chosen point, on fresh scenarios")
        company = assemble(settings, {**inputs, **made})[0]
        after = value(
            company, trials.market, lambda share, _: progress(0.95 + share / 25, stage), today
        )
        fresh = trials.figures(after, trials.traded(made.get("trades"))[1])
    capital = after.capital
    findings += [each for each in capital.findings if each.about != "inputs.trades"]
    result = Result(
        {name: capital.metrics[name] for name in ("own_funds", "scr")} | after.standard_errors,
        checks=capital.checks,
        warnings=findings,
        datasets={dataset.name: dataset for dataset in made.values()},
    )
    result |= effects.beside_today(today, after, inputs["assets"], made.get("trades"))
    result = results.result_of(points, chosen, fresh, levers, scoring) | result
    journal.close()
    return result


KIND = StudyKind(
    name="optimisation",
    description="Search for the allocation, hedges and profit sharing that serve an aim best",
    settings=OptimisationSettings,
    inputs={role: entry for role, entry in INPUTS.items() if role not in ("allocation", "trades")}
    | {
        "hedge_offers": INPUTS["derivatives"],
        "carbon_intensities": Input(intensities.KIND, required=False),
    },
    calculate=on_enough_scenarios(calculate),
    check=_check,
    tables=results.TABLES | effects.TABLES,
    headline=(
        *("solvency_ratio", "solvency_ratio_today", "solvency_ratio_se"),
        *("expected_return", "expected_return_today", "credited_rate", "credited_rate_today"),
        *("shareholder_value", "shareholder_value_today", "portfolio_turnover", "limits_breached"),
    ),
)
