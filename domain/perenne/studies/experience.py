"""The `experience` study: the laws of behaviour, mortality and crediting that the past supports."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import takewhile

import polars as pl

from perenne.calibration.experience import comparison, estimates, written
from perenne.calibration.experience.crediting import crediting_result
from perenne.calibration.experience.exposures import DEATH, cells_of
from perenne.calibration.experience.settings import POLICY_ROLES, ExperienceSettings
from perenne.calibration.experience.years import Observed, from_movements, from_policies
from perenne.company import assumptions as assumption_files
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.insurer import lapse_tables, policies
from perenne.formats.insurer.past import credited_rates, movements
from perenne.formats.mortality import mortality_tables
from perenne.formats.reading.tables import row_faults
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.euro_fund import on_own_table, unknown_names
from perenne.messages import Message
from perenne.portfolio.contracts.lapse_laws import LapseLaws, unknown_products
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import Product
from perenne.results import Progress, Result, gap_check
from perenne.studies.core.kinds import Input, StudyKind

col = pl.col
HIGHEST_FACTOR = 5.0
_BALANCE = 0.02
"""The fitted laws must give back the events observed, within this share of them."""


def calculate(
    settings: ExperienceSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    result, changes = Result(), dict[tuple[str, ...], float]()
    if "credited_rates" in inputs:
        result, weights = crediting_result(inputs["credited_rates"].table, settings.confidence)
        changes = {tuple(key.split(".")): value for key, value in weights.items()}
    if _fits_laws(inputs):
        laws, factors = _laws(settings, inputs, progress)
        result |= laws
        changes |= {
            ("products", name, "mortality_factor"): value for name, value in factors.items()
        }
    if changes and "assumptions" in inputs:
        given, name = inputs["assumptions"], "fitted_assumptions"
        document = copy.deepcopy(dict(given.document))
        for (*tables, key), value in changes.items():
            reduce(lambda table, inner: table.setdefault(inner, {}), tables, document)[key] = value
        fitted = replace(assumption_files.with_document(given, document, name), text="", notes=())
        result |= Result(datasets={name: fitted})
    return result


def _fits_laws(inputs: Mapping[str, Dataset]) -> bool:
    return "credited_rates" not in inputs or bool(inputs.keys() & {"movements", *POLICY_ROLES})


def _check(settings: ExperienceSettings, inputs: Mapping[str, Dataset]) -> None:
    if _fits_laws(inputs):
        _expectations(inputs)
        _observed(settings, inputs)


def _laws(
    settings: ExperienceSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> tuple[Result, dict[str, float]]:
    """With the mortality factors to write."""
    progress(0.0, "Following the contracts")
    products, tables, given = _expectations(inputs)
    observed = _observed(settings, inputs)
    progress(0.4, "Counting exposures")
    cells = cells_of(observed, settings.weights == "reserves", products, tables, given)
    if settings.weights == "reserves" and "lapse" not in cells["law"]:
        cause = Message("needs the reserves: give an amount on the rows of in_force")
        raise InputError(Fault("study", cause, column="weights", value=settings.weights))
    if cells.is_empty():
        raise InputError(Fault("study", Message("observes no contract as a year opens")))
    factors = comparison.mortality_factors(cells, settings.confidence).with_columns(
        written=(col("deaths") >= settings.least_events) & (col("factor") <= HIGHEST_FACTOR)
    )
    findings = [*observed.findings, *estimates.gaps_in_the_record(cells, observed.has_deaths)]
    findings += estimates.thin_data(cells, settings.least_events)
    result = Result(
        _metrics(observed, cells, factors),
        {
            "actual_and_expected": comparison.actual_and_expected(cells, settings.confidence),
            "mortality_factors": factors,
        },
        warnings=findings,
    )
    progress(0.7, "Smoothing the rates")
    if (rates := estimates.rate_table(cells, settings)) is not None:
        result |= _rates(rates, cells, given, settings)
    return result, dict(factors.filter("written").select("product", col("factor").round(4)).rows())


def _rates(
    rates: pl.DataFrame, cells: pl.DataFrame, given: LapseLaws, settings: ExperienceSettings
) -> Result:
    kept = rates.filter("written")
    findings = [*estimates.thin_bands(rates)]
    findings += comparison.uneven_years(estimates.with_fitted(cells, kept, settings))
    result = Result(tables={"experience_rates": rates}, warnings=findings)
    if kept.is_empty():
        return result
    sums = kept.group_by("law").agg(col("actual").sum(), fitted=col("rate").dot("exposure"))
    gap = float(sums.select((col("fitted") / col("actual") - 1).abs().max()).item())
    check = gap_check("laws_give_back_the_events", gap, _BALANCE)
    return result | Result(
        checks=[check], datasets={written.NAME: written.lapse_table(kept, given)}
    )


def _observed(settings: ExperienceSettings, inputs: Mapping[str, Dataset]) -> Observed:
    roles = list(takewhile(inputs.__contains__, POLICY_ROLES))
    if stray := [role for role in POLICY_ROLES[len(roles) :] if role in inputs]:
        cause = Message(
            "needs inputs.{role}: no year may be missing", role=POLICY_ROLES[len(roles)]
        )
        raise InputError(Fault("study", cause, column=f"inputs.{stray[0]}"))
    date, moves = settings.valuation_date, inputs.get("movements")
    if len(roles) > 1:
        return from_policies([inputs[role] for role in roles[: settings.years + 1]], moves, date)
    if moves is None:
        cause = Message(
            "needs inputs.movements, or inputs.policies and inputs.policies_1, or "
            "inputs.credited_rates"
        )
        raise InputError(Fault("study", cause, column="inputs"))
    return from_movements(moves, inputs.get("policies"), date, settings.years)


def _expectations(
    inputs: Mapping[str, Dataset],
) -> tuple[Mapping[str, Product], MortalityTables, LapseLaws]:
    """With no assumptions, each product is one of savings that expects no surrender."""
    records = [inputs[role] for role in ("movements", *POLICY_ROLES) if role in inputs]
    tables = MortalityTables(inputs["mortality"].table if "mortality" in inputs else None)
    given, table, faults = inputs.get("assumptions"), inputs.get("lapse_table"), Faults()
    names = {name for each in records for name in each.table["product"].unique().drop_nulls()}
    assumptions = FundAssumptions(products=dict.fromkeys(sorted(names), Product()))
    if given is not None:
        assumptions = assumption_files.assumptions_in(given)
        faults.extend(unknown_names(assumptions, tables, given.name))
    if mortality_tables.DEFAULT_NAME in tables.own:
        assumptions = on_own_table(assumptions)
    products = assumptions.products
    cause = Message(
        "is not a product of the assumptions; choose from {names}", names=list(products)
    )
    for each in records if names - set(products) else ():
        unknown = ~col("product").is_in(list(products))
        faults.extend(row_faults(each.table, each.name, unknown, "product", cause))
    if table is not None:
        faults.extend(unknown_products(table, products))
    faults.raise_any()
    return products, tables, LapseLaws.of(table, products)


def _metrics(observed: Observed, cells: pl.DataFrame, factors: pl.DataFrame) -> dict[str, float]:
    metrics = {
        "years_observed": float(len(observed.years)),
        "contract_years": sum(float(rows["count"].sum()) for rows in observed.years.values()),
    }
    names = {"lapse": "lapse_rate", "partial_surrender": "partial_surrender_rate"}
    for (law,), own in cells.filter(col("law") != DEATH).partition_by("law", as_dict=True).items():
        rate = float(own["actual"].sum()) / float(own["exposure"].sum())
        metrics[names.get(str(law), str(law))] = max(0.0, rate)
    if len(factors):
        metrics["mortality_factor"] = float(factors["deaths"].sum()) / float(
            factors["on_table"].sum()
        )
    return metrics


KIND = StudyKind(
    name="experience",
    description="Fit lapses, mortality and the crediting rule to the insurer's own past",
    settings=ExperienceSettings,
    inputs={
        "movements": Input(movements.KIND, required=False),
        **dict.fromkeys(POLICY_ROLES, Input(policies.KIND, required=False)),
        "credited_rates": Input(credited_rates.KIND, required=False),
        "assumptions": Input(assumption_files.KIND, required=False),
        "lapse_table": Input(lapse_tables.KIND, required=False),
        "mortality": Input(mortality_tables.KIND, required=False),
    },
    calculate=calculate,
    check=_check,
    tables={
        "experience_rates": "Exposure, crude and smoothed rates with intervals, by law and band",
        "actual_and_expected": "Events against the assumptions, by law, product and year",
        "mortality_factors": "Each product's deaths over those of its table, with an interval",
        "crediting_weights": "The settings fitted to past credited rates, with intervals",
        "crediting_fit": "Past credited rates beside those of the fitted rule, by year",
    },
    headline=(
        "contract_years",
        "lapse_rate",
        "partial_surrender_rate",
        "mortality_factor",
        "last_rate_weight",
        "market_rate_weight",
    ),
)
