"""A fitted model's random departures from its central path, for a stochastic ORSA."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from msgspec.structs import asdict

from perenne.arrays import Floats
from perenne.calibration.mortality.model import fit_models
from perenne.calibration.mortality.projection import Process
from perenne.calibration.mortality.settings import (
    Age,
    ClimateSettings,
    Fit,
    IndexSettings,
    MortalitySettings,
    Year,
)
from perenne.calibration.mortality.sources import gather_sources
from perenne.datasets import Dataset
from perenne.errors import InputError
from perenne.formats.settings import Settings, doc
from perenne.portfolio.contracts.mortality import AGES

ROLES = (
    *("deaths", "exposures", "death_probabilities"),
    *("temperatures", "emissions", "attributed_deaths"),
)
KEY = "mortality_model"


class MortalityModel(Settings, frozen=True, kw_only=True):
    """With a history of deaths: the model that the mortality study fits, with the same keys."""

    ages: Annotated[
        tuple[Age, Age] | None, doc("First and last age; by default all those up to 100")
    ] = None
    years: Annotated[
        tuple[Year, Year] | None, doc("First and last year; by default the inputs' last 30")
    ] = None
    fit: Annotated[Fit, doc("Poisson likelihood, or singular values")] = "poisson"
    index: IndexSettings = IndexSettings()
    climate: ClimateSettings = ClimateSettings()

    def __post_init__(self) -> None:
        self.as_study()

    def as_study(self) -> MortalitySettings:
        return MortalitySettings(**asdict(self))


class Surprises:
    """A surprise in k lasts. One in a climate index passes, with its harvesting, unless the index
    is a random walk. The climate's trend is no surprise: a pathway carries it."""

    def __init__(self, process: Process, warnings: list[str]) -> None:
        model, self._process, self.warnings = process.model, process, warnings
        loadings = (model.b, *(term.d(model.ages) for term in model.terms))
        self._loadings = np.array([np.interp(range(AGES), model.ages, each) for each in loadings])

    def drawn(self, years: int, count: int, seed: int) -> Floats:
        """(count, years, 2, ages): what is added to log death rates in each year, and the part of
        it that is expected to stay."""
        process = self._process
        k, variables = process.simulate(years, count, seed)
        level = k - process.k(years)[:, None]
        factors = [[level, level]]
        indices = process.indices(variables), process.indices(process.variables(years))
        for term, drawn, central in zip(process.model.terms, *indices, strict=True):
            surprise, response = drawn - central[:, None], term.response
            lasting = process.persistence * (response.u + response.v) * surprise
            factors.append([response.effect(np.insert(surprise, 0, 0.0, axis=0)), lasting])
        logs: Floats = np.einsum("fpyc,fa->cypa", np.array(factors), self._loadings)
        return logs


def fitted_surprises(settings: MortalityModel, inputs: Mapping[str, Dataset]) -> Surprises | None:
    """None if neither the inputs nor the settings speak of a history."""
    own, study = {role: inputs[role] for role in ROLES if role in inputs}, settings.as_study()
    if not own and settings == MortalityModel():
        return None
    try:
        sources = gather_sources(study, own)
        *_, model = fit_models(sources, study).values()
    except InputError as error:
        raise InputError(
            *(
                replace(fault, column=f"{KEY}.{fault.key}")
                if (fault.key or "").partition(".")[0] in settings.__struct_fields__
                else fault
                for fault in error.faults
            )
        ) from error
    return Surprises(Process.of(model, study.climate.dynamics), sources.warnings)
