"""The general fund's holdings and its investment plan, in the form that the recurrence reads."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.compiled import Records
from perenne.errors import Fault, InputError
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.steps.inputs import BONDS, CASH, Market, Plan, Pot
from perenne.fund.steps.state import Holding, Rung
from perenne.market.curve import Curve, Floats
from perenne.market.scenario_set import ScenarioSet
from perenne.portfolio.fold import sum_by
from perenne.portfolio.ladders import fold_bonds
from perenne.portfolio.mortality import Ints
from perenne.portfolio.pots import (
    ASSET_CLASSES,
    PERPETUAL_TERMS,
    Mix,
    class_of_holdings,
    gather_pots,
    mix_growth,
)
from perenne.portfolio.products import UnitLinkedFund
from perenne.portfolio.savings import between_year_ends


@dataclass(frozen=True, eq=False)
class OpeningAssets:
    plan: Plan
    rungs: Records
    holdings: Records
    cash: float
    bond_book: float
    class_value: Floats


def terms_needed(holdings: pl.DataFrame, assumptions: FundAssumptions) -> int:
    """The longest zero-coupon bond that the fund looks at."""
    kind, investment = class_of_holdings(), assumptions.investment
    longest = holdings.select(
        bonds=pl.col("years").filter(kind == "bonds").max(),
        funds=pl.col("duration").filter(kind == "funds").max() + 1,
        perpetuals=(kind == "perpetuals").any() * PERPETUAL_TERMS,
    ).fill_null(0)
    terms: int = math.ceil(
        max(
            *longest.row(0),
            *(fund.duration + 1 for fund in assumptions.unit_linked_funds.values()),
            PERPETUAL_TERMS if investment.target.get("perpetuals") else 0,
            investment.reinvestment_term,
            assumptions.profit_sharing.reference_term,
            2,
        )
    )
    return terms


def _unit_mixes(funds: Mapping[str, UnitLinkedFund]) -> list[Mix]:
    """One for each fund, and a last one for contracts that hold no units."""
    mixes = [
        Mix(fund.equity, fund.property, fund.bonds, fund.cash, duration=fund.duration)
        for fund in funds.values()
    ]
    return [*mixes, Mix(cash=1.0)]


class AssetSide:
    """Pots, target weights and indices are set on the unshocked holdings, and stay under shocks."""

    def __init__(
        self,
        holdings: pl.DataFrame,
        assumptions: FundAssumptions,
        scenarios: ScenarioSet,
        calendar_year: int,
    ) -> None:
        investment, sharing = assumptions.investment, assumptions.profit_sharing
        self._years, self._steps_per_year = scenarios.years, scenarios.steps_per_year
        self._rungs = scenarios.years + terms_needed(holdings, assumptions) + 2
        self._reference_term = sharing.reference_term
        self._class = classes_of(holdings)
        self._at_cost = (self._class != BONDS) & (self._class != CASH)
        self._bonds = holdings.filter(self._class == BONDS)
        values = self._by_class(holdings["market_value"].to_numpy())
        self._targets = _targets(values, assumptions, scenarios.times, calendar_year)

        bought = [
            name
            for name, weight in zip(ASSET_CLASSES, self._targets.T, strict=True)
            if weight.any()
        ]
        by_line = [name for name, order in investment.sale_order.items() if order == "highest_gain"]
        self._pots, self._pot_of_line = gather_pots(
            holdings.filter(self._at_cost),
            investment.income_yield,
            by_line,
            bought,
            scenarios.sectors,
        )
        own_mixes = [Mix(*row) for row in self._pots.select(Mix._fields).iter_rows()]
        unit_mixes = _unit_mixes(assumptions.unit_linked_funds)
        self._mixes = list(dict.fromkeys(own_mixes + unit_mixes))
        index = {mix: position for position, mix in enumerate(self._mixes)}
        self.index_of_fund = np.array([index[mix] for mix in unit_mixes])
        weights = self._pots["purchase_weight"].to_numpy()
        self._pot_weights = np.tile(weights, (scenarios.years + 1, 1))
        kind = self._pots["asset_class"]
        ordinary_equity = ((kind == "equity") & ~self._pots["long_term"]).to_numpy()
        self._pot_rules = Pot.table(
            len(self._pots),
            asset_class=[ASSET_CLASSES.index(name) for name in kind],
            index=[index[mix] for mix in own_mixes],
            income_yield=self._pots["income_yield"].to_numpy(),
            automatic_realisation=investment.automatic_realisation * ordinary_equity,
            realisable=kind.is_in(list(_realisable(assumptions))).to_numpy(),
        )

    def _by_class(self, values: Floats) -> Floats:
        return sum_by(self._class, values, len(ASSET_CLASSES))

    def opening(self, values: Floats, curve: Curve, break_even: Curve) -> OpeningAssets:
        """The assets at these market values, one for each holding. Book values do not move."""
        bond_values = values[self._class == BONDS]
        ladders = fold_bonds(self._bonds, bond_values, curve, break_even, self._years, self._rungs)
        amortisation = between_year_ends(ladders.amortisation, self._steps_per_year)
        by_date = np.ascontiguousarray(amortisation.transpose(2, 0, 1))
        class_value = self._by_class(values)
        return OpeningAssets(
            Plan(self._pot_rules, self._targets, self._pot_weights, by_date, ladders.longest),
            Rung.table(
                *ladders.coupon.shape,
                coupon=ladders.coupon,
                redemption=ladders.redemption,
                floating=ladders.floating,
                opening_share=1.0,
            ),
            Holding.table(
                len(self._pots),
                value=sum_by(self._pot_of_line, values[self._at_cost], len(self._pots)),
                book=self._pots["book_value"].to_numpy(),
                coupon=self._pots["coupon"].to_numpy(),
            ),
            float(class_value[CASH]),
            float(self._bonds["book_value"].to_numpy().sum()),
            class_value,
        )

    def market(self, scenarios: ScenarioSet) -> Market:
        term, per_year = self._reference_term, scenarios.steps_per_year
        remaining = term - (np.arange(scenarios.steps + 1) % per_year) / per_year
        rates = scenarios.zero_coupon[:, :, term - 1] ** (-1 / remaining[:, None]) - 1
        by_year = ((rates[:-1] + rates[1:]) / 2).reshape(scenarios.years, per_year, -1).mean(axis=1)
        paths = (
            scenarios.deflator,
            scenarios.zero_coupon,
            scenarios.inflation,
            scenarios.inflation_forward,
            mix_growth(self._mixes, scenarios),
            rates[::per_year],
            np.concatenate([rates[:1], by_year]),
        )
        return Market(*(np.require(path, np.float64, ["C", "W"]) for path in paths))


def classes_of(holdings: pl.DataFrame) -> Ints:
    codes = {name: code for code, name in enumerate(ASSET_CLASSES)}
    kinds = class_of_holdings().replace_strict(codes, return_dtype=pl.Int64)
    return holdings.select(kinds).to_series().to_numpy()


def _realisable(assumptions: FundAssumptions) -> Collection[str]:
    sharing = assumptions.profit_sharing
    if sharing.realisable is not None:
        return sharing.realisable
    return ("equity",) if sharing.policy == "competitor" else ASSET_CLASSES


def converging(opening: Floats, target: Floats, times: Floats, years: float) -> Floats:
    """(dates, classes): each year closes an equal part of the gap, until there is none."""
    closed = np.minimum(1.0, times / years) if years > 0 else np.ones(len(times))
    weights: Floats = opening + closed[:, None] * (target - opening)
    return weights


def _targets(
    values: Floats, assumptions: FundAssumptions, times: Floats, calendar_year: int
) -> Floats:
    investment = assumptions.investment
    opening = values / values.sum() if values.sum() > 0 else np.eye(len(values))[CASH]
    if not investment.target:
        return converging(opening, opening, times, 0)
    target = np.array([investment.target.get(name, 0.0) for name in ASSET_CLASSES])
    years = (investment.convergence_year or calendar_year) - calendar_year
    return converging(opening, target / target.sum(), times, years)


def require_targets(holdings: pl.DataFrame, assumptions: FundAssumptions, source: str) -> None:
    """A class that is held must be named, lest it be sold off by oversight."""
    target = assumptions.investment.target
    held = set(holdings.filter(pl.col("market_value") > 0).select(class_of_holdings()).to_series())
    if target and (missing := sorted(held - set(target) - {"cash"})):
        cause = f"gives no weight to {', '.join(missing)}, which the fund holds; write 0 to sell it"
        raise InputError(Fault(source, cause, column="investment.target"))
