"""Holdings after look-through (Regulation 2015/35, Art. 84): what market shocks apply to."""

import datetime
from collections.abc import Mapping
from functools import cache

import numpy as np
import polars as pl

from perenne.arrays import Floats, rows_at, sum_by
from perenne.datasets import Dataset, optional
from perenne.errors import InputError
from perenne.formats.insurer.assets.derivatives import FORWARD, ON_EQUITIES
from perenne.formats.insurer.assets.holding_columns import (
    BOND_TYPES,
    COLUMNS,
    CREDIT_CATEGORIES,
    IS_CASH,
)
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.formats.reading.values import with_later_columns
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_set import USUAL_HULL_WHITE
from perenne.market.scenarios.scenario_settings import HullWhiteSettings
from perenne.messages import Message
from perenne.portfolio.assets.bonds import PERPETUITY, BondPrices
from perenne.portfolio.assets.callables import IS_CALLABLE, Callables
from perenne.portfolio.assets.derivatives import RECOGNISED
from perenne.portfolio.contracts.products import UnitLinkedFund
from perenne.portfolio.dates import years_between

col = pl.col
_USUAL_CATEGORY = {"bond": "corporate", "equity": "type1", "property": "property", "cash": "bank"}
_PARTS = {
    "equity": "equity_share",
    "property": "property_share",
    "bond": "bond_share",
    "cash": "cash_share",
}
BOOK_VALUE = pl.when(IS_CASH).then("market_value").otherwise("book_value")
"""Cash stands at its market value."""
NOT_FOR_SALE = optional("not_for_sale").fill_null(
    col("category").str.contains("long_term|strategic").fill_null(False)
)
IS_FOR_SALE = ~col("not_for_sale").fill_null(False)
"""Of `holding_lines`, to which `NOT_FOR_SALE` has given that column."""
IS_DERIVATIVE = col("asset_class") == "derivative"
RISK_CLASS = (
    pl.when(IS_DERIVATIVE & (col("category") == "type1"))
    .then(pl.lit("equity"))
    .otherwise("asset_class")
)
"""An equity option meets the shocks of listed equities. What a row does to a derivative, it does
to the index or the currency that the derivative is written on."""
_LATER = [
    column
    for column in COLUMNS
    if column.name in ("residual_maturity", "call_date", "call_price", "impairment")
]
_SHORTEST = 1 / 365
LOWEST_SPREAD, DEAREST = -0.01, 0.02
"""A bond is too dear if it yields this far under the basic curve, and its price exceeds its
promised flows by this share. The best states stay well above such a spread."""


def holding_lines(assets: Dataset, date: datetime.date) -> pl.DataFrame:
    """The holdings, with their `years` to maturity. A bond must be outstanding.

    `plan_weight` and `is_new` say what purchases will follow: see `pots.gather_pots`.
    """
    is_bond = col("asset_type").is_in(BOND_TYPES)
    lines = with_later_columns(assets.table, _LATER).with_columns(
        call_years=years_between(pl.lit(date), col("call_date")),
        book_value=BOOK_VALUE,
        plan_weight="market_value",
        is_new=False,
        not_for_sale=NOT_FOR_SALE,
        years=pl.when(is_bond)
        .then(years_between(pl.lit(date), col("maturity_date")).fill_null(col("residual_maturity")))
        .when(col("asset_type") == "perpetual_bond")
        .then(PERPETUITY),
    )
    matured = Message("is not after the valuation date, {date}: the bond has matured", date=date)
    too_far = Message("is over {years:.0f} years away; use perpetual_bond", years=PERPETUITY)
    rules = [
        Rule(col("years") <= 0, "maturity_date", matured),
        Rule(col("years") > PERPETUITY, "maturity_date", too_far),
        Rule(
            col("not_for_sale") & (is_bond | IS_CASH),
            "not_for_sale",
            Message("is for holdings kept at cost, not for dated bonds or cash"),
        ),
    ]
    if faults := rule_faults(lines, assets.name, rules):
        raise InputError(*faults)
    return lines


def unit_linked_values(lines: pl.DataFrame, funds: Mapping[str, UnitLinkedFund]) -> Floats:
    """What the contracts hold in each fund."""
    codes, units = lines["fund_code"].to_numpy(), lines["unit_linked_reserve"].to_numpy()
    return sum_by(codes + 1, units, len(funds) + 1)[1:]


def _unit_linked_lines(
    funds: Mapping[str, UnitLinkedFund], values: Floats, schema: pl.Schema
) -> pl.DataFrame:
    rows = [
        {
            "holding_id": name,
            "issuer": name,
            "asset_type": "fund",
            "market_value": value,
            "book_value": value,
            "currency": "EUR",
            "equity_share": fund.equity,
            "property_share": fund.property,
            "bond_share": fund.bonds,
            "cash_share": fund.cash,
            "duration": fund.duration,
            "credit_step": fund.credit_step,
        }
        for (name, fund), value in zip(funds.items(), values.tolist(), strict=True)
    ]
    return pl.DataFrame(rows, schema=schema)


def _looked_through(lines: pl.DataFrame) -> pl.DataFrame:
    """A fund's category is that of its equities, or of its bonds if it holds nothing else."""
    shares = np.column_stack([lines[name].to_numpy() for name in _PARTS.values()])
    is_open = ~np.isnan(shares[:, 0])
    line, part = np.nonzero(np.column_stack([is_open[:, None] & (shares > 0), ~is_open]))
    opened = is_open[line]
    share = np.where(opened, shares[line, part % len(_PARTS)], 1.0)
    whole = np.where(opened, np.nansum(shares, axis=1)[line], 1.0)
    more = {"line": line, "part": pl.Series([*_PARTS, None]).gather(part), "share": share}
    rows = rows_at(lines, line).hstack(pl.DataFrame(more | {"whole": whole}))
    return rows.with_columns(*_through()).drop("part", "share", "whole")


@cache
def _through() -> list[pl.Expr]:
    kind, part = col("asset_type"), col("part")
    asset_class = (
        pl.when(part.is_not_null())
        .then(part)
        .when(kind.str.ends_with("_bond"))
        .then(pl.lit("bond"))
        .when(kind.is_in(["infrastructure", "fund"]))
        .then(pl.lit("equity"))
        .otherwise(kind)
    )
    only_bonds = (part == "bond") & (col("share") == 1) & col("category").is_in(CREDIT_CATEGORIES)
    category = (
        pl.when(part.is_null() & (kind == "fund"))
        .then(pl.lit("type2"))
        .when(part.is_null() | (part == "equity") | only_bonds)
        .then("category")
    )
    return [
        col("market_value", "book_value") * col("share") / col("whole"),
        asset_class.alias("asset_class"),
        category.fill_null(asset_class.replace_strict(_USUAL_CATEGORY)).alias("category"),
        part.is_not_null().alias("looked_through"),
        pl.int_range(1, pl.len() + 1).cast(pl.String).alias("exposure_id"),
    ]


def _with_derivatives(table: pl.DataFrame, lines: pl.DataFrame | None, line: int) -> pl.DataFrame:
    """A derivative's `category` is what it is written on: type1, currency or interest."""
    table = table.with_columns(
        recognised=pl.lit(None, pl.Float64), clearing=pl.lit(None, pl.String)
    )
    if lines is None:
        return table
    last = int(table["exposure_id"][-1]) if len(table) else 0  # empty unit-linked funds leave gaps
    underlying = dict.fromkeys(ON_EQUITIES, "type1") | {FORWARD: "currency"}
    rows = lines.select(
        *("holding_id", "market_value", "book_value", "currency", "credit_step"),
        *("collateral", "clearing"),
        asset_type=pl.lit("derivative"),
        asset_class=pl.lit("derivative"),
        category=col("kind").replace_strict(underlying, default="interest"),
        nominal="notional",
        issuer="counterparty",
        recognised=RECOGNISED,
        unit_linked=False,
        looked_through=False,
        line=pl.lit(line, pl.Int64),
        exposure_id=(pl.int_range(1, pl.len() + 1) + last).cast(pl.String),
    )
    return pl.concat([table, rows], how="diagonal")


class Exposures:
    """`table` has a row for each holding or part of a fund, then those of the unit-linked funds,
    then the derivatives.

    Its `line` is the position among the holdings, then among the unit-linked funds.
    """

    def __init__(
        self,
        holdings: pl.DataFrame,
        funds: Mapping[str, UnitLinkedFund],
        unit_values: Floats,
        curve: Curve,
        break_even: Curve,
        derivatives: pl.DataFrame | None = None,
        rates: HullWhiteSettings = USUAL_HULL_WHITE,
    ) -> None:
        units = _unit_linked_lines(funds, unit_values, holdings.schema)
        lines = holdings.vstack(units)
        is_unit = pl.Series("unit_linked", np.arange(len(lines)) >= len(holdings))
        table = _looked_through(lines.hstack([is_unit]))
        if not (unit_values > 0).all():
            table = table.filter(~col("unit_linked") | (col("market_value") > 0))
        self._lines, self.of_derivatives = len(lines), slice(len(table), None)
        table = _with_derivatives(table, derivatives, len(lines))
        self._is_bond = ((table["asset_class"] == "bond") & (table["market_value"] > 0)).to_numpy()
        in_fund = pl.when("looked_through")
        bonds = table.filter(self._is_bond)
        # A fund's bonds stand as one zero-coupon bond with their modified duration.
        duration = bonds["duration"].fill_null(0.0).to_numpy()
        term = duration * (1 + np.interp(duration, curve.maturities, curve.spot))
        bonds = bonds.with_columns(
            years=in_fund.then(pl.Series(np.maximum(term, _SHORTEST))).otherwise("years"),
            nominal=pl.when(col("looked_through") | (col("nominal") == 0))
            .then("market_value")
            .otherwise("nominal"),
            coupon_rate=in_fund.then(0.0).otherwise("coupon_rate"),
        )
        self._bonds = BondPrices(bonds, curve, break_even)
        durations = np.zeros(len(table))
        durations[self._is_bond] = self._bonds.modified_duration
        self._callable = np.flatnonzero(table.select(IS_CALLABLE)[:, 0].to_numpy() & self._is_bond)
        if len(self._callable):
            callables = bonds.filter(IS_CALLABLE)
            self._calls = Callables(callables, rates)
            self._spreads = self._calls.spreads(curve, callables["market_value"].to_numpy())
            durations[self._callable] = self._calls.durations(curve, self._spreads)
        self.table = table.with_columns(
            duration=pl.when(col("asset_class") == "bond").then(
                col("duration").fill_null(pl.Series(durations))
            )
        )
        self.values: Floats = table["market_value"].to_numpy()

    def overpriced(self) -> pl.DataFrame:
        """The dated bonds that cost far more than they promise, with that `excess`, by its size."""
        bonds = self.table.select("holding_id", "asset_type", "market_value").filter(self._is_bond)
        return (
            bonds.with_columns(excess=col("market_value") - self._bonds.riskless_values)
            .filter(
                pl.Series(self._bonds.spreads < LOWEST_SPREAD),
                col("excess") > DEAREST * col("market_value"),
                col("asset_type").is_in(BOND_TYPES),
            )
            .sort("excess", descending=True, maintain_order=True)
        )

    def values_on(self, curve: Curve) -> Floats:
        """Market values on another basic curve. Those of derivatives stay."""
        values = self.values.copy()
        values[self._is_bond] *= self._bonds.price_ratios(curve)
        if len(self._callable):
            values[self._callable] = self._calls.prices(curve, self._spreads)
        return values

    def by_line(self, values: Floats) -> Floats:
        return sum_by(self.table["line"].to_numpy(), values, self._lines + 1)[:-1]
