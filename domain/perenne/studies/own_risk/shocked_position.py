"""The solvency position on the morning after a shock, with the whole SCR calculated again."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.datasets import Dataset
from perenne.formats.settings import with_values
from perenne.formats.shock_sets import ASSET_RISKS, SIZES
from perenne.market.curve import Curve, Floats
from perenne.portfolio.exposures import Exposures
from perenne.portfolio.fold import sum_by
from perenne.solvency.curves.basis import basis_of
from perenne.solvency.curves.volatility_adjustment import sizing_of
from perenne.solvency.figures import solvency_figures, stress
from perenne.solvency.revaluation import ValuedFund
from perenne.solvency.revaluation_stress import stress_of
from perenne.solvency.selections import as_event
from perenne.studies.valuing.assumptions import with_document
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
) -> dict[str, dict[str, float]]:
    """Markets move the holdings, the units and the curve, and the fund is valued afresh. The other
    rows then lower own funds by their full cost, and leave the basic SCR as it is."""
    setup, market = set_up(settings, inputs), rows.filter(IS_MARKET)
    valued, curves = value_fund(setup, settings, inputs)
    if len(market):
        settings, inputs = _moved(settings, inputs, setup, valued, market)
        setup = set_up(settings, inputs)
        valued, curves = value_fund(setup, settings, inputs)
    stressed = stress(valued, curves, setup.regime, setup.assumptions.solvency)
    if len(others := rows.filter(~IS_MARKET)):
        poorer = copy.copy(valued)
        poorer.base = valued.revalue(others)
        stressed = replace(stressed, valued=poorer)
    return {
        "metrics": {
            name: float(value) for name, value in solvency_figures(stressed).metrics().items()
        }
    }


def _moved(
    settings: FundSettings,
    inputs: Mapping[str, Dataset],
    setup: Setup,
    valued: ValuedFund,
    rows: pl.DataFrame,
) -> tuple[FundSettings, dict[str, Dataset]]:
    model, exposures = valued.model, valued.model.exposures
    moves = stress_of(as_event(rows, exposures.table), model)
    values = model.exposure_values(moves)
    before, after, count = (
        exposures.by_line(exposures.values),
        exposures.by_line(values),
        len(setup.insurer.holdings),
    )
    prices = np.divide(after, before, out=np.ones(len(before)), where=before > 0)[count:]
    book = setup.insurer.book
    by_policy = np.append(prices, 1.0)[book.policies["fund_code"].to_numpy()]
    policies = inputs["policies"].table.with_columns(
        col("unit_linked_reserve") * pl.Series(by_policy)
    )
    given = inputs["assumptions"]
    # A loss on cash comes out of the book equity, so a stated one would no longer balance.
    unstated = with_values(given.document, {"opening.equity": None})
    moved = {
        **inputs,
        "assets": replace(
            inputs["assets"], table=_revalued(inputs["assets"].table, exposures, values)
        ),
        "policies": replace(inputs["policies"], table=policies),
        "assumptions": with_document(given, unstated, given.name),
    }
    if moves.curve is None:
        return settings, moved
    shift = moves.curve.spot - model.scenarios.curve.spot
    basis = basis_of(inputs["curve"], setup.regime, settings.curve)
    table = pl.DataFrame(
        {"maturity": np.arange(1, len(shift) + 1), "spot": basis.basic.spot + shift}
    )
    document = {**inputs["curve"].document, "ufr": basis.method.ufr, "alpha": None}
    document |= {"rules": setup.regime.rules("extrapolation"), "credit_risk_adjustment": 0.0}
    curve = changed(settings.curve, credit_risk_adjustment=None, long_swap_rates=None)
    if document["rules"] == "2027":
        liquid = Curve(basis.liquid.spot + shift[: len(basis.liquid.spot)])
        point = round(setup.regime.value("curve_last_liquid_point"))
        tenors = [int(tenor) for tenor in liquid.maturities[point:][:80]]
        long = dict(zip(tenors, liquid.par_rates(tenors).tolist(), strict=True))
        curve = changed(curve, long_swap_rates=long)
    if settings.volatility_adjustment and basis.quotes.rules != document["rules"]:
        # The curve's own adjustment was set under other rules: keep the spread behind it.
        sizing = sizing_of(inputs["curve"].name, basis.quotes, setup.regime, settings.curve)
        if sizing.given is None:
            curve = changed(curve, risk_corrected_spread=sizing.spread)
    moved["curve"] = replace(inputs["curve"], table=table, document=document)
    return changed(settings, curve=curve), moved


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
