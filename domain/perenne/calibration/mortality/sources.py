"""A mortality study's datasets, checked against one another and cut to its ages and years."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from perenne.calibration.mortality.climate.attribution import (
    Attribution,
    attributed_rows,
    attribution,
)
from perenne.calibration.mortality.climate.drivers import Drivers, heat_drivers, pollution_drivers
from perenne.calibration.mortality.climate.index import values_in
from perenne.calibration.mortality.history import (
    History,
    Integers,
    common_years,
    counted_history,
    history_from_probabilities,
)
from perenne.calibration.mortality.pathway import pathway_faults
from perenne.calibration.mortality.settings import MortalitySettings
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.settings import changed_keys
from perenne.messages import Message

_INDEX_KEYS = {
    "temperatures": ("stations", "max_missing_days"),
    "attributed_deaths": ("collinearity", "significance"),
}
"""Those that have no effect without an input."""


@dataclass(frozen=True, eq=False)
class Sources:
    """`counted` is false when the history comes from death probabilities."""

    history: History
    counted: bool
    drivers: Drivers | None
    attribution: Attribution | None
    warnings: list[str]


def gather_sources(settings: MortalitySettings, inputs: Mapping[str, Dataset]) -> Sources:
    if conflicts := list(_conflicts(settings, inputs)):
        raise InputError(*conflicts)
    counted = "deaths" in inputs
    attributed = inputs.get("attributed_deaths")
    drivers = None
    if "temperatures" in inputs:
        drivers = heat_drivers(inputs["temperatures"], settings.index, attributed is not None)
    elif "emissions" in inputs:
        drivers = pollution_drivers(inputs["emissions"], settings.index)

    tables = {role: inputs[role].table for role in ("deaths", "exposures") if counted}
    if not counted:
        table = inputs["death_probabilities"].table
        tables["death_probabilities"] = table.filter(territory=settings.territory)
    if attributed and drivers:
        tables["attributed_deaths"] = attributed_rows(attributed, drivers.cause, settings.sex)
    covered = {f"{inputs[role].name} ({role})": set(rows["year"]) for role, rows in tables.items()}
    if drivers:
        covered[drivers.source] = drivers.years
    years = common_years(covered, settings.years)

    warnings = []
    if drivers and not _has_year_before(drivers, years):
        warnings.append(
            Finding(
                "first_year_left_out",
                "note",
                "{year} is left out of the fit: the index needs the year before, and {source} "
                "does not give {before}.",
                about="years",
                year=years[0],
                source=drivers.source,
                before=years[0] - 1,
            )
        )
        years = years[1:]
    faults = Faults()
    with faults.gathering():
        if counted:
            history = counted_history(inputs["deaths"], inputs["exposures"], settings, years)
        else:
            history = history_from_probabilities(inputs["death_probabilities"], settings, years)
    with faults.gathering():
        if drivers:
            drivers.candidates(years)
    faults.raise_any()
    rates = None
    if attributed:
        if not counted and tables["attributed_deaths"]["metric"][0] == "number":
            cause = Message("must give rates, since death probabilities come without exposures")
            raise InputError(Fault(attributed.name, cause, column="metric"))
        rates = attribution(attributed.name, tables["attributed_deaths"], history)
    return Sources(history, counted, drivers, rates, warnings + _masked(history, settings))


def _has_year_before(drivers: Drivers, years: Integers) -> bool:
    before = values_in(drivers.table, years[:1] - 1, drivers.required or drivers.optional)
    return not (np.isnan(before).any() if drivers.required else np.isnan(before).all())


def _conflicts(settings: MortalitySettings, inputs: Mapping[str, Dataset]) -> Iterator[Fault]:
    probabilities = "death_probabilities" in inputs
    heat, pollution = "temperatures" in inputs, "emissions" in inputs
    causes = []
    for role in "deaths", "exposures":
        if (role in inputs) == probabilities:
            cause = Message(
                "give it or inputs.death_probabilities"
                if probabilities
                else "this input is required, unless you give inputs.death_probabilities"
            )
            causes.append((f"inputs.{role}", cause))
    if probabilities and settings.fit == "poisson":
        causes.append(
            (
                "fit",
                Message("poisson needs deaths and exposures; write fit = 'svd' with probabilities"),
            )
        )
    if heat and pollution:
        causes.append(
            ("inputs.emissions", Message("give it or temperatures: one study fits one cause"))
        )
    if "attributed_deaths" in inputs and not (heat or pollution):
        causes.append(
            ("inputs.attributed_deaths", Message("needs temperatures or emissions to explain it"))
        )
    if "temperature_projection" in inputs and not heat:
        causes.append(
            ("inputs.temperature_projection", Message("needs the past inputs.temperatures"))
        )
    if (settings.pathways or "pathways" in inputs) and not (
        heat or pollution or settings.vector_borne
    ):
        causes.append(
            ("pathways", Message("need temperatures, emissions or [vector_borne] to carry"))
        )
    if settings.territory != "metropolitan" and not probabilities:
        causes.append(
            ("territory", Message("chooses among inputs.death_probabilities, which is not given"))
        )
    for role, keys in _INDEX_KEYS.items():
        if (heat or pollution) and role not in inputs:
            causes += [
                (f"index.{key}", Message("needs inputs.{role}", role=role))
                for key in changed_keys(settings.index, keys)
            ]
    yield from (Fault("study", cause, column=key) for key, cause in causes)
    yield from pathway_faults(settings.pathways, inputs.get("pathways"))


def _masked(history: History, settings: MortalitySettings) -> list[str]:
    unexposed = int((history.exposures == 0).sum())
    deathless = int((history.deaths == 0).sum()) - unexposed
    warnings: list[str] = (
        [
            Finding(
                "cells_without_exposure",
                "note",
                "{count:# cell has|# cells have} no exposure and {count:is|are} masked.",
                about="inputs.exposures",
                count=unexposed,
            )
        ]
        if unexposed
        else []
    )
    if deathless and settings.fit == "svd":
        warnings.append(
            Finding(
                "cells_without_death",
                "note",
                "{deathless} cells have no death, and so no log rate: they are masked, which "
                'raises the fitted rates of their ages. fit = "poisson" uses them.',
                about="fit",
                deathless=deathless,
            )
        )
    return warnings
