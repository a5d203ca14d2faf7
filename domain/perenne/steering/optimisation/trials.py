"""One point of the search: traded through the books, valued, stressed and aged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from perenne.caching import computed_once
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.stress import Adjustments, stress
from perenne.company.trade import trade
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.fund.assets.trading import with_book_of, worth
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.steering.optimisation.expected_figures import expected
from perenne.steering.optimisation.footprint import Footprint
from perenne.steering.optimisation.levers import Controls

Figures = dict[str, float]
STRESSED = "stressed_ratio."
"""Before an event's name, among the figures."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Today's company on one set of scenarios. Whatever a point leaves untouched is valued once
    by each worker."""

    company: Company
    market: Market
    controls: Controls
    footprint: Footprint
    events: Mapping[str, pl.DataFrame]
    moving: Adjustments
    years: list[RealWorldYear]
    """Empty if no expected return or credited rate is needed."""

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @computed_once
    def today(self) -> Position:
        return value(self.company, self.market)

    def starting_from(self, today: Position) -> "Trials":
        vars(self)["today"] = today
        return self

    @computed_once
    def _stressed_today(self) -> dict[str, Position]:
        today = self.today
        return {
            name: value(
                *stress(self.company, self.market, rows, self.moving, before=today), earlier=today
            )
            for name, rows in self.events.items()
        }

    def _stressed(self, position: Position, name: str) -> Position:
        known, rows = self._stressed_today[name], self.events[name]
        if position is self.today:
            return known
        company, market = stress(position.company, self.market, rows, self.moving, before=position)
        # A lapse cover pays the treasury according to what the other funds lose.
        moved = [*self.controls.funds, *[company.treasury] * ("mass_lapse" in rows["risk"])]
        funds = {
            own: with_book_of(company.funds[own], fund) if own in moved else fund
            for own, fund in known.company.funds.items()
        }
        return value(replace(company, funds=funds), market, earlier=known)

    def traded(self, trades: Dataset | None) -> tuple[Company, float]:
        """With the turnover, in which a hedge counts for its price."""
        if trades is None:
            return self.company, 0.0
        scales = self.controls.scales
        company, deals = trade(self.company, trades, scales)
        cash = pl.col("cash")
        sides = pl.max_horizontal(cash.clip(0.0).sum(), -cash.clip(None, 0.0).sum())
        dealt = float(deals.group_by("euro_fund", maintain_order=True).agg(sides)["cash"].sum())
        funds = ((self.company.funds[name], scales[name]) for name in self.controls.funds)
        return company, dealt / sum(worth(fund.holdings, None) / scale for fund, scale in funds)

    def figures(self, position: Position, turnover: float = 0.0) -> Figures:
        company = position.company
        found = {
            "solvency_ratio": position.figures.solvency_ratio,
            "shareholder_value": position.valued.projections[0].shareholders.mean(),
            "portfolio_turnover": turnover,
            **self.footprint.of(company),
        }
        for name in self.events:
            found[STRESSED + name] = self._stressed(position, name).figures.solvency_ratio
        if self.years:
            pairs = [
                (self.company.funds[name], company.funds[name]) for name in self.controls.funds
            ]
            found |= expected(pairs, self.years)
        return {name: float(figure) for name, figure in found.items()}


def tried(trials: Trials, point: Sequence[float]) -> dict[str, Any]:
    """A task. Its result is made of JSON values."""
    trades, levels = trials.controls.trades(point)
    company, turnover = trials.traded(trades)
    company = trials.today.with_its_tax(trials.controls.with_rules(company, point))
    position = value(company, trials.market, earlier=trials.today)
    return {"levels": levels, "figures": trials.figures(position, turnover)}
