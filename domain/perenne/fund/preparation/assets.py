"""The general fund's holdings and its investment plan, in the form that the recurrence reads."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats, rows_at, sum_by
from perenne.compiled.records import Records
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.brought_forward import BroughtForward
from perenne.fund.preparation.bond_plan import BondPlan, longest_purchase
from perenne.fund.preparation.calls import CallableBonds
from perenne.fund.preparation.expected_rate import expected_rates
from perenne.fund.preparation.hedges import with_forwards_in_holdings
from perenne.fund.preparation.investment_plan import class_targets, pot_weights
from perenne.fund.steps.inputs import BONDS, CASH, HEDGE_ITEMS, RETAINED, Market, Plan, Pot
from perenne.fund.steps.state import Holding, Rung
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.portfolio.assets.callables import IS_CALLABLE
from perenne.portfolio.assets.derivatives import total
from perenne.portfolio.assets.ladders import Ladders, fold_bonds
from perenne.portfolio.assets.perpetuals import PERPETUAL_TERMS, perpetual_returns
from perenne.portfolio.assets.pots import (
    ASSET_CLASSES,
    Mix,
    class_names,
    classes_of,
    gather_pots,
    mix_growth,
)
from perenne.portfolio.contracts.products import UnitLinkedFund
from perenne.portfolio.contracts.savings import between_year_ends


@dataclass(frozen=True, eq=False)
class OpeningAssets:
    plan: Plan
    rungs: Records
    holdings: Records
    cash: float
    bond_book: float
    class_value: Floats
    retained: float
    ladders: Ladders
    derivatives: pl.DataFrame | None
    calls: pl.DataFrame | None
    """The options that issuers hold on the bonds."""

    @property
    def value(self) -> float:
        options = total(self.derivatives, "market_value") + total(self.calls, "market_value")
        return float(self.class_value.sum()) + self.retained + options

    @property
    def hedge_book(self) -> float:
        return total(self.derivatives, "book_value")


def terms_needed(holdings: pl.DataFrame, assumptions: FundAssumptions) -> int:
    """The longest zero-coupon bond that the fund looks at."""
    kind, investment = class_names(holdings), assumptions.investment
    bonds, funds = (
        np.nanmax(holdings[column].to_numpy()[kind == name], initial=0.0)
        for name, column in (("bonds", "years"), ("funds", "duration"))
    )
    terms: int = math.ceil(
        max(
            bonds,
            funds + 1,
            *(fund.duration + 1 for fund in assumptions.unit_linked_funds.values()),
            PERPETUAL_TERMS if investment.target.get("perpetuals") or "perpetuals" in kind else 0,
            investment.new_funds.duration + 1 if investment.new_funds else 0,
            longest_purchase(investment),
            assumptions.profit_sharing.reference_term,
            2,
        )
    )
    return terms


def _mix_of(fund: UnitLinkedFund) -> Mix:
    duration = fund.duration if fund.bonds else 0.0
    return Mix(fund.equity, fund.property, fund.bonds, fund.cash, duration=duration)


def _unit_mixes(funds: Mapping[str, UnitLinkedFund]) -> list[Mix]:
    """One for each fund, and a last one for contracts that hold no units."""
    return [*map(_mix_of, funds.values()), Mix(cash=1.0)]


class AssetSide:
    """Pots, target weights and indices are set on the unshocked holdings, and stay under shocks."""

    def __init__(
        self,
        holdings: pl.DataFrame,
        assumptions: FundAssumptions,
        scenarios: ScenarioSet,
        calendar_year: int,
        brought_forward: BroughtForward | None,
        planned_on: Floats | None = None,
    ) -> None:
        self._brought_forward = brought_forward
        investment, sharing = assumptions.investment, assumptions.profit_sharing
        self._years, self._steps_per_year = scenarios.years, scenarios.steps_per_year
        self._rungs = scenarios.years + terms_needed(holdings, assumptions) + 2
        self._assumptions = assumptions
        self._reference_term = sharing.reference_term
        self._first: tuple[list[Floats], Ladders] | None = None
        self._class = classes_of(holdings)
        self.at_cost = (self._class != BONDS) & (self._class != CASH)
        self._for_sale = ~holdings["not_for_sale"].fill_null(False).to_numpy()
        self._holdings, self._lived = holdings, scenarios.is_real_world
        bonds = rows_at(holdings, np.flatnonzero(self._class == BONDS))
        past = brought_forward
        issuers = past.issuers if past else bonds.hstack([bonds["plan_weight"].alias("weight")])
        risky = scenarios.credit.classes if scenarios.credit else ()
        self._bond_plan = BondPlan(bonds, issuers, investment, risky)
        self.bonds, self._callables = self._bond_plan.bonds, None
        if not self._lived and bonds.select(IS_CALLABLE.any()).item():
            self._callables = CallableBonds(self.bonds, scenarios)
        values = self._by_class(holdings["market_value"].to_numpy())
        values = values if planned_on is None else planned_on
        values = values if brought_forward is None else brought_forward.class_weights
        self._targets = class_targets(values, assumptions, scenarios.times, calendar_year)

        bought = [
            name
            for name, weight in zip(ASSET_CLASSES, self._targets.T, strict=True)
            if weight.any()
        ]
        held = self._class[(holdings["plan_weight"].to_numpy() > 0) & self._for_sale]
        holds_funds = ASSET_CLASSES.index("funds") in held
        if investment.sale_order.get("funds") == "constant_weights" and holds_funds:
            # A pot for new funds would take the whole weight of the class.
            bought = [name for name in bought if name != "funds"]
        by_line = [name for name, order in investment.sale_order.items() if order == "highest_gain"]
        impairs = investment.impairment_threshold is not None
        self.pots, self.pot_of_line = gather_pots(
            rows_at(holdings, np.flatnonzero(self.at_cost)),
            investment.income_yield,
            ASSET_CLASSES if impairs else by_line,
            bought,
            scenarios.sectors,
            _mix_of(investment.new_funds) if investment.new_funds else None,
        )
        self._impairment = self.pots["impairment"].to_numpy() * impairs
        own_mixes = list(map(Mix, *(self.pots[name].to_list() for name in Mix._fields)))
        unit_mixes = _unit_mixes(assumptions.unit_linked_funds)
        self._mixes = list(dict.fromkeys(own_mixes + unit_mixes))
        index = {mix: position for position, mix in enumerate(self._mixes)}
        self.index_of_fund = np.array([index[mix] for mix in unit_mixes])
        years = calendar_year + np.arange(scenarios.years + 1)
        self._pot_weights = pot_weights(self.pots, investment.sector_weights, years)
        kind = self.pots["asset_class"].to_numpy()
        for_sale = ~self.pots["not_for_sale"].to_numpy()
        ordinary_equity = (kind == "equity") & for_sale
        self._pot_rules = Pot.table(
            len(self.pots),
            asset_class=np.where(for_sale, [ASSET_CLASSES.index(name) for name in kind], RETAINED),
            index=[index[mix] for mix in own_mixes],
            income_yield=self.pots["income_yield"].to_numpy(),
            pays_coupon=self.pots["pays_coupon"].to_numpy(),
            automatic_realisation=investment.automatic_realisation * ordinary_equity,
            realisable=for_sale & np.isin(kind, list(_realisable(assumptions))),
        )

    def _by_class(self, values: Floats) -> Floats:
        return sum_by(self._class, values * self._for_sale, len(ASSET_CLASSES))

    def _ladders(
        self, bonds: pl.DataFrame, values: Floats, curve: Curve, break_even: Curve
    ) -> Ladders:
        """The first are kept, since many shocks leave the bonds alone."""
        key = [values, curve.spot, break_even.spot]
        if self._first and all(map(np.array_equal, key, self._first[0])):
            return self._first[1]
        shape = self._bond_plan.count, self._rungs, self._years
        ladders = fold_bonds(bonds, values, curve, break_even, shape)
        self._first = self._first or (key, ladders)
        return ladders

    def opening(
        self,
        values: Floats,
        curve: Curve,
        break_even: Curve,
        derivatives: pl.DataFrame | None = None,
    ) -> OpeningAssets:
        """The assets at these market values, one for each holding. Book values do not move."""
        is_bond, bonds, calls = self._class == BONDS, self.bonds, None
        if derivatives is not None and not self._lived:
            values, derivatives = with_forwards_in_holdings(self._holdings, values, derivatives)
        if self._callables:
            values, bonds = values.copy(), self._callables.bonds
            values[is_bond], calls = self._callables.split(values[is_bond], curve)
        ladders = self._ladders(bonds, values[is_bond], curve, break_even)
        amortisation = between_year_ends(ladders.amortisation, self._steps_per_year)
        plan = Plan(
            self._pot_rules,
            self._targets,
            self._pot_weights,
            np.ascontiguousarray(amortisation.transpose(2, 0, 1)),
            self._bond_plan.ladders(ladders.longest),
            self._bond_plan.purchases,
        )
        class_value = self._by_class(values)
        return OpeningAssets(
            plan,
            Rung.table(
                *ladders.coupon.shape,
                coupon=ladders.coupon,
                redemption=ladders.redemption,
                floating=ladders.floating,
                opening_share=1.0,
            ),
            Holding.table(
                len(self.pots),
                value=sum_by(self.pot_of_line, values[self.at_cost], len(self.pots)),
                book=self.pots["book_value"].to_numpy(),
                impairment=self._impairment,
            ),
            float(class_value[CASH]),
            float(self.bonds["book_value"].to_numpy().sum()),
            class_value,
            float(values[~self._for_sale].sum()),
            ladders,
            derivatives,
            calls,
        )

    def market(self, scenarios: ScenarioSet) -> Market:
        term, per_year = self._reference_term, scenarios.steps_per_year
        remaining = term - (np.arange(scenarios.steps + 1) % per_year) / per_year
        rates = scenarios.zero_coupon[:, :, term - 1] ** (-1 / remaining[:, None]) - 1
        by_year = ((rates[:-1] + rates[1:]) / 2).reshape(scenarios.years, per_year, -1).mean(axis=1)
        past = None if self._brought_forward is None else self._brought_forward.mean_reference_rate
        growth = coupons = np.zeros((scenarios.steps, scenarios.count))
        if any(mix.perpetuals for mix in self._mixes):
            growth, coupons = perpetual_returns(scenarios)
        credit = scenarios.credit
        no_credit = (np.zeros((0, 0, scenarios.count)),) * 2 + (np.zeros((0, 0, 0, 2)),)
        paths = (
            scenarios.deflator,
            scenarios.zero_coupon.swapaxes(1, 2),
            scenarios.inflation,
            scenarios.inflation_forward,
            mix_growth(self._mixes, scenarios, growth),
            coupons,
            rates[::per_year],
            np.concatenate([rates[:1] if past is None else 0 * rates[:1] + past, by_year]),
            expected_rates(
                rates[::per_year], scenarios.zero_coupon[::per_year, :, 0], self._assumptions
            ),
            np.zeros((0, len(HEDGE_ITEMS), scenarios.count)),
            *((credit.spreads, credit.survival, credit.loadings) if credit else no_credit),
        )
        return Market(*(np.require(path, np.float64, ["C", "W"]) for path in paths))


def _realisable(assumptions: FundAssumptions) -> Collection[str]:
    sharing = assumptions.profit_sharing
    if sharing.realisable is not None:
        return sharing.realisable
    return ("equity",) if sharing.policy == "competitor" else ASSET_CLASSES
