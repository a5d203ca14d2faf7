"""What markets did, risk by risk: the closing's curve, and the prices of what both closings hold.

The files give values, not quantities. A bond's price is its value over its nominal. That of any
other holding is plain only if its cost has not moved, which shows that it was not traded.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from perenne.change.actual.accounts import Actuals
from perenne.change.expected.filing import HOLDING, filed
from perenne.change.files import ROUNDING, Files, moves
from perenne.change.keys import changes_in
from perenne.change.walk import Walk
from perenne.company.market import Market
from perenne.company.stress import stress
from perenne.findings import Finding
from perenne.formats.insurer.assets.holding_columns import FUND_SHARES, IS_CASH
from perenne.formats.insurer.shock_sets import shock_set
from perenne.formats.settings import encode
from perenne.portfolio.assets.pots import gather_pots

col = pl.col
_TYPE, _VALUE = col("asset_type"), col("market_value")
RISK_OF_HOLDING = (
    pl.when(_TYPE.str.ends_with("_bond"))
    .then(pl.lit("spreads"))
    .when(_TYPE == "fund", col("equity_share").is_not_null())
    .then(pl.lit("funds"))
    .when(_TYPE.is_in(["property", "cash"]))
    .then(_TYPE)
    .otherwise(pl.lit("equity"))
)
FEWEST_UNTRADED = 0.25
"""Of a class: the share that must not have been traded, for its prices to stand for the rest."""
PERPETUAL_DURATION = 15.0

_UNITS = "(units)"
"""The `euro_fund` of the lines that stand for the unit-linked funds."""
_SHARES = {"spreads": "bond_share", "equity": "equity_share", "property": "property_share"}
_USUAL_MOVES = {"spreads": 0.03, "equity": 0.2, "property": 0.1}
_COST = col("book_value") + col("impairment").fill_null(0.0)
_SAME_CURVE = 1e-10


def _lines(files: Files) -> pl.DataFrame:
    """Each holding but cash, then each unit-linked fund."""
    held = files.table("assets").filter(~IS_CASH, _VALUE > 0).with_columns(risk=RISK_OF_HOLDING)
    policies = files.table("policies").filter(col("unit_linked_reserve") > 0)
    sizes = policies.group_by("unit_linked_fund", maintain_order=True).agg(
        col("unit_linked_reserve").sum()
    )
    funds = files.assumptions.unit_linked_funds
    units = [
        {"euro_fund": _UNITS, "holding_id": name, "risk": "funds", "market_value": size}
        | dict(zip(FUND_SHARES, (f.equity, f.property, f.bonds, f.cash), strict=True))
        | {"duration": f.duration}
        for name, size in sizes.rows()
        if (f := funds[name])
    ]
    return pl.concat([held, pl.DataFrame(units, schema=held.schema)])


def _beside(lines: pl.DataFrame, other: pl.DataFrame, **columns: pl.Expr | str) -> pl.DataFrame:
    return lines.join(
        other.select(*HOLDING, **columns), on=HOLDING, how="left", maintain_order="left"
    )


class Prices:
    """`known` has the `price` of holdings over the expected one, and `surprises` that of the
    equity and the property markets, less one."""

    def __init__(
        self,
        opening: Files,
        expected: Files,
        closing: Files,
        given: Actuals,
        units: Mapping[str, float],
    ) -> None:
        growth = 1 / float(opening.market.basis.basic.discount(given.years))
        lines = _beside(
            _lines(expected),
            _lines(closing),
            actual=_VALUE,
            actual_cost=_COST,
            actual_nominal="nominal",
        )
        lines = _beside(
            lines,
            self._untraded(opening, growth, given.years),
            opening=_VALUE,
            opening_cost=_COST,
            drift="drift",
        )
        actual, cost, first = col("actual"), col("actual_cost"), col("opening_cost")

        def is_cost(other: pl.Expr) -> pl.Expr:
            return (cost - other).abs() <= ROUNDING * cost + 0.01

        price = (
            pl.when(col("euro_fund") == _UNITS)
            .then(col("holding_id").replace_strict(units, default=None, return_dtype=pl.Float64))
            .when(col("risk") == "spreads", col("nominal") > 0, col("actual_nominal") > 0)
            .then(actual / col("actual_nominal") / (_VALUE / col("nominal")))
            .when(is_cost(_COST))
            .then(actual / _VALUE)
            .when(is_cost(first))
            .then(actual / col("opening") / col("drift"))
        )
        # Sales take their share of the cost, and purchases are taken at the closing price.
        kept = pl.when(cost < first).then(actual * first / cost).otherwise(actual - cost + first)
        guess = pl.when(cost > 0).then((kept / col("opening") / col("drift")).clip(0.0))
        lines = lines.with_columns(price=price, guess=pl.coalesce(price, guess))
        self.known = lines.select(*HOLDING, "price", expected=_VALUE)
        self.surprises, self._guessed = dict[str, float](), list[str]()
        for risk in ("equity", "property"):
            own, stated = lines.filter(risk=risk), given.get(f"{risk}_return")
            untraded = float(own.filter(col("price").is_not_null())["market_value"].sum())
            is_plain = untraded >= FEWEST_UNTRADED * float(own["market_value"].sum())
            self.surprises[risk] = _mean(own, col("price" if is_plain else "guess") - 1, _VALUE)
            if stated is not None:
                self.surprises[risk] = (1 + stated) / growth - 1
            elif not is_plain:
                self._guessed.append(f"{risk}_return")

    @staticmethod
    def _untraded(opening: Files, growth: float, years: float) -> pl.DataFrame:
        """The opening holdings at cost, with the expected `drift` of their prices."""
        parts = []
        for name, fund in opening.company.funds.items():
            held = fund.holdings.filter(~IS_CASH, _VALUE > 0, col("years").is_null())
            pots, pot = gather_pots(held, fund.assumptions.investment.income_yield, (), (), ())
            paid = held["income_yield"].fill_null(pots["income_yield"].gather(pot))
            drift = growth * (1 - paid) ** years
            parts.append(held.select("holding_id", euro_fund=pl.lit(name), drift=drift))
        return _beside(
            _lines(opening), pl.concat(parts).unique(HOLDING, keep="first"), drift="drift"
        )

    @property
    def findings(self) -> Iterator[Finding]:
        if self._guessed:
            yield Finding(
                "returns_estimated",
                "note",
                "Most equities or buildings were traded, so their return is estimated from their "
                "costs, and a gain that was realised reads as a fall in price. Give {items:and} in "
                "inputs.actuals.",
                about="inputs.actuals",
                items=self._guessed,
            )


def _mean(lines: pl.DataFrame, amount: pl.Expr, weight: pl.Expr) -> float:
    known = lines.select(amount=amount, weight=weight).drop_nulls()
    total = float(known["weight"].sum())
    mean = float((known["amount"] * known["weight"]).sum()) / total if total else 0.0
    return mean if abs(mean) > ROUNDING else 0.0


def take_markets(walk: Walk, prices: Prices, closing: Files) -> None:
    """Rates first, then spreads and ratings, equities, property, and what the study states."""
    before = _lines(walk.files)
    shocked, market = walk.files, walk.files.market
    shift = closing.market.basis.basic.spot - market.basis.basic.spot
    if np.abs(shift).max() > _SAME_CURVE:
        rows = pl.DataFrame(
            {"selector": "maturity", "key": np.arange(1, len(shift) + 1), "size": shift}
        )
        shocked, market = _stressed(walk, "interest", rows)
    lines = _gains(_beside(before, _lines(shocked), by_rates=_VALUE), prices)
    _take_rates(walk, _repriced(walk.files, lines, "interest_rates"), shocked, market, closing)
    walk.take("markets", "spreads", _rated(_repriced(walk.files, lines, "spreads"), closing))
    files = _repriced(walk.files, lines, "equity")
    if files.has("derivatives") and (size := prices.surprises["equity"]):
        options = _stressed(walk, "equity", pl.DataFrame({"size": [max(size, -0.99)]}))[0]
        files = files.with_table("derivatives", options.table("derivatives"))
    walk.take("markets", "equity", files)
    walk.take("markets", "property", _repriced(walk.files, lines, "property"))
    walk.take("markets", "hedge_prices", _with_hedge_prices(walk.files, closing))
    walk.take_all(changes_in(walk.pending(closing, "markets")))


def _stressed(walk: Walk, risk: str, rows: pl.DataFrame) -> tuple[Files, Market]:
    event = shock_set("period", rows.with_columns(shock=pl.lit("period"), risk=pl.lit(risk))).table
    company, market = stress(*walk.files.assembled, event, before=walk.position)
    return filed(company, market, walk.files), market


def _take_rates(walk: Walk, files: Files, shocked: Files, market: Market, closing: Files) -> None:
    """The volatility adjustment stays as it was, until its own step."""
    curve = {key: closing[key] for key in (("inputs", "curve"), ("curve",))}
    is_adjusted_alike = np.allclose(
        market.curves.discount.spot, closing.market.curves.discount.spot, rtol=0, atol=1e-6
    )
    if shocked is not walk.files:
        taken = (("inputs", "derivatives"), ("assumptions", "other_business"))
        own = {("inputs", "curve"): market.quotes, ("curve",): encode(market.curve)}
        files = files.with_keys({key: shocked[key] for key in taken})
        walk.take("markets", "interest_rates", files.with_keys(curve if is_adjusted_alike else own))
    elif is_adjusted_alike:
        walk.files = walk.files.with_keys(curve)
    if not is_adjusted_alike:
        walk.take("markets", "volatility_adjustment", walk.files.with_keys(curve))


def _gains(lines: pl.DataFrame, prices: Prices) -> pl.DataFrame:
    """By line, the gain in euros from each risk.

    A line with no price follows its class. A fund's gain is shared between its risks as the classes
    moved. Money that came or went unexpectedly was invested for half of the period.
    """
    lines = _beside(lines, prices.known, price="price", expected="expected").with_columns(
        by_rates=(col("by_rates") / _VALUE).fill_null(1.0),
        years=pl.when(col("risk") == "funds")
        .then(col("duration").fill_null(0.0))
        .otherwise(col("residual_maturity").fill_null(PERPETUAL_DURATION)),
        is_state=col("category").str.starts_with("sovereign").fill_null(False),
        exposed=pl.when(col("euro_fund") == _UNITS)
        .then(_VALUE)
        .otherwise((_VALUE + col("expected").fill_null(0.0)) / 2),
    )
    own = col("price") / col("by_rates") - 1
    bonds, yearly = lines.filter(risk="spreads"), own / col("years")
    states, others = (
        _mean(bonds.filter(is_state=s), yearly, _VALUE * col("years")) for s in (True, False)
    )
    usual = {"spreads": pl.when("is_state").then(states).otherwise(others) * col("years")}
    usual |= {risk: pl.lit(size) for risk, size in prices.surprises.items()}
    shares = {
        risk: pl.when(col("risk") == "funds").then(share).otherwise(1.0 * (col("risk") == risk))
        for risk, share in _SHARES.items()
    }
    parts = {risk: shares[risk] * usual[risk] for risk in shares}
    weights = {r: parts[r].abs() + ROUNDING**2 * shares[r] * _USUAL_MOVES[r] for r in shares}
    weights["spreads"] += ROUNDING**4  # for a fund that holds cash alone
    rest = (own - pl.sum_horizontal(parts.values())).fill_null(0.0) / pl.sum_horizontal(
        weights.values()
    )
    return lines.select(
        *HOLDING,
        interest_rates=col("exposed") * (col("by_rates") - 1),
        **{r: col("exposed") * col("by_rates") * (parts[r] + rest * weights[r]) for r in parts},
    )


def _repriced(files: Files, gains: pl.DataFrame, risk: str) -> Files:
    lines = _beside(_lines(files), gains, gain=risk)
    lines = lines.select(*HOLDING, factor=(1 + col("gain").fill_null(0.0) / _VALUE).clip(ROUNDING))
    if not moves(lines["factor"]):
        return files
    assets = _beside(files.table("assets"), lines, factor="factor")
    assets = assets.with_columns(_VALUE * col("factor").fill_null(1.0)).drop("factor")
    units = dict(lines.filter(euro_fund=_UNITS)["holding_id", "factor"].rows())
    price = col("unit_linked_fund").replace_strict(units, default=1.0, return_dtype=pl.Float64)
    policies = files.table("policies").with_columns(col("unit_linked_reserve") * price)
    return files.with_table("assets", assets).with_table("policies", policies)


def _rated(files: Files, closing: Files) -> Files:
    before, later = files.table("assets"), closing.table("assets")
    rows = _beside(before, later, later_rating="rating", step="credit_step", found=pl.lit(True))
    if rows.filter("found", col("step").ne_missing(col("credit_step"))).is_empty():
        return files
    rows = rows.with_columns(
        rating=pl.when("found").then("later_rating").otherwise("rating"),
        credit_step=pl.when("found").then("step").otherwise("credit_step"),
    )
    return files.with_table("assets", rows[before.columns])


def _with_hedge_prices(files: Files, closing: Files) -> Files:
    """What rates and equities leave of each derivative's move: mostly its implied volatility."""
    if not (files.has("derivatives") and closing.has("derivatives")):
        return files
    before = files.table("derivatives")
    later = {"price": _VALUE / col("notional"), "end": col("maturity_date"), "sort": col("kind")}
    is_same = (col("end") == col("maturity_date")) & (col("sort") == col("kind"))
    worth = pl.when(is_same).then(col("price") * col("notional")).otherwise(_VALUE)
    rows = _beside(before, closing.table("derivatives"), **later)
    if rows.filter((worth - _VALUE).abs() > ROUNDING * col("notional").abs()).is_empty():
        return files
    return files.with_table("derivatives", rows.with_columns(market_value=worth)[before.columns])
