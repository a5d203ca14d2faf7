"""A route: one case's years along one pathway, with the business plan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.climate.pathways.pathway import INDEX, Pathway, with_indices
from perenne.climate.pathways.variables import ISSUERS
from perenne.company.age import Year
from perenne.company.age.renewals import renewable
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.scenarios.calibrated import Generator
from perenne.messages import Message
from perenne.orsa import later_markets
from perenne.orsa.climate.cases import Case
from perenne.orsa.climate.generators import with_generator
from perenne.orsa.climate.pathways import PathwaySet
from perenne.orsa.climate.sector_losses import Shortfalls
from perenne.orsa.sales import Sales
from perenne.orsa.settings import PathSettings
from perenne.orsa.stages import PROPERTY, Stage, Step
from perenne.solvency.balance_sheet import outside_lines
from perenne.solvency.risks.default import default_losses


@dataclass(frozen=True, eq=False)
class Route:
    """`stops` are, by year, the steps that end on a date to value. One is that year's own step,
    unless the fund ages on the opening curve and meets the pathway's only there."""

    start: Stage
    steps: Mapping[int, Step]
    stops: Mapping[int, Step]


def opening_stage(case: Case, company: Company, market: Market) -> Stage:
    """Its dates are valued side by side, each on one thread."""
    brown = {label: case.brown_share(label) for label in case.members}
    return Stage(company, replace(market, threads=1), brown)


class Planner:
    """Lays out routes. Those that share their rates share their curves."""

    def __init__(
        self,
        settings: PathSettings,
        inputs: Mapping[str, Dataset],
        company: Company,
        pathways: PathwaySet,
    ) -> None:
        self._settings, self._pathways = settings, pathways
        self._markets: dict[bytes, list[Market]] = {}
        self._sales = Sales(settings.plan, inputs, company)
        self._known_lines: dict[object, pl.DataFrame] = {}
        self._renewed = _renewed(settings.plan.renewed, company)

    def route(self, case: Case, start: Stage, pathway: Pathway, years: Sequence[int]) -> Route:
        """`pathway` has its index."""
        key = pathway.rates.tobytes()
        if key not in self._markets:
            self._markets[key] = self._later_markets(start, pathway)
        baseline = with_indices(self._pathways.pathways[:1], case.index_weights)[0]
        shortfalls = list(_shortfalls(case, baseline, pathway))
        return self._route(case, start, pathway, years, self._markets[key], shortfalls)

    def drawn(self, case: Case, start: Stage, pathway: Pathway, years: Sequence[int]) -> Route:
        """One of thousands: its curves are not kept, nor is it compared with the baseline."""
        markets = self._later_markets(start, pathway)
        unfollowed = [None] * len(markets)
        return self._route(case, start, pathway, years, markets, unfollowed, self._known_lines)

    def _later_markets(self, start: Stage, pathway: Pathway) -> list[Market]:
        return later_markets.later_markets(
            self._settings, start.market, pathway.rates, pathway.name
        )

    def _route(
        self,
        case: Case,
        start: Stage,
        pathway: Pathway,
        years: Sequence[int],
        markets: list[Market],
        shortfalls: Sequence[Shortfalls | None],
        known_lines: dict[object, pl.DataFrame] | None = None,
    ) -> Route:
        settings, opening = self._settings, self._pathways.market.year
        markets = with_generator(markets, start.market, pathway.name)
        moves = zip(markets, *(pathway.spreads[k] for k in ("sovereign", "corporate")), strict=True)
        markets = [later_markets.on_wider_spreads(each, float(a), float(b)) for each, a, b in moves]
        adjustments = [start.company.solvency.symmetric_adjustment] * len(markets)
        if settings.later_symmetric_adjustment == "formula" and adjustments[0] is not None:
            prices = pathway.equities[INDEX] * (1 - self._pathways.market.dividend_yield)
            regimes = [market.regime for market in markets]
            adjustments = [*later_markets.symmetric_adjustments(adjustments[0], prices, regimes)]
        returns, widening = _returns(case, pathway), _widening(case, pathway)

        steps, stops, previous = {}, {}, start.market.basis.basic
        for passed, year in enumerate(range(opening + 1, max(years, default=opening) + 1)):
            sales, cost = self._sales.of(year)
            declared = start.company.solvency.own_funds.foreseeable_dividends * (passed == 0)
            passing = RealWorldYear(
                opening_curve=previous,
                closing_curve=markets[passed].basis.basic,
                equity_return=returns[INDEX][passed],
                property_return=returns[PROPERTY][passed],
                inflation=float(pathway.inflation[passed]),
                break_even=settings.scenarios.inflation.rate,
                sector_returns={label: returns[label][passed] for label in case.members if label},
                spread_changes={label: moves[passed] for label, moves in widening.items()},
                mortality=tuple(pathway.lasting_mortality[passed].tolist()),
                mortality_during=tuple(pathway.mortality[passed].tolist()),
                energy_classes={k: float(f[passed] - 1) for k, f in pathway.energy_classes.items()},
                new_business=sales,
                known_lines=known_lines,
                new_business_cost=cost,
                dividend=settings.plan.dividends.get(year, 0.0) + declared,
                default_losses=default_losses(start.market.regime),
            )
            step = steps[year] = Step(
                Year(passing, markets[passed], adjustments[passed], self._renewed),
                shortfalls[passed],
                settings.plan.constant_balance_sheet,
            )
            if settings.ageing_curve == "opening":
                still = replace(step.year, events=replace(passing, closing_curve=previous))
                steps[year] = replace(step, year=still)
            if year in years:
                stops[year] = step
            previous = steps[year].year.events.closing_curve
        return Route(start, steps, stops)


def _returns(case: Case, pathway: Pathway) -> dict[str, list[float]]:
    """By label, with the index and property."""
    factors = {label: pathway.mixed(case.weights(label)) for label in case.members}
    factors |= {INDEX: pathway.equities[INDEX], PROPERTY: pathway.real_estate}
    return {label: (factor - 1).tolist() for label, factor in factors.items()}


def _shortfalls(case: Case, baseline: Pathway, pathway: Pathway) -> Iterator[Shortfalls]:
    """Those of each year."""
    returns, widening = _returns(case, pathway), _widening(case, pathway)
    usual, usual_widening = _returns(case, baseline), _widening(case, baseline)
    for year in range(len(pathway.inflation)):
        short = {label: usual[label][year] - own[year] for label, own in returns.items()}
        wider = {label: own[year] - usual_widening[label][year] for label, own in widening.items()}
        yield Shortfalls(short, short.pop(PROPERTY), wider, _by_class(baseline, pathway, year))


def _by_class(baseline: Pathway, pathway: Pathway, year: int) -> dict[str, float]:
    """What the buildings of each energy class earn less than on the baseline."""
    usual, own = (
        {
            name: each.real_estate[year] * beyond[year]
            for name, beyond in each.energy_classes.items()
        }
        for each in (baseline, pathway)
    )
    return {name: float(usual[name] - own[name]) for name in own}


def _widening(case: Case, pathway: Pathway) -> dict[str, list[float]]:
    """Each year's change in spreads, by label and by kind of issuer."""
    codes = {issuer: issuer for issuer in ISSUERS} | dict(case.codes)
    return {label: np.diff(pathway.spreads[c], prepend=0.0).tolist() for label, c in codes.items()}


def _renewed(names: Sequence[str], company: Company) -> dict[str, int]:
    terms = renewable(company)
    cause = Message("is no debt, treaty, protection product or other business of the assumptions")
    if unknown := [name for name in names if name not in terms]:
        raise InputError(*(Fault("study", cause, None, "plan.renewed", name) for name in unknown))
    return {name: terms[name] for name in names}


def route_findings(settings: PathSettings, company: Company, market: Market) -> Iterator[Finding]:
    """What stays as it opens, where that matters to this insurer."""
    solvency = company.solvency
    if outside_lines(solvency) or any(solvency.charges.given().values()) or solvency.capital_add_on:
        yield Finding(
            "outside_items_frozen",
            "note",
            "What [solvency] gives by its amount alone (counterparties, liabilities, other assets "
            "and supplied charges) keeps that amount at every date. What is described under "
            "[debts], [treaties] or [other_business] runs off, or is renewed.",
            about="assumptions.solvency",
        )
    if str(settings.regime) == "2026":
        yield Finding(
            "regime_frozen",
            "note",
            "regime = 2026 keeps the 2026 rules at every date, although they end in January 2027.",
            about="regime",
        )
    if market.supplied is not None and Generator.of(market.supplied) is None:
        yield Finding(
            "supplied_scenarios_open_only",
            "note",
            "The supplied scenarios serve the opening date alone. Later dates draw theirs from "
            "[scenarios], so the first year's change includes a change of generator.",
            about="inputs.scenarios",
        )
