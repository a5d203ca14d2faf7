"""Holdings a year later: ladders and pots turned back into lines."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.compiled.records import Records
from perenne.fund.model import FundModel
from perenne.fund.repricing import cash_lines
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve, Floats
from perenne.portfolio.assets.bonds import PERPETUITY
from perenne.portfolio.assets.ladders import INDEXED, NOMINAL, with_ladders, yearly_flows
from perenne.portfolio.assets.pots import CLASS_OF_TYPE
from perenne.portfolio.contracts.fold import sum_by

col = pl.col
ISSUERS_A_YEAR = 12
"""A year's purchases in one category, rating and currency go to this many issuers, in turn."""
NAMES_IN_A_NEW_CLASS = 100
"""A class that the fund did not hold is spread this widely, so that no name is concentrated."""

_CREDIT = ["category", "credit_step", "currency"]
_NAME = [*_CREDIT, "rating", "issuer", "sector", "issuer_type", "issuer_solvency_ratio"]
_DUST = 1e-12


def bond_issuers(bonds: pl.DataFrame) -> pl.DataFrame:
    """Each issuer's share of the bonds, or the State alone for a fund that holds none."""
    if bonds.is_empty():
        state = {"category": "sovereign_eea", "issuer": "State", "market_value": 1.0}
        bonds = pl.DataFrame([state], schema=bonds.schema)
    issuers = bonds.group_by(_NAME, maintain_order=True).agg(weight=col("market_value").sum())
    return issuers.with_columns(col("weight") / col("weight").sum())


def aged_holdings(
    model: FundModel,
    rungs: Records,
    pots: Records,
    cash: float,
    issuers: pl.DataFrame,
    year: RealWorldYear,
) -> pl.DataFrame:
    """`rungs`, `pots` and `cash` are the closing state of the year's one scenario."""
    holdings = model.fund.holdings
    bonds = pl.concat(
        [_held_bonds(model, rungs, year), _bought_bonds(model, rungs, issuers)],
        how="diagonal_relaxed",
    )
    parts = [
        holdings.clear(),
        _priced(bonds, year),
        _at_cost(model, pots),
        cash_lines(holdings, cash),
    ]
    aged = pl.concat(parts, how="diagonal_relaxed").select(holdings.columns)
    return aged.with_columns(
        col("currency").fill_null("EUR"),
        col("issuer").fill_null(col("holding_id")),
        col("is_new", "not_for_sale").fill_null(False),
        col("plan_weight").fill_null(0.0),
    )


def _held_bonds(model: FundModel, rungs: Records, year: RealWorldYear) -> pl.DataFrame:
    pieces = model.unshocked_assets.ladders.pieces.filter(col("maturity") > 1)
    ladder, maturity = pieces["ladder"].to_numpy(), pieces["maturity"].to_numpy()
    index = np.where(ladder == INDEXED, 1 + year.inflation, 1.0)
    held = pl.Series(rungs["opening_share"][ladder, maturity] * index)
    lines = model.assets.bonds[pieces["line"]].with_columns(
        col("collateral") * pieces["share"] * held,
        nominal=pieces["nominal"] * held,
        book_value=pieces["next_book"] * held,
        years=pieces["maturity"] - 1.0,
        duration=None,
        scale=pieces["scale"],
    )
    return lines.filter(held > 0)


def _bought_bonds(model: FundModel, rungs: Records, issuers: pl.DataFrame) -> pl.DataFrame:
    """They earn the risk-free rate, net of defaults, and carry the opening bonds' other risks."""
    term, date = model.fund.assumptions.investment.reinvestment_term, model.fund.date
    maturities = np.arange(2, term + 2)
    closing = rungs[NOMINAL, maturities]
    opening = model.unshocked_assets.rungs[NOMINAL, maturities]
    nominal, coupon = (
        closing[name] - closing["opening_share"] * opening[name]
        for name in ("redemption", "coupon")
    )
    bought = nominal > _DUST * closing["redemption"]
    lots = pl.DataFrame(
        {
            "years": maturities[bought] - 1.0,
            "nominal": nominal[bought],
            "coupon_rate": coupon[bought] / nominal[bought],
        }
    )
    turn = (pl.int_range(pl.len()) - date.year * ISSUERS_A_YEAR) % pl.len()
    chosen = (
        issuers.with_columns(col("weight").sum().over(_CREDIT))
        .filter(turn.over(_CREDIT) < ISSUERS_A_YEAR)
        .with_columns(col("weight") / pl.len().over(_CREDIT))
    )
    return lots.join(chosen, how="cross", maintain_order="left_right").with_columns(
        nominal=col("nominal") * col("weight"),
        book_value=col("nominal") * col("weight"),
        holding_id=pl.lit(f"Bought in {date.year + 1}: ") + col("issuer"),
        asset_type=pl.lit("fixed_bond"),
        scale=1.0,
    )


def _priced(bonds: pl.DataFrame, year: RealWorldYear) -> pl.DataFrame:
    """On the closing curve, with the year's change in spreads."""
    spread = year.spread_change(col("sector"))
    flows = yearly_flows(
        with_ladders(bonds.with_columns(maturity=col("years").cast(pl.Int64))),
        year.closing_curve,
        Curve.flat(year.break_even),
    )
    widening = np.exp(-bonds.select(spread).to_series().to_numpy()[flows.piece] * flows.year)
    values = sum_by(flows.piece, flows.value * widening, len(bonds))
    return bonds.with_columns(market_value=col("scale") * values)


def _at_cost(model: FundModel, pots: Records) -> pl.DataFrame:
    """A pot's lines share its values as they opened."""
    side = model.assets
    lines, pot = model.fund.holdings.filter(side.at_cost), side.pot_of_line
    unlisted = np.setdiff1d(np.flatnonzero(pots["value"] > 0), pot)
    types = {name: asset_type for asset_type, name in CLASS_OF_TYPE.items()}
    new = [_new_lines(types[name], lines.schema) for name in side.pots["asset_class"][unlisted]]
    lines, pot = pl.concat([lines, *new]), np.append(pot, unlisted.repeat([*map(len, new)]))
    weights = lines["plan_weight"].to_numpy()
    weights = np.where(sum_by(pot, weights, len(pots))[pot] > 0, weights, 1.0)
    share = weights / sum_by(pot, weights, len(pots))[pot]
    return lines.with_columns(
        col("nominal") * _perpetuals_kept(model, pots)[pot],
        market_value=np.maximum(0.0, pots["value"][pot]) * share,
        book_value=pots["book"][pot] * share,
    )


def _perpetuals_kept(model: FundModel, pots: Records) -> Floats:
    """By pot: the nominal after the year's trades, over that before. One for other holdings."""
    market, opening = model.base_case.model.market, model.unshocked_assets
    rules, coupons = opening.plan.pots, market.perpetual_yield / model.scenarios.steps_per_year
    prices = (market.growth[:, rules["index"], 0] - coupons).prod(axis=0)
    untraded = opening.holdings["value"] * prices
    is_held = rules["pays_coupon"] & (untraded > 0)
    kept: Floats = np.divide(pots["value"], untraded, out=np.ones(len(pots)), where=is_held)
    return kept


def _new_lines(asset_type: str, schema: pl.Schema) -> pl.DataFrame:
    """A perpetual with no nominal is priced at par."""
    shares = {"equity_share": 1.0, "property_share": 0.0, "bond_share": 0.0, "cash_share": 0.0}
    details: dict[str, Mapping[str, object]] = {
        "equity": {"category": "type1"},
        "infrastructure": {"category": "infrastructure"},
        "fund": shares,
        "perpetual_bond": {
            "category": "corporate",
            "nominal": 0.0,
            "coupon_rate": 0.04,
            "years": PERPETUITY,
        },
    }
    line = {"asset_type": asset_type, "is_new": True, "plan_weight": 1.0}
    count = 1 if asset_type == "fund" else NAMES_IN_A_NEW_CLASS
    names = (f"Bought: {asset_type} {number + 1}" for number in range(count))
    rows = [{"holding_id": name, **line, **details.get(asset_type, {})} for name in names]
    return pl.DataFrame(rows, schema=schema)
