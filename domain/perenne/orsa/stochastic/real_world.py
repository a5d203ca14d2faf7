"""The real-world generator: the valuation's own models, drawn around a pathway.

The pathway carries the risk premia. Each path has streams of its own, so it depends on the seed and
its number alone: not on the horizon, the number of paths or the other risks' volatilities.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.climate.pathways.filling import MATURITIES
from perenne.climate.sectors import group_of, sectors
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.findings import Finding
from perenne.formats.insurer.assets.holding_columns import IS_CORPORATE_BOND
from perenne.market.scenarios.calibrated import Generator
from perenne.market.scenarios.credit import affine_terms, factor_paths
from perenne.market.scenarios.generator import LEAST_CREDIT_VOLATILITY, rate_model
from perenne.market.scenarios.scenario_settings import (
    CREDIT_CLASSES,
    CreditSettings,
    ScenarioSettings,
    by_year,
)
from perenne.market.statistics.correlation import cholesky
from perenne.orsa.climate.cases import Case
from perenne.orsa.settings import LONGEST
from perenne.orsa.stochastic.deviations import Deviations
from perenne.orsa.stochastic.settings import RealWorldSettings, StochasticSettings
from perenne.portfolio.contracts.mortality import AGES

USUAL_SECTOR_VOLATILITY = USUAL_SPREAD_VOLATILITY = 0.1
SPREAD_TERM = 5
"""Every spread moves as the credit model's does at this term."""
_MAIN, _SECTORS, _MORTALITY = range(3)
_EQUITY, _RATE, _PROPERTY, _PRICES, _SECOND_RATE, _CREDIT, _SECOND_CREDIT, _LAPSE = _SHOCKS = range(
    8
)
_UNRATED, _GRID, _MORTALITY_DRAWS = 3, 200, 10_000


class Mortality(Protocol):
    def drawn(self, years: int, count: int, seed: int) -> Floats:
        """(count, years, 2, ages): deviations of mortality, as in `Deviations`."""


@dataclass(frozen=True)
class _Walk:
    """The same at every age."""

    lasting: float
    passing: float

    def drawn(self, years: int, count: int, seed: int) -> Floats:
        steps, own = np.random.default_rng(seed).standard_normal((2, count, years))
        level = self.lasting * steps.cumsum(axis=1)
        both = np.stack([level + self.passing * own, level], axis=2)
        return np.broadcast_to(both[..., None], (count, years, 2, AGES))


def _either(own: float | None, usual: float) -> float:
    return usual if own is None else own


class RealWorld:
    """`fitted` is a model of mortality, in place of the settings' two volatilities."""

    def __init__(
        self,
        settings: StochasticSettings,
        case: Case,
        company: Company,
        market: Market,
        pathway: str,
        fitted: Mortality | None,
    ) -> None:
        given, years = settings.real_world, settings.horizon - company.date.year
        generator = market.drawn_by
        yearly = [generator.along(pathway, year) for year in range(years)]
        usual = rates = generator.settings
        if given.rate_volatility is not None:
            hull_white = changed(usual.hull_white, volatility=given.rate_volatility)
            rates = changed(usual, model="hull_white", hull_white=hull_white)
        self._given, self._seed, self._multiple = given, settings.seed, given.volatility_multiple
        self._rates = rate_model(market.basis.basic, rates)
        self._correlating = cholesky(usual.correlation_matrix())
        index = [by_year(each.settings.equity.volatility, 1)[0] for each in yearly]
        self._index = self._multiple * np.array(
            [_either(given.equity_volatility, each) for each in index]
        )
        self._sectors = [
            self._multiple * _sector_loadings(given, each, case, float(own))
            for each, own in zip(yearly, index, strict=True)
        ]
        self._property = self._multiple * _either(
            given.property_volatility, usual.property.volatility
        )
        self._prices = self._multiple * _either(
            given.inflation_volatility, usual.inflation.volatility
        )
        spreads = _either(
            given.spread_volatility, usual.credit.volatility or USUAL_SPREAD_VOLATILITY
        )
        self._credit = changed(usual.credit, volatility=spreads)
        self._spread_loading = self._multiple * _spread_loading(self._credit, company)
        walk = _Walk(given.mortality_volatility, given.passing_mortality_volatility)
        self._mortality = fitted or walk
        self.findings = list(_findings(given, generator, fitted is not None))

    def drawn(self, number: int, years: int) -> Deviations:
        main, own, deaths = (
            np.random.default_rng([self._seed, number, stream])
            for stream in (_MAIN, _SECTORS, _MORTALITY)
        )
        shocks = main.standard_normal((years, len(_SHOCKS))).T
        shocks[:_SECOND_RATE] = self._correlating @ shocks[:_SECOND_RATE]
        link = self._given.spread_equity_correlation
        shocks[_CREDIT] = link * shocks[_EQUITY] + np.sqrt(1 - link**2) * shocks[_CREDIT]
        by_sector = [
            loadings @ np.append(shock, own.standard_normal(loadings.shape[1] - 1))
            - (loadings**2).sum(axis=1) / 2
            for loadings, shock in zip(self._sectors[:years], shocks[_EQUITY], strict=True)
        ]
        index = _lognormal(self._index[:years], shocks[_EQUITY])
        spreads = self._spreads(shocks[[_CREDIT, _SECOND_CREDIT], :, None])[:, 0]
        mortality = self._mortality.drawn(LONGEST, 1, int(deaths.integers(2**62)))[0, :years]
        return {
            "rates": self._rate_moves(shocks[[_RATE, _SECOND_RATE]]),
            "equities": np.column_stack([index, by_sector]),
            "property": _lognormal(self._property, shocks[_PROPERTY]),
            "corporate_spreads": spreads,
            "sovereign_spreads": self._given.sovereign_multiple * spreads,
            "inflation": _lognormal(self._prices, shocks[_PRICES]),
            "lapses": self._multiple * self._given.lapse_volatility * shocks[_LAPSE].cumsum(),
            "mortality": self._multiple * mortality,
        }

    def extremes(self, probability: float) -> Deviations:
        """One year in which each risk stands at this quantile of its own law. All sectors move
        as the index does, and rates as the ten-year one leads them to."""
        shock = np.array([NormalDist().inv_cdf(probability)])
        grid = [NormalDist().inv_cdf((point + 0.5) / _GRID) for point in range(_GRID)]
        spreads = self._spreads(np.reshape(np.meshgrid(grid, grid), (2, 1, -1)))
        spread = np.quantile(spreads, probability, axis=1)
        deaths = self._mortality.drawn(1, _MORTALITY_DRAWS, self._seed)
        return {
            "rates": self._rate_moves(np.array([shock, [0.0]])),
            "equities": np.tile(_lognormal(self._index[0], shock), (1, 1 + len(sectors()))),
            "property": _lognormal(self._property, shock),
            "corporate_spreads": spread,
            "sovereign_spreads": self._given.sovereign_multiple * spread,
            "inflation": _lognormal(self._prices, shock),
            "lapses": self._multiple * self._given.lapse_volatility * shock,
            "mortality": self._multiple * np.quantile(deaths, probability, axis=0),
        }

    def _rate_moves(self, shocks: Floats) -> Floats:
        """(years, maturities): the model's spot rates, less those that it has with no shock."""
        own = shocks[: self._rates.factors]
        _, prices = self._rates.simulate(np.stack([own, 0 * own], axis=2), 1, MATURITIES)
        spots = prices[1:] ** (-1 / np.arange(1.0, MATURITIES + 1))
        moves: Floats = self._multiple * (spots[:, 0] - spots[:, 1])
        return moves

    def _spreads(self, normals: Floats) -> Floats:
        """(years, paths): from the credit factor less its mean."""
        credit = self._credit
        if not self._spread_loading:
            return np.zeros(normals.shape[1:])
        left = np.exp(-credit.mean_reversion * np.arange(1.0, normals.shape[1] + 1))
        mean = credit.level + (credit.opening - credit.level) * left
        return self._spread_loading * (factor_paths(credit, normals)[1:] - mean[:, None])


def _lognormal(volatility: Floats | float, shocks: Floats) -> Floats:
    """The logarithm of a factor whose mean is one."""
    return volatility * (shocks - volatility / 2)


def _sector_loadings(
    given: RealWorldSettings, generator: Generator, case: Case, usual_index: float
) -> Floats:
    """(22, 1 + shocks): on the index's shock, then on independent ones. A sector that a
    calibrated model does not cover follows the index, as it does in a valuation."""
    index, model, count = _either(given.equity_volatility, usual_index), generator.sectors, 22
    if model is None or given.sector_volatility is not None:
        own = _either(given.sector_volatility, USUAL_SECTOR_VOLATILITY)
        return np.column_stack([np.full(count, index), own * np.eye(count)])
    common, apart = model.loadings(0)
    fitted = np.column_stack([common * (index / usual_index if usual_index else 1.0), apart])
    loadings = np.zeros((count, fitted.shape[1]))
    loadings[:, 0] = index
    for row, code in enumerate(sectors()):
        held = [label for label in case.members if case.codes.get(label) == code]
        groups = (group_of(label, model.names) for label in (*held, code))
        if group := next(filter(None, groups), None):
            loadings[row] = fitted[model.names.index(group)]
    return loadings


def _spread_loading(credit: CreditSettings, company: Company) -> float:
    """On the credit factor: the mean over the corporate bonds held, by market value."""
    if credit.volatility < LEAST_CREDIT_VOLATILITY:
        return 0.0
    classes = np.array([getattr(credit.loadings, name) for name in CREDIT_CLASSES[1:]])
    by_step = affine_terms(credit, classes, SPREAD_TERM)[1][:, SPREAD_TERM] / SPREAD_TERM
    bonds = company.holdings.filter(IS_CORPORATE_BOND, pl.col("market_value") > 0)
    if bonds.is_empty():
        return float(by_step[_UNRATED])
    steps = bonds["credit_step"].fill_null(_UNRATED).clip(0, len(classes) - 1).to_numpy()
    return float(np.average(by_step[steps], weights=bonds["market_value"].to_numpy()))


def _findings(given: RealWorldSettings, generator: Generator, fitted: bool) -> Iterator[Finding]:
    scenarios, usual, plain = generator.settings, RealWorldSettings(), ScenarioSettings()
    model = scenarios.model
    has_no_source = {
        "rate_volatility": getattr(scenarios, model) == getattr(plain, model),
        "equity_volatility": scenarios.equity.volatility == plain.equity.volatility,
        "sector_volatility": generator.sectors is None,
        "property_volatility": scenarios.property == plain.property,
        "inflation_volatility": scenarios.inflation.volatility == plain.inflation.volatility,
        "spread_volatility": not scenarios.credit.volatility,
        "sovereign_multiple": given.spread_volatility != 0,
        "lapse_volatility": True,
        "mortality_volatility": not fitted,
        "passing_mortality_volatility": not fitted,
    }
    keys = [
        key
        for key, lacks in has_no_source.items()
        if lacks and getattr(given, key) == getattr(usual, key)
    ]
    if keys and given.volatility_multiple:
        yield Finding(
            "real_world_not_calibrated",
            "serious",
            "In [real_world], {keys:and} {count:has its default, which is|have their defaults, "
            "which are} not calibrated. Every probability and loss here depends on that choice.",
            about="real_world",
            keys=keys,
            count=len(keys),
        )
