"""Derivatives at the volatility that their price implies, repriced when markets move.

Options on rates follow Bachelier's formula, and those on equities Black's. A swap takes the fixed
rate that gives its price. So every contract opens at its market value, whatever the model.
"""

import datetime

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats, sum_by
from perenne.datasets import Dataset
from perenne.errors import InputError
from perenne.formats.insurer.assets.derivatives import CAPS, FORWARD, ON_EQUITIES, SWAPS
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.market.curve import Curve
from perenne.market.options import lognormal_option, normal_option
from perenne.messages import Message
from perenne.portfolio.assets.bonds import ragged
from perenne.portfolio.dates import years_between

col = pl.col
LONGEST = 60
USUAL_DIVIDEND_YIELD = 0.02
WORST_STEP = 3
"""Of a counterparty whose hedges count (Regulation 2015/35, Art. 212(4))."""
RECOGNISED = (
    pl.when(col("qualifies") & (col("credit_step") <= WORST_STEP))
    .then(pl.when("rolled").then(1.0).otherwise(col("years").clip(upper_bound=1.0)))
    .otherwise(0.0)
)
"""The share of its gain in a regulatory shock that counts. Under twelve months from its end, a
hedge counts pro rata unless it is rolled (Art. 209(2) and (3))."""
_RISES = ("cap", "payer_swaption", "payer_swap", "equity_call")
_HIGHEST_VOLATILITY = {"rates": 0.04, "equities": 2.0}
_BISECTIONS = 44
_OPENING = ("market_value", "notional", "years")


def derivative_lines(derivatives: Dataset, date: datetime.date) -> pl.DataFrame:
    """The contracts with their defaults, their `years` to the end and to the `start`, and their
    `side`: 1 if they gain as their rate or index rises, else -1."""
    kind = col("kind")
    lines = derivatives.table.with_columns(
        col("counterparty").fill_null(col("holding_id")),
        col("dividend_yield").fill_null(USUAL_DIVIDEND_YIELD),
        col("clearing").fill_null("other"),
        col("rolled").fill_null(False),
        col("qualifies").fill_null(True),
        col("strike").fill_null(1.0),
        term=pl.when(kind.is_in([*SWAPS, *ON_EQUITIES, FORWARD]))
        .then(1)
        .otherwise(col("term").fill_null(1).clip(1)),
        years=years_between(pl.lit(date), col("maturity_date")).round(9),
        start=years_between(pl.lit(date), col("start_date")).fill_null(0.0).clip(0.0),
        side=pl.when(kind.is_in(_RISES)).then(1.0).otherwise(-1.0),
    )
    expired = Message("is not after the valuation date, {date}: it has expired", date=date)
    too_far = Message("is over {years} years away", years=LONGEST)
    rules = [
        Rule(col("years") <= 0, "maturity_date", expired),
        Rule(col("years") > LONGEST, "maturity_date", too_far),
    ]
    if faults := rule_faults(lines, derivatives.name, rules):
        raise InputError(*faults)
    return lines


def total(derivatives: pl.DataFrame | None, column: str) -> float:
    return 0.0 if derivatives is None else float(derivatives[column].to_numpy().sum())


def terms_needed(derivatives: pl.DataFrame | None) -> int:
    """The longest zero-coupon bond that their flows depend on."""
    if derivatives is None:
        return 0
    return (
        int((np.ceil(derivatives["years"].to_numpy()) + derivatives["term"].to_numpy()).max()) + 1
    )


def _is(lines: pl.DataFrame, *kinds: str) -> NDArray[np.bool_]:
    return lines["kind"].is_in(kinds).to_numpy()


class _Periods:
    """On one curve: a period for each year of a cap, a floor or a swap, and one for the others."""

    def __init__(self, lines: pl.DataFrame, curve: Curve) -> None:
        years, yearly = lines["years"].to_numpy(), _is(lines, *CAPS, *SWAPS)
        self._count = len(lines)
        self._line, rank = ragged(np.where(yearly, np.ceil(years), 1).astype(np.int64))
        years, yearly = years[self._line], yearly[self._line]
        start, term, dividends, self._side, self._strike = (
            lines[name].to_numpy()[self._line]
            for name in ("start", "term", "dividend_yield", "side", "strike")
        )
        self._fixing = fixing = np.where(yearly, rank, years)
        ahead = np.arange(1, term.max(initial=1) + 1)
        prices = curve.discount(fixing[:, None] + ahead) * (ahead <= term[:, None])
        annuity, discount = prices.sum(axis=1), curve.discount(fixing)
        rate = (discount - curve.discount(fixing + term)) / annuity
        covered = (np.minimum(rank + 1, years) - np.maximum(rank, start)).clip(0.0)
        self._on_equities = _is(lines, *ON_EQUITIES)[self._line]
        self._is_swap = _is(lines, *SWAPS)[self._line]
        self._forward = np.where(self._on_equities, np.exp(-dividends * years) / discount, rate)
        self._weight = np.select(
            [yearly, self._on_equities], [covered * prices[:, 0], discount], annuity
        )
        # A swap rate that is paid once, a year later, is expected above its forward rate.
        self._convexity = yearly * (prices @ ahead / annuity - 1) / (1 + rate)

    def annuities(self) -> Floats:
        return sum_by(self._line, self._weight, self._count)

    def prices(self, volatilities: Floats) -> Floats:
        """Of one euro of notional."""
        deviation = volatilities[self._line] * np.sqrt(self._fixing)
        forward = self._forward + self._convexity * deviation**2
        payoffs = normal_option(self._side, forward, self._strike, deviation)
        payoffs = np.where(self._is_swap, self._side * (forward - self._strike), payoffs)
        own = self._on_equities
        payoffs[own] = lognormal_option(
            self._side[own], forward[own], self._strike[own], deviation[own]
        )
        return sum_by(self._line, self._weight * payoffs, self._count)


def model_values(lines: pl.DataFrame, curve: Curve, volatilities: Floats) -> Floats:
    """Of options and swaps, at these normal volatilities for rates and Black's for equities."""
    values: Floats = lines["notional"].to_numpy() * _Periods(lines, curve).prices(volatilities)
    return values


class DerivativePrices:
    """`lines` gains each option's implied `volatility`, and each swap's `implied_strike`."""

    def __init__(self, lines: pl.DataFrame, curve: Curve) -> None:
        periods, self._curve = _Periods(lines, curve), curve
        prices = (lines["market_value"] / lines["notional"]).to_numpy()
        self._on_equities, self._is_swap = _is(lines, *ON_EQUITIES), _is(lines, *SWAPS)
        self._is_forward = _is(lines, FORWARD)
        low = np.zeros(len(lines))
        high = np.where(
            self._on_equities, _HIGHEST_VOLATILITY["equities"], _HIGHEST_VOLATILITY["rates"]
        )
        high *= (prices > 0) & ~self._is_swap & ~self._is_forward
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            dear = periods.prices(middle) >= prices
            low, high = np.where(dear, low, middle), np.where(dear, middle, high)
        self._volatilities = low
        modelled = periods.prices(low)
        # No volatility explains a price under the intrinsic value, or one for a known flow.
        is_cheap = ~self._is_swap & (modelled > np.maximum(prices, 0.0))
        self._scale = np.divide(prices, modelled, out=np.ones(len(lines)), where=is_cheap)
        self._rest = prices - self._scale * modelled
        self._margin = self._is_swap * self._rest / periods.annuities()
        self._rest[self._is_swap] = 0.0
        self.lines = lines.with_columns(
            volatility=low,
            implied_strike=col("strike") - col("side") * pl.Series(self._margin),
        )

    def _priced(
        self, lines: pl.DataFrame, curve: Curve, moves: Floats, volatilities: Floats
    ) -> pl.DataFrame:
        """`moves` multiply the index of an equity option, or the currency of a forward."""
        moves = np.where(self._on_equities | self._is_forward, np.maximum(moves, 1e-6), 1.0)
        before, notional, years = (self.lines[n].to_numpy() for n in _OPENING)
        lines = lines.with_columns(
            notional=notional * moves, strike=col("strike") / pl.Series(moves)
        )
        periods, left = _Periods(lines, curve), lines["years"].to_numpy()
        prices = self._scale * periods.prices(volatilities) + self._margin * periods.annuities()
        values = notional * (moves * prices + self._rest * np.minimum(1.0, left / years))
        # With no foreign curve, both legs of a forward follow the euro's, as foreign bonds do.
        discounting = curve.discount(left) / self._curve.discount(years)
        forwards = (before + notional * (1 - moves)) * discounting
        return lines.with_columns(
            market_value=np.where(self._is_forward, forwards, values), volatility=volatilities
        )

    def moved(
        self, curve: Curve, moves: Floats, rate_volatility: float, equity_volatility: float
    ) -> pl.DataFrame:
        """On another basic curve, with the implied volatilities multiplied as given."""
        factors = np.where(self._on_equities, equity_volatility, rate_volatility)
        return self._priced(self.lines, curve, moves, self._volatilities * factors)

    def later(self, elapsed: float, curve: Curve, equity_return: float) -> pl.DataFrame:
        """The contracts that are left. One that is `rolled` is bought anew when it expires, on
        today's terms: `renewed` marks it, and its book value is the premium to pay."""
        ends, years = col("years") <= elapsed + 1e-9, col("years")
        lines = self.lines.with_columns(
            renewed=ends & col("rolled"),
            is_held=~ends,
            years=pl.when(ends).then(years).otherwise((years - elapsed).round(9)),
            start=pl.when(ends).then("start").otherwise((col("start") - elapsed).clip(0.0)),
            book_value=col("book_value") * (1 - elapsed / years),
        )
        index = (1 + equity_return) * np.exp(-lines["dividend_yield"].to_numpy() * elapsed)
        moves = np.where(self._on_equities & lines["is_held"].to_numpy(), index, 1.0)
        value = col("market_value")
        price = pl.when(col("kind") == FORWARD).then(0.0).otherwise(value)
        return (
            self._priced(lines, curve, moves, self._volatilities)
            .filter(col("is_held") | col("renewed"))
            .with_columns(
                pl.when("renewed").then(price).otherwise(name).alias(name)
                for name in ("market_value", "book_value")
            )
            .drop("is_held")
        )
