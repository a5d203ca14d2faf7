"""Holdings a year later: pots turned back into lines."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.arrays import Floats, sum_by
from perenne.compiled.records import Records
from perenne.fund.assets.cash import cash_lines
from perenne.fund.model import FundModel
from perenne.fund.roll_forward.purchases import NAMES_IN_A_NEW_CLASS
from perenne.portfolio.assets.bonds import PERPETUITY
from perenne.portfolio.assets.pots import CLASS_OF_TYPE
from perenne.portfolio.contracts.products import UnitLinkedFund

col = pl.col


def aged_holdings(
    model: FundModel, bonds: pl.DataFrame, pots: Records, cash: float
) -> pl.DataFrame:
    """`bonds`, `pots` and `cash` are the closing state of the year's one scenario."""
    holdings = model.fund.holdings
    parts = [holdings.clear(), bonds, _at_cost(model, pots), cash_lines(holdings, cash)]
    aged = pl.concat(parts, how="diagonal_relaxed").select(holdings.columns)
    return aged.with_columns(
        col("call_years") - 1,
        col("currency").fill_null("EUR"),
        col("issuer").fill_null(col("holding_id")),
        col("is_new", "not_for_sale").fill_null(False),
        col("plan_weight").fill_null(0.0),
    )


def _at_cost(model: FundModel, pots: Records) -> pl.DataFrame:
    """A pot's lines share its values as they opened."""
    side = model.assets
    lines, pot = model.fund.holdings.filter(side.at_cost), side.pot_of_line
    unlisted = np.setdiff1d(np.flatnonzero(pots["value"] > 0), pot)
    types = {name: asset_type for asset_type, name in CLASS_OF_TYPE.items()}
    mix = model.fund.assumptions.investment.new_funds or UnitLinkedFund(equity=1.0)
    classes = side.pots["asset_class"][unlisted]
    new = [_new_lines(types[name], mix, lines.schema) for name in classes]
    lines, pot = pl.concat([lines, *new]), np.append(pot, unlisted.repeat([*map(len, new)]))
    weights = lines["plan_weight"].to_numpy()
    weights = np.where(sum_by(pot, weights, len(pots))[pot] > 0, weights, 1.0)
    share = weights / sum_by(pot, weights, len(pots))[pot]
    return lines.with_columns(
        col("nominal") * _perpetuals_kept(model, pots)[pot],
        market_value=np.maximum(0.0, pots["value"][pot]) * share,
        book_value=pots["book"][pot] * share,
        impairment=pots["impairment"][pot] * share,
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


def _new_lines(asset_type: str, mix: UnitLinkedFund, schema: pl.Schema) -> pl.DataFrame:
    """A perpetual with no nominal is priced at par."""
    shares = {
        "equity_share": mix.equity,
        "property_share": mix.property,
        "bond_share": mix.bonds,
        "cash_share": mix.cash,
        "duration": mix.duration if mix.bonds else None,
        "credit_step": mix.credit_step if mix.bonds else None,
    }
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
