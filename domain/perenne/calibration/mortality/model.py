"""A fitted model: Lee-Carter alone, or with a climate term."""

from dataclasses import dataclass

import numpy as np

from perenne.calibration.mortality.climate.attribution import Attribution
from perenne.calibration.mortality.climate.drivers import Drivers
from perenne.calibration.mortality.climate.index import Index, build_index, values_in
from perenne.calibration.mortality.climate.sensitivities import (
    Evidence,
    Response,
    by_age,
    estimate,
    gather_evidence,
)
from perenne.calibration.mortality.history import History, Integers
from perenne.calibration.mortality.lee_carter import LeeCarter, fit_lee_carter
from perenne.calibration.mortality.settings import MortalitySettings
from perenne.market.curve import Floats

BENCHMARK, CLIMATE = "lee_carter", "climate"

LAST_AGE = 120
_SLOPE_AGES = 20


@dataclass(frozen=True, eq=False)
class ClimateTerm:
    """`values` are the index's (years, variables), from the year before the history."""

    index: Index
    values: Floats
    evidence: Evidence
    response: Response


@dataclass(frozen=True, eq=False)
class Model:
    """ln mu(x, t) = a(x) + b(x) k(t) + d(x) effect(t). Without a climate term, d is 0."""

    history: History
    lee_carter: LeeCarter
    climate: ClimateTerm | None = None

    @property
    def ages(self) -> Integers:
        """From the history's first age to `LAST_AGE`."""
        return np.arange(self.history.ages[0], LAST_AGE + 1)

    @property
    def a(self) -> Floats:
        """Beyond the history's ages, the last year's rates go on along a Gompertz line."""
        fit = self.lee_carter
        latest = (fit.a + fit.b * fit.k[-1])[-_SLOPE_AGES:]
        slope = max(np.polyfit(np.arange(len(latest)), latest, 1)[0], 0.0)
        beyond = np.arange(1, LAST_AGE - self.history.ages[-1] + 1)
        return np.append(fit.a, fit.a[-1] + slope * beyond)

    @property
    def b(self) -> Floats:
        return np.pad(self.lee_carter.b, (0, LAST_AGE - self.history.ages[-1]), "edge")

    @property
    def d(self) -> Floats:
        if self.climate is None:
            return np.zeros(len(self.ages))
        return by_age(self.climate.evidence, self.climate.response.d, self.ages)

    @property
    def effect(self) -> Floats:
        """The index after harvesting, in each year of the history."""
        if self.climate is None:
            return np.zeros(len(self.history.years))
        return self.climate.response.effect(self.climate.index.of(self.climate.values))

    @property
    def fitted(self) -> Floats:
        """Log rates on the history's (ages, years)."""
        return self.log_rates(self.lee_carter.k, self.effect)[: len(self.history.ages)]

    def log_rates(self, k: Floats, effect: Floats) -> Floats:
        """(ages, years), for any path of k and of the index's effect."""
        return self.a[:, None] + np.outer(self.b, k) + np.outer(self.d, effect)


def fit_benchmark(history: History, settings: MortalitySettings) -> Model:
    return Model(history, fit_lee_carter(history, settings.fit))


def fit_climate(
    history: History, drivers: Drivers, attribution: Attribution | None, settings: MortalitySettings
) -> Model:
    """Build the index, estimate the response, then fit Lee-Carter to what the index leaves."""
    years = np.append(history.years[0] - 1, history.years)
    names = drivers.candidates(years)
    candidates = dict(zip(names, values_in(drivers.table, history.years, names).T, strict=True))
    target = attribution.overall if attribution else None
    index = build_index(drivers.source, candidates, target, settings.index)
    values = values_in(drivers.table, years, index.variables)
    evidence = gather_evidence(history, index.of(values), attribution, settings.climate)
    response = estimate(evidence, index)
    offset = np.outer(by_age(evidence, response.d, history.ages), response.effect(evidence.index))
    lee_carter = fit_lee_carter(history, settings.fit, offset)
    return Model(history, lee_carter, ClimateTerm(index, values, evidence, response))
