"""`value`: a company's best estimate, own funds and SCR on a market."""

from dataclasses import replace

import numpy as np
import polars as pl

from perenne.caching import computed_once
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.sectors import with_held_sectors
from perenne.company.settings import Output
from perenne.company.valued import best_estimate
from perenne.company.valued.company import ValuedCompany
from perenne.company.valued.departures import departures
from perenne.company.valued.disclosures import disclosures
from perenne.company.valued.fund import ValuedFund
from perenne.company.valued.tables import fund_charges, tables_of
from perenne.fund.model import FundModel
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.market.scenarios.stored_scenarios import extrapolation_warnings
from perenne.market.scenarios.validation import replicates
from perenne.parallel.threads import meanwhile
from perenne.portfolio.assets.exposures import IS_DERIVATIVE
from perenne.results import Progress, Result, no_progress, within
from perenne.solvency import precision
from perenne.solvency.capital import Figures, solvency_figures, with_moved_tax
from perenne.solvency.curves import RegimeCurves, own_adjustment
from perenne.solvency.reporting import report
from perenne.solvency.shock_sets import responsible
from perenne.solvency.stressed import Stressed, under_shocks


def value(
    company: Company,
    market: Market,
    progress: Progress = no_progress,
    earlier: "Position | None" = None,
) -> "Position":
    """Project the best estimate. The position does the rest of the work when it is asked for.

    Whatever is the same as in an `earlier` position is taken from it.
    """
    curves = market.curves
    for fund in company.funds.values():
        for finding in fund.book.noise:
            progress(0.0, finding)
    progress(0.0, "Scenarios")
    known = earlier.first if earlier and earlier.market.draws_like(market) else None
    if known and known.scenarios.zero_coupon.shape[2] == company.terms:
        scenarios = known.scenarios
    else:
        scenarios = with_held_sectors(market.scenario_set(company.terms), company)
    progress(0.05, "Best estimate")
    valued = first = _valued(company, market, scenarios, known)
    own = own_adjustment(curves, first)
    if own.discount is not curves.discount:
        progress(0.15, "Best estimate with the insurer's own adjustment")
        if (
            earlier
            and scenarios is earlier.first.scenarios
            and _same(earlier.curves.discount, own.discount)
        ):
            valued = _valued(company, market, earlier.valued.scenarios, earlier.valued)
        else:
            valued = first.on_curve(own.discount)
    return Position(company, market, own, valued, first, within(progress, 0.2, 1.0))


def _valued(
    company: Company, market: Market, scenarios: ScenarioSet, known: ValuedCompany | None
) -> ValuedCompany:
    basic, funds = market.curves.basic, {}
    same = (
        known.funds if known and known.scenarios is scenarios and _same(known.basic, basic) else {}
    )
    for name, fund in company.funds.items():
        is_same = name in same and same[name].model.fund is fund
        funds[name] = (
            same[name] if is_same else ValuedFund(FundModel(fund, scenarios, basic, market.threads))
        )
    return ValuedCompany(company, funds, market.regime)


def _same(one: Curve, other: Curve) -> bool:
    return np.array_equal(one.spot, other.spot)


class Position:
    """A valued company. In order of cost: `summary`, `balance_sheet`, `capital` and `report`."""

    def __init__(
        self,
        company: Company,
        market: Market,
        curves: RegimeCurves,
        valued: ValuedCompany,
        first: ValuedCompany,
        progress: Progress,
    ) -> None:
        self.company, self.market, self.curves, self.valued = company, market, curves, valued
        self.first = first
        """On the market's curves, before the adjustment is scaled to the company."""
        self._progress = progress

    @computed_once
    def summary(self) -> Result:
        """The metrics, checks and findings of the best estimate and of its curves."""
        market, own = self.market, self.curves.result
        findings = extrapolation_warnings(market.supplied, self.company.terms)
        funds = self.valued.funds.values()
        prices_calls = any(fund.model.unshocked_assets.calls is not None for fund in funds)
        findings += market.scenarios.idle_table_warnings(prices_calls)
        findings += market.scenarios.default_warnings() if market.supplied is None else []
        curves = Result(own.metrics, checks=own.checks, warnings=[*own.warnings, *findings])
        return best_estimate.summary(self.valued) | curves

    def _under_shocks(self, progress: Progress, life_only: bool, hedged: bool = True) -> Stressed:
        company, regime = self.company, self.market.regime
        stressed = under_shocks(
            self.valued, self.curves, regime, company.solvency, progress, life_only, hedged
        )
        if company.tax_when_stated is None:
            return stressed
        return with_moved_tax(company.tax_when_stated, stressed)

    @computed_once
    def balance_sheet(self) -> Figures:
        """After the life shocks alone: right up to basic own funds, but with no SCR."""
        return solvency_figures(self._under_shocks(no_progress, life_only=True))

    @computed_once
    def stressed(self) -> Stressed:
        return self._under_shocks(self._progress, life_only=False)

    @computed_once
    def figures(self) -> Figures:
        return solvency_figures(self.stressed)

    @computed_once
    def capital(self) -> Result:
        """The summary, with the SCR, own funds and the ratios."""
        findings = [
            *best_estimate.beside_own_funds(self.valued, self.figures.eligible.total),
            *departures(self.valued, self.stressed, self.figures),
        ]
        own = report.capital_summary(self.stressed, self.figures)
        return self.summary | own | Result(warnings=[*findings])

    @computed_once
    def left_out(self) -> precision.LeftOut:
        return precision.left_out_figures(self.stressed, replicates(self.valued.scenarios))

    @property
    def standard_errors(self) -> dict[str, float]:
        return precision.standard_errors(self.left_out)

    def _hedge_worth(self) -> dict[str, float]:
        """Against the same balance sheet. Only the shocks that move derivatives are run again."""
        if all(fund.derivatives is None for fund in self.company.funds.values()):
            return {}
        unhedged = solvency_figures(self._under_shocks(no_progress, life_only=False, hedged=False))
        return {
            "scr_without_hedges": unhedged.scr.gross,
            "solvency_ratio_without_hedges": unhedged.solvency_ratio,
            "solvency_ratio_from_hedges": self.figures.solvency_ratio - unhedged.solvency_ratio,
        }

    def report(self, output: Output) -> Result:
        """Everything: the capital with its standard errors, its explanation and the templates."""
        tables, shares = meanwhile(
            lambda: self._unshocked(output), lambda: self.stressed, self.market.threads
        )
        tables["fund_charges"] = fund_charges(self.valued, self.stressed)
        result = self.capital | Result(self.standard_errors, tables | self.curves.result.tables)
        phased_in = (
            self.market.curve.phase_in and self.market.regime.rules("extrapolation") == "2027"
        )
        more = disclosures(self.valued, phased_in)
        return result | report.explained(self.stressed, more) | Result(self._hedge_worth()) | shares

    def _unshocked(self, output: Output) -> tuple[dict[str, pl.DataFrame], Result]:
        """What the report has that waits for no shock: tables, and the responsible shares."""
        exposures, shares = self.valued.exposures, Result()
        _ = self.summary, self.valued.capital_at_risk
        if responsible.is_described(exposures):
            own = exposures.filter(~IS_DERIVATIVE, unit_linked=False)
            shares = responsible.responsible_shares(own)
        return tables_of(self.valued, output), shares

    def with_its_tax(self, company: Company) -> Company:
        """A changed `company`, whose stated deferred tax now moves from this position's.

        If it states another amount, that stands.
        """
        stated = self.company.solvency.deferred_tax.net_liability
        if stated is None or stated != company.solvency.deferred_tax.net_liability:
            return company
        calculated = self.company.tax_when_stated
        if calculated is None:
            calculated = self.balance_sheet.calculated_tax
        return replace(company, tax_when_stated=calculated)
