"""A fund on a set of scenarios: projects it under any stress."""

from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.fund.euro_fund import EuroFund
from perenne.fund.preparation.assets import AssetSide, OpeningAssets
from perenne.fund.preparation.contracts import ContractSide, Cover
from perenne.fund.preparation.hedges import HedgeFlows, Hedges
from perenne.fund.preparation.rules import calendar_of, rules_of
from perenne.fund.projection import COMPONENTS, OpeningState, Projection, project
from perenne.fund.steps.accounts import Flows
from perenne.fund.steps.inputs import (
    EURO_SAVINGS,
    GUARANTEES_ONLY,
    NO_LAW,
    SEGMENT_CODES,
    UNIT_LINKED,
    Contracts,
    Market,
)
from perenne.fund.steps.state import Sheet
from perenne.fund.steps.year import Model
from perenne.fund.stress import NO_STRESS, Stress
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.portfolio.assets.derivatives import DerivativePrices
from perenne.portfolio.assets.exposures import Exposures, unit_linked_values
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK


@dataclass(frozen=True, eq=False)
class Case:
    """The fund under one stress, ready to run."""

    model: Model
    opening: OpeningState
    central_market: Market
    assets: float
    """At market value, unit-linked ones included."""
    hedges: Hedges | None = None


class FundModel:
    """`basic` is the curve that prices assets; the scenarios' own curve discounts provisions."""

    def __init__(self, fund: EuroFund, scenarios: ScenarioSet, basic: Curve, threads: int) -> None:
        assumptions, book = fund.assumptions, fund.book
        self.fund, self.scenarios, self.basic, self.threads = fund, scenarios, basic, threads
        brought_forward = fund.brought_forward
        self.assets = AssetSide(
            fund.holdings, assumptions, scenarios, fund.date.year, brought_forward, fund.planned_on
        )
        self.contracts = ContractSide(book, assumptions, self.assets.index_of_fund)
        self._unit_values = unit_linked_values(book.lines, assumptions.unit_linked_funds)

        # Flows of the whole fund are shared by opening policy count, or by opening euro reserve.
        count, euro = book.column("policy_count"), book.column("euro_reserve")
        self._policies, self.policy_shares = float(count.sum()), _shares(count)
        self.euro_shares = _shares(euro) if euro.any() else self.policy_shares
        in_units = self.policy_shares * book.unit_linked_share
        self.rules = rules_of(assumptions, scenarios.steps_per_year)
        by_segment = self.contracts.by_segment
        self.rules["share_of_policies"] = (
            brought_forward.share_of_policies
            if brought_forward
            else by_segment(self.policy_shares - in_units, in_units)
        )
        self.rules["share_of_euro_reserves"] = (
            by_segment(self.euro_shares, 0 * euro)
            if euro.any()
            else self.rules["share_of_policies"]
        )

    @computed_once
    def exposures(self) -> Exposures:
        holdings, funds = self.fund.holdings, self.fund.assumptions.unit_linked_funds
        curves, rates = (self.basic, self.scenarios.break_even), self.scenarios.hull_white
        return Exposures(holdings, funds, self._unit_values, *curves, self.fund.derivatives, rates)

    @computed_once
    def derivatives(self) -> DerivativePrices | None:
        lines = self.fund.derivatives
        return None if lines is None else DerivativePrices(lines, self.basic)

    @computed_once
    def _debt_schedule(self) -> dict[str, Floats]:
        return self.fund.funding.schedule(self.fund.date, self.scenarios.times)

    @computed_once
    def _markets(self) -> tuple[Market, Market]:
        return self._markets_on(None)

    def _markets_on(self, curve: Curve | None) -> tuple[Market, Market]:
        """The scenarios and their central path, on another opening curve if one is given."""
        scenarios = self.scenarios if curve is None else self.scenarios.rebased(curve)
        return self.assets.market(scenarios), self.assets.market(scenarios.central())

    @computed_once
    def unshocked_assets(self) -> OpeningAssets:
        values = self.fund.holdings["market_value"].to_numpy()
        lines = self.derivatives.lines if self.derivatives else None
        return self.assets.opening(values, self.scenarios.curve, self.scenarios.break_even, lines)

    @computed_once
    def _hedge_flows(self) -> HedgeFlows:
        return HedgeFlows(self.scenarios, self._markets)

    @computed_once
    def _unshocked_hedges(self) -> Hedges:
        return self._hedge_flows.of(self.unshocked_assets.derivatives, self.unshocked_assets.calls)

    def _hedges(self, assets: OpeningAssets, markets: tuple[Market, Market]) -> Hedges | None:
        if assets.derivatives is None and assets.calls is None:
            return None
        if assets is self.unshocked_assets:
            return self._unshocked_hedges
        is_base = markets[0] is self._markets[0]
        flows = self._hedge_flows if is_base else HedgeFlows(self.scenarios, markets)
        return flows.of(assets.derivatives, assets.calls)

    @computed_once
    def base_case(self) -> Case:
        return self.case(NO_STRESS, [Cover(NO_LIFE_SHOCK)])

    @computed_once
    def base(self) -> Projection:
        return self.project(self.base_case, explain=True)

    @computed_once
    def base_central(self) -> Projection:
        return self.central(self.base_case, explain=True)

    def exposure_values(self, stress: Stress) -> Floats:
        return self.exposures.values if stress.exposure_values is None else stress.exposure_values

    def case(self, stress: Stress, covers: list[Cover]) -> Case:
        """`covers` says which contracts live under which of the stress's life shocks."""
        assets, unit_prices = self._assets_under(stress)
        market, central = self._markets_on(stress.curve) if stress.curve else self._markets
        if hedges := self._hedges(assets, (market, central)):
            market = market._replace(hedges=hedges.paths)
            central = central._replace(hedges=hedges.central)
        unshocked = covers[0].shock == NO_LIFE_SHOCK and len(covers) == 1
        contracts = self.contracts.unshocked if unshocked else self.contracts.contracts(covers)
        flows = self._opening_flows(covers, unit_prices, stress)
        leaving = np.delete(Flows.over(flows), UNIT_LINKED)
        years, steps_per_year = self.scenarios.years, self.scenarios.steps_per_year
        calendar = calendar_of(self.fund.assumptions, stress, years, steps_per_year, self._policies)
        calendar["account_years"][:steps_per_year] += self.fund.books.elapsed
        for name, amounts in self._debt_schedule.items():
            calendar[name] = amounts
        rules = self.rules.copy()
        rules["turnover_tax"] *= 1 + stress.expense_level
        model = Model(
            rules[0],
            calendar,
            self._repriced(contracts, unit_prices),
            assets.plan,
            market,
            exits_at_once=bool(flows.any()),
            reserves_leaving=float(
                (leaving["surrenders"] + leaving["loadings"] - leaving["exit_interest"]).sum()
            ),
            settles=True,
            explain=False,
        )
        total = assets.value + float(self._unit_values @ unit_prices[:-1])
        return Case(model, self._opening_state(assets, flows), central, total, hedges)

    def _assets_under(self, stress: Stress) -> tuple[OpeningAssets, Floats]:
        """The general fund, and the worth of one euro of each unit-linked fund, then of none."""
        unit_prices = np.ones(len(self._unit_values) + 1)
        if stress.curve is None and stress.exposure_values is None:
            return self.unshocked_assets, unit_prices
        by_line = self.exposures.by_line(self.exposure_values(stress))
        holdings, units = np.split(by_line, [len(self.fund.holdings)])
        np.divide(units, self._unit_values, out=unit_prices[:-1], where=self._unit_values > 0)
        curve = stress.curve or self.scenarios.curve
        lines = stress.derivatives
        if lines is None and self.derivatives:
            lines = self.derivatives.lines
        return self.assets.opening(holdings, curve, self.scenarios.break_even, lines), unit_prices

    def project(self, case: Case, explain: bool = False) -> Projection:
        projection = project(case.model._replace(explain=explain), case.opening, self.threads)
        if self.fund.assumptions.profit_sharing.fdb_definition == "central_path":
            return _beyond(self._guaranteed(case, explain), projection)
        return projection

    def central(self, case: Case, explain: bool = False) -> Projection:
        """On the one path where every asset earns the forward rates."""
        return project(
            case.model._replace(market=case.central_market, explain=explain), case.opening, 1
        )

    def _guaranteed(self, case: Case, explain: bool) -> Projection:
        """On that path, at guaranteed rates, with no bonus, dynamic lapse or switch."""
        rules, groups = np.array([case.model.rules]), case.model.contracts.groups.copy()
        rules["policy"], rules["terminal_share_of_gains"] = GUARANTEES_ONLY, 0.0
        groups["switch_to_unit_linked"] = groups["switch_to_euro"] = 0.0
        promises = case.model.contracts.promises.copy()
        promises["lapse_law"] = promises["partial_surrender_law"] = NO_LAW
        promises["profit_share"] = 0.0
        sheet = case.opening.sheet.copy()
        sheet["equity"] += sheet["ppe"].sum()
        sheet["ppe"] = 0.0
        model = case.model._replace(
            rules=rules[0],
            contracts=case.model.contracts._replace(groups=groups, promises=promises),
        )
        return self.central(
            replace(case, model=model, opening=replace(case.opening, sheet=sheet)), explain
        )

    @computed_once
    def _credited_rates(self) -> Floats:
        credited = self.contracts.rates_around(self.fund.assumptions.opening.last_credited_rate)
        if brought_forward := self.fund.brought_forward:
            for pool, promise in enumerate(self.contracts.promise_keys()):
                credited[pool] = brought_forward.credited_rates.get(promise, credited[pool])
        return credited

    def _opening_state(self, assets: OpeningAssets, flows: Floats) -> OpeningState:
        books, last_rate = self.fund.books, self.fund.assumptions.opening.last_credited_rate
        sheet = Sheet.table(
            1,
            cash=assets.cash,
            bond_book=assets.bond_book,
            class_value=assets.class_value,
            floating_nominal=assets.rungs["floating"].sum(),
            retained=assets.retained,
            hedge_book=assets.hedge_book,
            reserves=books.reserves - books.accrued_on_annuities,
            debts=self.fund.funding.total,
            ppe=books.ppe,
            liquidity_reserve=books.liquidity_reserve,
            liquidity_deferral=books.liquidity_deferral,
            capitalisation_reserve=books.capitalisation_reserve,
            equity=books.equity,
            last_credited_rate=last_rate,
        )
        if brought_forward := self.fund.brought_forward:
            sheet["tax_losses"], sheet["legal_deficit"] = (
                brought_forward.tax_losses,
                brought_forward.legal_deficit,
            )
        # Cash that a shock takes is a loss of the first year, which policyholders may share.
        interest = (
            books.to_date.get("cash_interest", 0.0) + assets.cash - self.unshocked_assets.cash
        )
        to_date = {**books.to_date, "cash_interest": interest}
        return OpeningState(
            sheet,
            to_date,
            assets.rungs,
            assets.holdings,
            self._credited_rates,
            flows,
            books.elapsed,
        )

    def _repriced(self, contracts: Contracts, unit_prices: Floats) -> Contracts:
        groups, strands = contracts.groups, contracts.strands.copy()
        strands["opening_units"] *= unit_prices[strands["fund"]]
        if self.fund.books.elapsed:
            # Only such groups weigh their money by its date.
            groups = groups.copy()
            groups["has_inflows"] = True
        return contracts._replace(groups=groups, strands=strands)

    def _opening_flows(self, covers: list[Cover], unit_prices: Floats, stress: Stress) -> Floats:
        flows, book = np.zeros((len(SEGMENT_CODES), len(COMPONENTS))), self.fund.book
        for cover in covers:
            if cover.shock.mass_lapse:
                leaving = book.mass_lapse(cover.shock) * (
                    1.0 if cover.share is None else cover.share
                )
                exits = self.contracts.unshocked_exit_flows
                if stress.expense_level or (unit_prices != 1).any():
                    exits = self.contracts.exit_flows(unit_prices, 1 + stress.expense_level)
                for name, (euro, units) in exits.items():
                    paid = self.contracts.by_segment(euro * leaving, units * leaving)
                    flows[:, COMPONENTS.index(name)] += paid
        savings = Flows.over(flows)[EURO_SAVINGS : EURO_SAVINGS + 1]
        savings["exit_interest"] = self.fund.accrued_interest * savings["surrenders"]
        savings["surrenders"] += savings["exit_interest"]
        return flows


def _beyond(guaranteed: Projection, projection: Projection) -> Projection:
    """With all that it pays beyond one `guaranteed` path as its FDB, but for units."""
    fdb, detail = projection.best_estimate - guaranteed.best_estimate, projection.detail
    fdb[UNIT_LINKED] = 0.0
    if detail is not None:
        flows = detail.deflated - guaranteed.explained.deflated
        flows[:, UNIT_LINKED] = 0.0
        detail = replace(detail, discretionary=flows)
    return replace(projection, fdb=fdb, detail=detail)


def _shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum() if amounts.any() else np.full(len(amounts), 1 / len(amounts))
