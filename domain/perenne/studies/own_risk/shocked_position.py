"""The solvency position on the morning after a shock, with the whole SCR calculated again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.datasets import Dataset
from perenne.formats.settings import with_values
from perenne.formats.shock_sets import ASSET_RISKS, SIZES
from perenne.formats.tripartite import looked_through
from perenne.market.curve import Curve, Floats
from perenne.portfolio.exposures import Exposures
from perenne.portfolio.fold import sum_by
from perenne.solvency.after_event import AfterEvent
from perenne.solvency.balance import Valued
from perenne.solvency.curves.basis import basis_of
from perenne.solvency.curves.volatility_adjustment import sizing_of
from perenne.solvency.figures import stress
from perenne.solvency.revaluation_stress import stress_of
from perenne.studies.own_risk.standing import position_values
from perenne.studies.valuing.assumptions import with_document
from perenne.studies.valuing.fund_result import fund_summary
from perenne.studies.valuing.settings import FundSettings
from perenne.studies.valuing.setup import Setup, set_up, value_fund

col = pl.col
IS_MARKET = col("risk").is_in([*ASSET_RISKS, "interest"])
_SHARES = {
    "equity": "equity_share",
    "property": "property_share",
    "bond": "bond_share",
    "cash": "cash_share",
}


def multiplied(rows: pl.DataFrame, multiple: float) -> pl.DataFrame:
    """No value falls by more than all of it, and no more than every contract leaves."""
    most = pl.when(col("risk") == "mass_lapse").then(SIZES["mass_lapse"][1]).otherwise(np.inf)
    return rows.with_columns((col("size") * multiple).clip(-1.0, most))


def after_shock(
    settings: FundSettings, inputs: Mapping[str, Dataset], rows: pl.DataFrame
) -> dict[str, Any]:
    """Markets move the holdings, the units and the curve, and the fund is valued afresh. The other
    rows are then projected with each regulatory shock. The answer is that of `position_values`."""
    setup, market = set_up(settings, inputs), rows.filter(IS_MARKET)
    valued, curves = value_fund(setup, settings, inputs)
    if len(market):
        model = valued.model
        moves = stress_of(market, model)
        inputs = _at_values(inputs, setup, model.exposures, model.exposure_values(moves))
        if moves.curve is not None:
            shift = moves.curve.spot - model.scenarios.curve.spot
            settings, inputs["curve"] = _shifted_curve(settings, inputs["curve"], setup, shift)
        setup = set_up(settings, inputs)
        valued, curves = value_fund(setup, settings, inputs)
    others = rows.filter(~IS_MARKET)
    fund: Valued = AfterEvent(valued, others) if len(others) else valued
    stressed = stress(fund, curves, setup.regime, setup.assumptions.solvency)
    return position_values(stressed, fund_summary(valued))


def _at_values(
    inputs: Mapping[str, Dataset], setup: Setup, exposures: Exposures, values: Floats
) -> dict[str, Dataset]:
    """The inputs, had the exposures these market values."""
    moved, insurer = dict(inputs), setup.insurer
    if funds := moved.pop("look_through", None):
        moved["assets"] = looked_through(moved["assets"], funds, insurer.date)
    assets, policies, assumptions = moved["assets"], moved["policies"], moved["assumptions"]
    before, after = (
        exposures.by_line(each)[len(insurer.holdings) :] for each in (exposures.values, values)
    )
    unit_prices = np.divide(after, before, out=np.ones(len(before)), where=before > 0)
    by_policy = np.append(unit_prices, 1.0)[insurer.book.policies["fund_code"].to_numpy()]
    units = col("unit_linked_reserve") * pl.Series(by_policy)
    # A loss on cash comes out of the book equity, so a stated one would no longer balance.
    unstated = with_values(assumptions.document, {"opening.equity": None})
    return moved | {
        "assets": replace(assets, table=_revalued(assets.table, exposures, values)),
        "policies": replace(policies, table=policies.table.with_columns(units)),
        "assumptions": with_document(assumptions, unstated, assumptions.name),
    }


def _shifted_curve(
    settings: FundSettings, quotes: Dataset, setup: Setup, shift: Floats
) -> tuple[FundSettings, Dataset]:
    """Spot rates that are used as they stand, with the settings that they need to be shocked."""
    basis, rules = (
        basis_of(quotes, setup.regime, settings.curve),
        setup.regime.rules("extrapolation"),
    )
    curve = changed(settings.curve, credit_risk_adjustment=None, long_swap_rates=None)
    if rules == "2027":
        liquid = Curve(basis.liquid.spot + shift[: len(basis.liquid.spot)])
        point = round(setup.regime.value("curve_last_liquid_point"))
        tenors = [int(tenor) for tenor in liquid.maturities[point:][:80]]
        long = dict(zip(tenors, liquid.par_rates(tenors).tolist(), strict=True))
        curve = changed(curve, long_swap_rates=long)
    if settings.volatility_adjustment and basis.quotes.rules != rules:
        # The curve's own adjustment was set under other rules: keep the spread behind it.
        sizing = sizing_of(quotes.name, basis.quotes, setup.regime, settings.curve)
        if sizing.given is None:
            curve = changed(curve, risk_corrected_spread=sizing.spread)
    spot = basis.basic.spot + shift
    table = pl.DataFrame({"maturity": np.arange(1, len(spot) + 1), "spot": spot})
    facts = {"rules": rules, "ufr": basis.method.ufr, "alpha": None, "credit_risk_adjustment": 0.0}
    return changed(settings, curve=curve), replace(
        quotes, table=table, document={**quotes.document, **facts}
    )


def _revalued(assets: pl.DataFrame, exposures: Exposures, values: Floats) -> pl.DataFrame:
    """Book values stay. A fund's shares follow its parts. What is wiped out keeps one cent."""
    table, count = exposures.table, len(assets)
    totals = exposures.by_line(values)[:count]
    lines = len(exposures.by_line(values))
    shares = {
        column: sum_by(
            table["line"].to_numpy(), values * (table["asset_class"] == name).to_numpy(), lines
        )[:count]
        for name, column in _SHARES.items()
    }
    kept = pl.Series(totals > 0) & col("equity_share").is_not_null()
    return assets.with_columns(
        *(
            pl.when(kept)
            .then(pl.Series(part / np.maximum(totals, 1e-300)))
            .otherwise(column)
            .alias(column)
            for column, part in shares.items()
        ),
        market_value=pl.max_horizontal(
            pl.Series(totals), col("market_value").clip(upper_bound=0.01)
        ),
    )
