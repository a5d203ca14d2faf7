"""A route: one case's years along one pathway, with the business plan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.climate.pathways.pathway import INDEX, Pathway, with_indices
from perenne.climate.pathways.variables import ISSUERS
from perenne.company.age import Year
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.reading.tables import row_faults
from perenne.fund.membership import FUND_OF_ROW, SHAREHOLDERS
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.scenarios.calibrated import Generator
from perenne.messages import Message
from perenne.orsa import later_markets
from perenne.orsa.cases import Case
from perenne.orsa.generators import with_generator
from perenne.orsa.pathways import PathwaySet
from perenne.orsa.sector_losses import Shortfalls
from perenne.orsa.settings import PathSettings
from perenne.orsa.stages import PROPERTY, Stage, Step
from perenne.portfolio.contracts.lines import SIZES, policy_lines
from perenne.solvency.balance_sheet import outside_lines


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
        self._sales = _yearly_sales(inputs.get("new_business"), company)
        if self._sales is None and (settings.plan.volumes or settings.plan.acquisition_cost):
            cause = Message("is required by plan.volumes and plan.acquisition_cost")
            raise InputError(Fault("study", cause, column="inputs.new_business"))

    def route(self, case: Case, start: Stage, pathway: Pathway, years: Sequence[int]) -> Route:
        """`pathway` has its index."""
        settings, opening = self._settings, self._pathways.market.year
        key = pathway.rates.tobytes()
        if key not in self._markets:
            self._markets[key] = later_markets.later_markets(
                settings, start.market, pathway.rates, pathway.name
            )
        markets = with_generator(self._markets[key], start.market, pathway.name)
        adjustments = [start.company.solvency.symmetric_adjustment] * len(markets)
        if settings.later_symmetric_adjustment == "formula" and adjustments[0] is not None:
            prices = pathway.equities[INDEX] * (1 - self._pathways.market.dividend_yield)
            regimes = [market.regime for market in markets]
            adjustments = [*later_markets.symmetric_adjustments(adjustments[0], prices, regimes)]
        returns = _returns(case, pathway)
        baseline = with_indices(self._pathways.pathways[:1], case.index_weights)[0]
        usual, usual_widening = _returns(case, baseline), _widening(case, baseline)
        widening = _widening(case, pathway)

        steps, stops, previous = {}, {}, start.market.basis.basic
        for passed, year in enumerate(range(opening + 1, max(years, default=opening) + 1)):
            sales, cost = self._sales_in(year)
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
                new_business_cost=cost,
                dividend=settings.plan.dividends.get(year, 0.0) + declared,
            )
            short = {label: usual[label][passed] - own[passed] for label, own in returns.items()}
            wider = {
                label: own[passed] - usual_widening[label][passed]
                for label, own in widening.items()
            }
            shortfalls = Shortfalls(
                short, short.pop(PROPERTY), wider, _by_class(baseline, pathway, passed)
            )
            step = steps[year] = Step(
                Year(passing, markets[passed], adjustments[passed]), shortfalls
            )
            if settings.ageing_curve == "opening":
                still = replace(step.year, events=replace(passing, closing_curve=previous))
                steps[year] = replace(step, year=still)
            if year in years:
                stops[year] = step
            previous = steps[year].year.events.closing_curve
        return Route(start, steps, stops)

    def _sales_in(self, year: int) -> tuple[pl.DataFrame | None, float]:
        """The contracts written in a year, and what they cost to acquire."""
        plan = self._settings.plan
        years = sorted(plan.volumes)
        volume = float(np.interp(year, years, [plan.volumes[y] for y in years])) if years else 1.0
        if self._sales is None or not volume:
            return None, 0.0
        sales = self._sales.with_columns(pl.col(SIZES) * volume, pl.col("policy_id") + f" ({year})")
        reserves = float(sales.select("euro_reserve", "unit_linked_reserve").to_numpy().sum())
        return sales, plan.acquisition_cost * reserves


def _returns(case: Case, pathway: Pathway) -> dict[str, list[float]]:
    """By label, with the index and property."""
    factors = {label: pathway.mixed(case.weights(label)) for label in case.members}
    factors |= {INDEX: pathway.equities[INDEX], PROPERTY: pathway.real_estate}
    return {label: (factor - 1).tolist() for label, factor in factors.items()}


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


def _yearly_sales(sales: Dataset | None, company: Company) -> pl.DataFrame | None:
    """Each year's buyers have the ages that the file's have at the opening date."""
    if sales is None:
        return None
    fund, assumptions = company.main_fund, company.main_fund.assumptions
    names = [name for name in company.funds if name != SHAREHOLDERS]
    cause = Message("is not a fund of this company; choose from {names}", names=names)
    rows = sales.table.with_columns(euro_fund=FUND_OF_ROW)
    if faults := row_faults(
        rows, sales.name, ~pl.col("euro_fund").is_in(names), "euro_fund", cause
    ):
        raise InputError(*faults)
    fresh = sales.table.with_columns(
        seniority=pl.lit(0, pl.Int64), issue_date=pl.lit(None, pl.Date)
    )
    products, funds = assumptions.products, assumptions.unit_linked_funds
    lines = policy_lines(replace(sales, table=fresh), products, funds, fund.tables, fund.date)
    return fresh.with_columns(age=lines["age"], birth_date=pl.lit(None, pl.Date))


def route_findings(settings: PathSettings, company: Company, market: Market) -> Iterator[Finding]:
    """What stays as it opens, where that matters to this insurer."""
    solvency = company.solvency
    if outside_lines(solvency) or any(solvency.charges.given().values()) or solvency.capital_add_on:
        yield Finding(
            "outside_items_frozen",
            "note",
            "Whatever [solvency] holds outside the fund (counterparties, debts, other assets and "
            "supplied charges) keeps its opening amount at every date, and earns or pays nothing.",
            about="assumptions.solvency",
        )
    if settings.volatility_adjustment:
        yield Finding(
            "adjustment_frozen",
            "note",
            "The spreads behind the volatility adjustment keep their opening level: it does not "
            "rise when a pathway widens spreads.",
            about="volatility_adjustment",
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
