"""What derivatives, and issuers' calls on bonds, pay in each scenario.

They are held to expiry, so the recurrence needs only their flows and their book value. An
option's flows are scaled until their mean deflated value is its market value: the scenarios'
curve and volatility are not the dealer's. Flows after the horizon are paid there, at their value.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.formats.insurer.assets.derivatives import CAPS, FORWARD, ON_EQUITIES, SWAPS
from perenne.fund.steps.inputs import HEDGE_BOOK, HEDGE_FLOW, HEDGE_GAIN, HEDGE_ITEMS, Market
from perenne.market.options import lognormal_option
from perenne.market.scenarios.scenario_set import ScenarioSet

LARGEST_SCALE = 3.0
"""What a price asks beyond it is paid for certain, lest a few scenarios carry it all."""

Line = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Hedges:
    paths: Floats
    """As `Market.hedges`. So is the next."""
    central: Floats
    time_value: float
    """What their market value holds beyond their flows on the central path."""
    modelled: Floats
    """The mean deflated flows of each derivative, before they are fitted to its price."""


class _YearEnds:
    """A market at its year-ends. Beyond the horizon, each path follows its own forward rates."""

    def __init__(self, market: Market, deflated_equity: Floats, per_year: int) -> None:
        self._prices, deflator = market.zero_coupon[::per_year], market.deflator[::per_year]
        self.horizon, self.count = len(deflator) - 1, deflator.shape[1]
        self.deflator = np.concatenate([deflator, deflator[-1] * self._prices[-1]])
        self.mean_deflator = self.deflator.mean(axis=1)
        self._equity = deflated_equity[::per_year]
        self._swaps: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def prices(self, year: int) -> Floats:
        """(terms, scenarios)"""
        beyond = year - self.horizon
        prices: Floats = self._prices[min(year, self.horizon)]
        return prices if beyond <= 0 else prices[beyond:] / prices[beyond - 1]

    def swap(self, year: int, term: int) -> tuple[Floats, Floats]:
        """Its rate and its annuity."""
        if (year, term) not in self._swaps:
            prices = self.prices(year)[:term]
            annuity = prices.sum(axis=0)
            self._swaps[year, term] = (1 - prices[-1]) / annuity, annuity
        return self._swaps[year, term]

    def equity(self, year: int) -> Floats:
        index: Floats = self._equity[min(year, self.horizon)] / self.deflator[year]
        return index

    def value(self, flows: Floats) -> float:
        """Of (years, scenarios) of flows, from the first year."""
        return float((flows * self.deflator[1 : len(flows) + 1]).sum() / self.count)


class _Ledger:
    """The flows and values of all contracts on one market."""

    def __init__(self, market: _YearEnds, is_real_world: bool) -> None:
        self.market, self._settles = market, not is_real_world
        self.flows = np.zeros((len(market.deflator) - 1, market.count))
        self.book = np.zeros(len(self.flows))
        self.gains = np.zeros((market.horizon, market.count))

    def closed(self) -> Floats:
        horizon, deflator = self.market.horizon, self.market.deflator
        items = np.zeros((horizon, len(HEDGE_ITEMS), self.market.count))
        items[:, HEDGE_FLOW], items[:, HEDGE_GAIN] = self.flows[:horizon], self.gains
        items[:, HEDGE_BOOK] = self.book[:horizon, None]
        if self._settles:
            later = (self.flows[horizon:] * deflator[horizon + 1 :]).sum(axis=0)
            items[-1, HEDGE_FLOW] += later / deflator[horizon]
            items[-1, HEDGE_BOOK] = items[-1, HEDGE_GAIN] = 0.0
        return items


class HedgeFlows:
    """`markets` are the scenarios' and the central one, on the curve of the case."""

    def __init__(self, scenarios: ScenarioSet, markets: tuple[Market, Market]) -> None:
        per_year, self._lived = scenarios.steps_per_year, scenarios.is_real_world
        equity = scenarios.equity * scenarios.deflator
        self._paths = _YearEnds(markets[0], equity, per_year)
        self._central = _YearEnds(markets[1], np.ones((len(equity), 1)), per_year)
        self._known: dict[tuple[str, bytes], Hedges] = {}
        ends = scenarios.times[::per_year]
        self._times = np.append(ends, ends[-1] + np.arange(1, markets[0].zero_coupon.shape[1] + 1))

    def of(self, derivatives: pl.DataFrame | None, calls: pl.DataFrame | None) -> Hedges:
        """Most shocks leave either the equity options or the others as they were."""
        parts, modelled = [], np.zeros(0 if derivatives is None else len(derivatives))
        if derivatives is not None:
            on_equities = derivatives["kind"].is_in(ON_EQUITIES).to_numpy()
            for own in filter(np.any, (on_equities, ~on_equities)):
                parts.append(self._of_derivatives(derivatives.filter(own)))
                modelled[own] = parts[-1].modelled
        if calls is not None:
            ledgers = self._ledgers()
            for (year,), alike in calls.partition_by("call_year", as_dict=True).items():
                self._add_calls(year, alike, ledgers)
            parts.append(self._closed(ledgers, calls, []))
        return Hedges(
            np.sum([part.paths for part in parts], axis=0),
            np.sum([part.central for part in parts], axis=0),
            sum(part.time_value for part in parts),
            modelled,
        )

    def _of_derivatives(self, lines: pl.DataFrame) -> Hedges:
        terms = lines.select("market_value", "notional", "strike", "volatility").to_numpy()
        key = lines["holding_id"][0], terms.tobytes()
        if key not in self._known:
            ledgers = self._ledgers()
            modelled = [self._add(line, ledgers) for line in lines.to_dicts()]
            self._known[key] = self._closed(ledgers, lines, modelled)
        return self._known[key]

    def _ledgers(self) -> list[_Ledger]:
        return [_Ledger(market, self._lived) for market in (self._paths, self._central)]

    def _closed(self, ledgers: list[_Ledger], lines: pl.DataFrame, modelled: list[float]) -> Hedges:
        paths, central = (ledger.closed() for ledger in ledgers)
        price = float(lines["market_value"].to_numpy().sum())
        time_value = price - self._central.value(central[:, HEDGE_FLOW])
        return Hedges(paths, central, time_value, np.array(modelled))

    def _add(self, line: Line, ledgers: list[_Ledger]) -> float:
        """Post one derivative, and return what the scenarios make it worth."""
        last = int(np.searchsorted(self._times, line["years"] - 1e-9).clip(1))
        dates = np.arange(last) == last - 1
        if line["kind"] in (*CAPS, *SWAPS):
            opening, closing = self._times[:last], self._times[1 : last + 1]
            dates = (np.minimum(closing, line["years"]) - np.maximum(opening, line["start"])).clip(
                0
            )
        flows = [self._payoffs(line, dates, ledger.market) for ledger in ledgers]
        # A swap's or a forward's price needs no scenario, and must not take their sampling error.
        is_linear = line["kind"] in (*SWAPS, FORWARD)
        market = self._central if is_linear else self._paths
        modelled, scale, rest = market.value(flows[is_linear]), 1.0, 0.0
        if not is_linear and not self._lived and modelled:
            scale = min(LARGEST_SCALE, max(0.0, line["market_value"] / modelled))
        if is_linear or not self._lived:
            annuity = dates @ market.mean_deflator[1 : last + 1]
            rest = (line["market_value"] - scale * modelled) / annuity
        book = line["book_value"] * (1 - self._times[1:] / line["years"]).clip(0.0)
        for ledger, own in zip(ledgers, flows, strict=True):
            ledger.flows[:last] += scale * own + rest * dates[:, None]
            ledger.book += book
            if line["kind"] in ON_EQUITIES:
                for year in range(1, min(last, ledger.market.horizon + 1)):
                    value = self._equity_option(line, year, ledger.market)
                    ledger.gains[year - 1] += value - book[year - 1]
        return modelled

    def _payoffs(self, line: Line, dates: Floats, market: _YearEnds) -> Floats:
        """(years, scenarios). `dates` is the share of each year's payment that falls due."""
        kind, term, last = line["kind"], line["term"], len(dates)
        if kind == FORWARD:
            return np.zeros((last, market.count))
        if kind in (*CAPS, *SWAPS):
            level = np.array([market.swap(year, term)[0] for year in range(last)])
            if term == 1:
                # The short rate is what cash earns, as it is for a floating bond.
                level = market.deflator[:last] / market.deflator[1 : last + 1] - 1
                level[0] /= self._times[1]
        elif kind in ON_EQUITIES:
            logs = [np.log(self._central.equity(year)) for year in (last - 1, last)]
            level = self._at_expiry(line, last, np.log(market.equity(last)), *logs)
            level = np.exp(level - line["dividend_yield"] * line["years"])
        else:
            rates = [self._central.swap(year, term)[0] for year in (last - 1, last)]
            level = self._at_expiry(line, last, market.swap(last, term)[0], *rates)
        gains = line["side"] * (level - line["strike"])
        if kind not in SWAPS:
            gains = np.maximum(gains, 0.0)
        if kind.endswith("swaption"):
            gains = gains * market.swap(last, term)[1]
        flows: Floats = line["notional"] * dates[:, None] * gains
        return flows

    def _at_expiry(
        self, line: Line, last: int, level: Floats, forward_before: Floats, forward: Floats
    ) -> Floats:
        """From the `level` at the next year-end, with the surprise that the time to expiry
        allows: by its square root in a scenario, and evenly in a year that is lived."""
        before, after = self._times[last - 1 : last + 1]
        expected = forward + (forward_before - forward) * (after - line["years"]) / (after - before)
        share = (line["years"] / after) ** (1.0 if self._lived else 0.5)
        at_expiry: Floats = expected + share * (level - forward)
        return at_expiry

    def _equity_option(self, line: Line, year: int, market: _YearEnds) -> Floats:
        """Its value at a year-end, at today's implied volatility and forward rates."""
        left, deflator = line["years"] - self._times[year], self._central.mean_deflator
        discount = np.interp(line["years"], self._times, deflator) / deflator[year]
        forward = market.equity(year) * np.exp(-line["dividend_yield"] * line["years"]) / discount
        deviation = line["volatility"] * np.sqrt(left)
        price = lognormal_option(line["side"], forward, line["strike"], deviation)
        value: Floats = line["notional"] * discount * price
        return value

    def _add_calls(self, year: int, calls: pl.DataFrame, ledgers: list[_Ledger]) -> None:
        """The calls of one year. Where the issuer's choice goes against the ladder, the fund pays
        the gap between the coupon and the market's rate in each year that is left."""
        terms, side, strike, nominal, price = (
            calls[name].to_numpy() for name in ("term", "side", "strike", "nominal", "market_value")
        )
        longest = terms.max()
        is_due = 1.0 * (np.arange(longest)[:, None] < terms)
        payoffs = []
        for ledger in ledgers:
            prices = ledger.market.prices(year)[:longest]
            rates = ((1 - prices) / prices.cumsum(axis=0))[terms - 1]
            gaps = np.maximum(0.0, side[:, None] * (rates - strike[:, None]))
            payoffs.append(-nominal[:, None] * gaps)
        annuities = self._paths.deflator[year + 1 : year + longest + 1].cumsum(axis=0)[terms - 1]
        modelled = (payoffs[0] * annuities).mean(axis=1)
        scale = np.divide(price, modelled, out=np.zeros(len(price)), where=modelled < 0)
        scale = scale.clip(0.0, LARGEST_SCALE)
        rest = (price - scale * modelled) / annuities.mean(axis=1)
        for ledger, own in zip(ledgers, payoffs, strict=True):
            ledger.flows[year : year + longest] += is_due @ (scale[:, None] * own + rest[:, None])


def with_forwards_in_holdings(
    holdings: pl.DataFrame, values: Floats, derivatives: pl.DataFrame
) -> tuple[Floats, pl.DataFrame]:
    """A currency forward's unrealised result follows the holdings that it hedges, so that their
    loss and its gain reach income together. Returns their values, and the derivatives."""
    values, prices = values.copy(), derivatives["market_value"].to_numpy().copy()
    notional, book = (derivatives[name].to_numpy() for name in ("notional", "book_value"))
    for currency in set(derivatives["currency"]) - {"EUR"}:
        forwards = (derivatives["currency"] == currency).to_numpy()
        hedged = (
            (holdings["currency"] == currency) & (holdings["asset_type"] != "cash")
        ).to_numpy()
        held, sold = values[hedged].sum(), notional[forwards].sum()
        if held > 0 and sold > 0:
            gains = (prices - book)[forwards] * min(1.0, held / sold)
            if held + gains.sum() > 0:
                values[hedged] *= 1 + gains.sum() / held
                prices[forwards] -= gains
    return values, derivatives.with_columns(market_value=prices)
