"""A fitted model: Lee-Carter alone, or with a climate term."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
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
from perenne.calibration.mortality.sources import Sources

BENCHMARK, CLIMATE = "lee_carter", "climate"

LAST_AGE = 120
_SLOPE_AGES = 20
_MOST_SWEEPS = 200


@dataclass(frozen=True, eq=False)
class ClimateTerm:
    """`values` are the index's (years, variables), from the year before the history."""

    index: Index
    values: Floats
    evidence: Evidence
    response: Response

    @property
    def effect(self) -> Floats:
        """The index after harvesting, in each year of the history."""
        return self.response.effect(self.evidence.index)

    def d(self, ages: Integers) -> Floats:
        return by_age(self.evidence, self.response.d, ages)


@dataclass(frozen=True, eq=False)
class Model:
    """ln mu(x, t) = a(x) + b(x) k(t) + d(x) effect(t). Without a climate term, d is 0.

    With both causes, `climate` is the term for heat, and `pollution` a second one of that form.
    """

    history: History
    lee_carter: LeeCarter
    climate: ClimateTerm | None = None
    pollution: ClimateTerm | None = None

    @property
    def terms(self) -> list[ClimateTerm]:
        return [term for term in (self.climate, self.pollution) if term]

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
        return self.climate.d(self.ages) if self.climate else np.zeros(len(self.ages))

    @property
    def effect(self) -> Floats:
        """The index after harvesting, in each year of the history."""
        return self.climate.effect if self.climate else np.zeros(len(self.history.years))

    @property
    def fitted(self) -> Floats:
        """Log rates on the history's (ages, years)."""
        effects = (term.effect for term in self.terms)
        return self.log_rates(self.lee_carter.k, *effects)[: len(self.history.ages)]

    def log_rates(self, k: Floats, *effects: Floats) -> Floats:
        """(ages, years), for any path of k and of each term's effect."""
        rates: Floats = self.a[:, None] + np.outer(self.b, k)
        for term, effect in zip(self.terms, effects, strict=True):
            rates = rates + np.outer(term.d(self.ages), effect)
        return rates


def fit_models(
    sources: Sources, settings: MortalitySettings, years: slice = slice(None)
) -> dict[str, Model]:
    history = sources.history.during(years)
    models = {BENCHMARK: fit_benchmark(history, settings)}
    causes = [(drivers, rates and rates.during(years)) for drivers, rates in sources.causes]
    if len(causes) == 1:
        models[CLIMATE] = fit_climate(history, *causes[0], settings)
    elif causes:
        models[CLIMATE] = fit_together(history, causes, settings)
    return models


def fit_benchmark(history: History, settings: MortalitySettings) -> Model:
    return Model(history, fit_lee_carter(history, settings.fit))


def fit_climate(
    history: History, drivers: Drivers, attribution: Attribution | None, settings: MortalitySettings
) -> Model:
    """Build the index, estimate the response, then fit Lee-Carter to what the index leaves."""
    return _with_terms(history, [_term(history, drivers, attribution, settings)], settings)


def fit_together(
    history: History,
    causes: Sequence[tuple[Drivers, Attribution | None]],
    settings: MortalitySettings,
) -> Model:
    """Heat, then pollution. Each is estimated in turn on what the other leaves, which converges
    on their joint least squares. A term's evidence ends net of the other's effect."""
    alone = [_term(history, *cause, settings) for cause in causes]
    terms = list(alone)
    for _ in range(_MOST_SWEEPS):
        before = [term.response.d for term in terms]
        for own, other in (0, 1), (1, 0):
            evidence, known = alone[own].evidence, terms[other]
            explained = np.outer(known.response.d[evidence.group_of], known.effect)
            evidence = replace(evidence, log_rates=evidence.log_rates - explained)
            response = estimate(evidence, alone[own].index)
            terms[own] = replace(alone[own], evidence=evidence, response=response)
        if np.allclose(before, [term.response.d for term in terms], rtol=0, atol=1e-12):
            break
    return _with_terms(history, terms, settings)


def _with_terms(history: History, terms: list[ClimateTerm], settings: MortalitySettings) -> Model:
    offset = np.sum([np.outer(term.d(history.ages), term.effect) for term in terms], axis=0)
    return Model(history, fit_lee_carter(history, settings.fit, offset), *terms)


def _term(
    history: History, drivers: Drivers, attribution: Attribution | None, settings: MortalitySettings
) -> ClimateTerm:
    years = np.append(history.years[0] - 1, history.years)
    names = drivers.candidates(years)
    candidates = dict(zip(names, values_in(drivers.table, history.years, names).T, strict=True))
    target = attribution.overall if attribution else None
    index = build_index(drivers.source, candidates, target, settings.index)
    values = values_in(drivers.table, years, index.variables)
    evidence = gather_evidence(history, index.of(values), attribution, settings.climate)
    return ClimateTerm(index, values, evidence, estimate(evidence, index))
