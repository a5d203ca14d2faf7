"""Bonds in a year that is lived through: they pay what their contracts say, less defaults.

A valuation writes a bond's flows down until the risk-free curve gives its price. Here they stay
whole, and the bond is priced at its own spread. So a wider spread lowers its value and not its
income, and the value comes back as it nears maturity.

The recurrence prices a ladder by one discount factor for each term. Those factors are solved, term
after term, so that every rung is worth exactly what its bonds are. A long bond at a far wider
spread than the shorter ones can be worth less than its coupons at their factors. It then takes a
ladder of its own.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats, sum_by
from perenne.compiled.records import Records
from perenne.fund.model import Case, FundModel
from perenne.fund.preparation.bond_plan import purchases_of
from perenne.fund.roll_forward.calls import left_by_calls
from perenne.fund.roll_forward.purchases import bond_issuers, issuers_bought
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.fund.steps.inputs import Ladder, Purchase
from perenne.fund.steps.state import Rung
from perenne.market.curve import Curve
from perenne.portfolio.assets.bonds import BondPrices
from perenne.portfolio.assets.ladders import INDEXED, KIND, NOMINAL, fold_bonds, yearly_flows
from perenne.portfolio.contracts.savings import between_year_ends

col = pl.col
OPENING, CLOSING = DATES = range(2)
_SHARED = -1


def _mean(issuers: pl.DataFrame, spread: str) -> float:
    return float(issuers["weight"].to_numpy() @ issuers[spread].to_numpy())


class LivedBonds:
    """Held bonds stand in a ladder for each kind and rate of default. Each of the plan's purchases
    has a ladder of its own, after those."""

    def __init__(self, model: FundModel, year: RealWorldYear) -> None:
        fund, self._year = model.fund, year
        self._curves, self._break_even = (
            (year.opening_curve, year.closing_curve),
            Curve.flat(year.break_even),
        )
        bonds = model.assets.bonds.filter(col("market_value") > 0)
        self._calls = left_by_calls(bonds, year)
        straight = bonds["market_value"].to_numpy() / self._calls[OPENING]
        prices = BondPrices(
            bonds.with_columns(market_value=straight), year.opening_curve, self._break_even
        )
        # A bond that matures within the year is taken to pay at its end, with cash's interest.
        spreads = prices.spreads * np.minimum(1.0, bonds["years"].to_numpy())
        self._bonds = bonds.with_columns(spread=pl.Series(spreads, dtype=pl.Float64)).with_columns(
            closing_spread=col("spread") + year.spread_change(col("sector"))
        )

        past, investment = fund.brought_forward, fund.assumptions.investment
        self.issuers = past.issuers if past else bond_issuers(self._bonds)
        moves = past.spread_moves if past else {}
        self._bought = issuers_bought(self.issuers, moves, investment, year, fund.date.year)
        self._plan, self._closing_year = list(purchases_of(investment)), fund.date.year + 1
        apart: set[int] = set()
        while unpriced := self._fold(model, straight, apart) - apart:
            apart |= unpriced

    def _fold(self, model: FundModel, straight: Floats, apart: set[int]) -> set[int]:
        """With a ladder for each line that stands `apart`. Returns those that no factor prices."""
        alike = self._bonds.select(kind=KIND, loss=self._year.default_loss).rows()
        keys = [(*key, line if line in apart else _SHARED) for line, key in enumerate(alike)]
        self._keys = sorted(set(keys))
        places = {key: place for place, key in enumerate(self._keys)}
        self._bonds = bonds = self._bonds.with_columns(
            ladder=pl.Series([places[key] for key in keys], dtype=pl.Int64)
        )
        held, terms = len(self._keys), model.scenarios.zero_coupon.shape[2]
        shape = held + len(self._plan), model.unshocked_assets.rungs.shape[1], 1
        curves = self._curves[OPENING], self._break_even
        self._ladders = fold_bonds(bonds, straight, *curves, shape, bonds["spread"].to_numpy())
        self._values = [self._piece_values(date) for date in DATES]
        self._loadings, unpriced = np.zeros((2, held, terms)), np.zeros(shape[:2], bool)
        for date in DATES:
            for ladder in range(held):
                self._loadings[date, ladder], rungs = self._log_factors(ladder, date, terms)
                unpriced[ladder, rungs] = True
        line, *rung = (self._ladders.pieces[n].to_numpy() for n in ("line", "ladder", "maturity"))
        return set(line[unpriced[tuple(rung)]].tolist())

    def _piece_values(self, date: int) -> Floats:
        """Before defaults. Those of indexed bonds are in opening euros."""
        pieces, line = self._ladders.pieces, self._ladders.pieces["line"].to_numpy()
        left = pieces.with_columns(col("maturity") - date)
        flows = yearly_flows(left, self._curves[date], self._break_even)
        spreads = self._bonds["closing_spread" if date else "spread"].to_numpy()[line]
        worth = sum_by(
            flows.piece, flows.value * np.exp(-spreads[flows.piece] * flows.year), len(line)
        )
        values: Floats = worth * pieces["scale"].to_numpy() * self._calls[date, line]
        return values

    def _log_factors(self, ladder: int, date: int, terms: int) -> tuple[Floats, list[int]]:
        """By term: the price of the ladder's flows over that of risk-free ones. Also the rungs
        that none could match."""
        ladders, pieces = self._ladders, self._ladders.pieces
        own = pieces["ladder"].to_numpy() == ladder
        values = sum_by(pieces["maturity"].to_numpy()[own], self._values[date][own], terms + 2)
        years = np.arange(terms + 1.0)
        riskless = prices = self._curves[date].discount(years)
        if self._keys[ladder][0] == INDEXED:
            prices = riskless / self._break_even.discount(years)
        factors, annuity, floating_leg = np.ones(terms + 1), 0.0, 0.0
        line, yearly, unpriced = self._keys[ladder][2], 1.0, []
        if line != _SHARED:
            yearly = np.exp(-self._bonds["closing_spread" if date else "spread"][line])
        for term in range(1, ladders.longest[ladder] - date + 1):
            rung = ladder, term + date
            floating_leg += (riskless[term - 1] - riskless[term]) * factors[term - 1]
            due = (ladders.coupon[rung] + ladders.redemption[rung]) * prices[term]
            left = values[term + date] - ladders.coupon[rung] * annuity
            left -= ladders.floating[rung] * floating_leg
            factors[term] = left / due if min(left, due) > 0 else factors[term - 1] * yearly
            if left <= 0 < due:
                unpriced.append(term + date)
            annuity += prices[term] * factors[term]
        logs: Floats = np.log(factors[1:])
        return logs, unpriced

    def in_place_of_those_of(self, case: Case, steps_per_year: int) -> Case:
        ladders, held = self._ladders, len(self._keys)
        count, terms = held + len(self._plan), case.model.market.zero_coupon.shape[1]
        loadings, survival = np.zeros((2, count, terms, 2)), np.ones((2, count, 1))
        survival[CLOSING, :held, 0] -= [loss for _, loss, _ in self._keys]
        loadings[:, :held, :, 0] = self._loadings
        for date in DATES:
            for ladder, issuers in enumerate(self._bought, held):
                spread = _mean(issuers, "closing_spread" if date else "spread")
                loadings[date, ladder, :, 0] = -spread * np.arange(1, terms + 1)
        _, bought_terms, weights = zip(*self._plan, strict=True)
        amortisation = between_year_ends(ladders.amortisation, steps_per_year)
        plan = case.model.plan._replace(
            amortisation=np.ascontiguousarray(amortisation.transpose(2, 0, 1)),
            ladders=Ladder.table(
                count,
                kind=[kind for kind, *_ in self._keys] + [NOMINAL] * len(weights),
                credit=np.arange(count),
                longest=ladders.longest,
                longest_bought=[0] * held + list(bought_terms),
            ),
            purchases=Purchase.table(
                len(weights), ladder=np.arange(held, count), term=bought_terms, weight=weights
            ),
        )
        market = case.model.market._replace(
            spreads=np.zeros_like(survival), survival=survival, spread_loadings=loadings
        )
        flows = {name: getattr(ladders, name) for name in ("coupon", "redemption", "floating")}
        rungs = Rung.table(*ladders.coupon.shape, **flows, opening_share=1.0)
        sheet = case.opening.sheet.copy()
        sheet["floating_nominal"] = ladders.floating.sum()
        return replace(
            case,
            model=case.model._replace(plan=plan, market=market),
            opening=replace(case.opening, rungs=rungs, sheet=sheet),
        )

    def closing_lines(self, rungs: Records) -> pl.DataFrame:
        """Those still held, then those bought."""
        pieces = self._ladders.pieces
        ladder, maturity = pieces["ladder"].to_numpy(), pieces["maturity"].to_numpy()
        index = np.where(pieces["kind"].to_numpy() == INDEXED, 1 + self._year.inflation, 1.0)
        kept = pl.Series(rungs["opening_share"][ladder, maturity] * index)
        held = self._bonds[pieces["line"]].with_columns(
            col("collateral") * pieces["share"] * kept,
            nominal=pieces["nominal"] * pieces["scale"] * kept,
            book_value=pieces["next_book"] * kept,
            market_value=kept * self._values[CLOSING],
            years=pieces["maturity"] - 1.0,
            duration=None,
        )
        bought = (
            self._lots(rungs[ladder], issuers)
            for ladder, issuers in enumerate(self._bought, len(self._keys))
        )
        still_held = held.filter(col("years") > 0, col("nominal") > 0)
        return pl.concat([still_held, *bought], how="diagonal_relaxed")

    def _lots(self, rungs: Records, issuers: pl.DataFrame) -> pl.DataFrame:
        """One purchase's. Each issuer's coupon departs from the mean as its spread does."""
        maturities = 2 + np.flatnonzero(rungs["redemption"][2:] > 0)
        own = rungs[maturities]
        lots = pl.DataFrame(
            {
                "years": maturities - 1.0,
                "nominal": own["redemption"],
                "coupon_rate": own["coupon"] / own["redemption"],
                "book_value": own["book"],
                "market_value": own["value"],
            }
        )
        beyond = col("closing_spread") - _mean(issuers, "closing_spread")
        return lots.join(issuers, how="cross").with_columns(
            col("nominal", "book_value", "market_value") * col("weight"),
            col("coupon_rate") + beyond,
            holding_id=pl.lit(f"Bought in {self._closing_year}: ") + col("issuer"),
            asset_type=pl.lit("fixed_bond"),
        )
