"""A mortality study's datasets, checked against one another and cut to its ages and years."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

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
from perenne.formats.climate.emissions import POLLUTANTS
from perenne.formats.settings import changed_keys
from perenne.messages import Message

_INDEX_KEYS = {
    "temperatures": ("stations", "max_missing_days"),
    "attributed_deaths": ("collinearity", "significance"),
}
"""Those that have no effect without an input."""


@dataclass(frozen=True, eq=False)
class Sources:
    """`counted` is false when the history comes from death probabilities.

    `causes` are heat, pollution or both, in that order, each with its attributed deaths.
    """

    history: History
    counted: bool
    causes: list[tuple[Drivers, Attribution | None]]
    warnings: list[str]


def gather_sources(settings: MortalitySettings, inputs: Mapping[str, Dataset]) -> Sources:
    if conflicts := list(_conflicts(settings, inputs)):
        raise InputError(*conflicts)
    counted = "deaths" in inputs
    attributed = inputs.get("attributed_deaths")
    causes = _drivers(settings, inputs)

    tables = {role: inputs[role].table for role in ("deaths", "exposures") if counted}
    if not counted:
        table = inputs["death_probabilities"].table
        tables["death_probabilities"] = table.filter(territory=settings.territory)
    covered = {f"{inputs[role].name} ({role})": set(rows["year"]) for role, rows in tables.items()}
    burdens = {}
    for drivers in causes:
        if attributed:
            rows = burdens[drivers.cause] = attributed_rows(attributed, drivers.cause, settings.sex)
            name = f"{attributed.name} (attributed_deaths)"
            covered[name] = set(rows["year"]) & covered.get(name, set(rows["year"]))
        covered[drivers.source] = drivers.years & covered.get(drivers.source, drivers.years)
    years = common_years(covered, settings.years)

    warnings = []
    if late := [drivers for drivers in causes if not _has_year_before(drivers, years)]:
        warnings.append(
            Finding(
                "first_year_left_out",
                "note",
                "{year} is left out of the fit: the index needs the year before, and {source} "
                "does not give {before}.",
                about="years",
                year=years[0],
                source=late[0].source,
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
    for drivers in causes:
        with faults.gathering():
            drivers.candidates(years)
    faults.raise_any()
    rates = {}
    for risk, rows in burdens.items():
        assert attributed is not None
        if not counted and rows["metric"][0] == "number":
            cause = Message("must give rates, since death probabilities come without exposures")
            raise InputError(Fault(attributed.name, cause, column="metric"))
        rates[risk] = attribution(attributed.name, rows, history)
    paired = [(drivers, rates.get(drivers.cause)) for drivers in causes]
    return Sources(history, counted, paired, warnings + _masked(history, settings))


def _drivers(settings: MortalitySettings, inputs: Mapping[str, Dataset]) -> list[Drivers]:
    """With both causes, each takes its own among `index.variables`."""
    heat = pollution = settings.index
    if "temperatures" in inputs and "emissions" in inputs:
        names = heat.variables
        heat = replace(heat, variables=tuple(n for n in names if n not in POLLUTANTS))
        pollution = replace(pollution, variables=tuple(n for n in names if n in POLLUTANTS))
    found = []
    if "temperatures" in inputs:
        found.append(heat_drivers(inputs["temperatures"], heat, "attributed_deaths" in inputs))
    if "emissions" in inputs:
        found.append(pollution_drivers(inputs["emissions"], pollution))
    return found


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
    climate = settings.climate
    if heat and pollution and (climate.calibration == "literal" or climate.variant == "M3-V1"):
        cause = Message("the literal calibration and variant M3-V1 fit one cause at a time")
        causes.append(("inputs.emissions", cause))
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
