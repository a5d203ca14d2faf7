"""The solvency position on the morning after a shock, with the whole SCR calculated again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.datasets import Dataset
from perenne.formats.insurer.shock_sets import ASSET_RISKS, SIZES
from perenne.fund.insurer import Insurer
from perenne.market.curve import Curve, Floats
from perenne.portfolio.fold import sum_by
from perenne.portfolio.pots import ASSET_CLASSES, classes_of
from perenne.solvency.after_event import AfterEvent
from perenne.solvency.balance import Valued
from perenne.solvency.curves.basis import basis_of
from perenne.solvency.curves.volatility_adjustment import sizing_of
from perenne.solvency.figures import stress, with_moved_tax
from perenne.solvency.revaluation_stress import stress_of
from perenne.studies.own_risk.repricing import at_values
from perenne.studies.own_risk.standing import position_values
from perenne.studies.valuing.fund_result import fund_summary
from perenne.studies.valuing.settings import FundSettings
from perenne.studies.valuing.setup import Setup, curves_of, set_up, value_fund

col = pl.col
IS_MARKET = col("risk").is_in([*ASSET_RISKS, "interest"])


def multiplied(rows: pl.DataFrame, multiple: float) -> pl.DataFrame:
    """No value falls by more than all of it, and no more than every contract leaves."""
    most = pl.when(col("risk") == "mass_lapse").then(SIZES["mass_lapse"][1]).otherwise(np.inf)
    return rows.with_columns((col("size") * multiple).clip(-1.0, most))


def after_shock(
    settings: FundSettings, inputs: Mapping[str, Dataset], rows: pl.DataFrame
) -> dict[str, Any]:
    """Markets move the holdings, the units and the curve, and the fund is valued afresh. The other
    rows are then projected with each regulatory shock. The answer is that of `position_values`."""
    setup, market, others = (
        set_up(settings, inputs),
        rows.filter(IS_MARKET),
        rows.filter(~IS_MARKET),
    )
    regime, solvency = setup.regime, setup.assumptions.solvency
    valued, curves = unshocked = value_fund(setup, settings, inputs)
    if len(market):
        model = valued.model
        moves = stress_of(market, model)
        insurer = _with_targets(setup.insurer)
        setup = replace(
            setup, insurer=at_values(insurer, model.exposures, model.exposure_values(moves))
        )
        if moves.curve is not None:
            shift = moves.curve.spot - model.scenarios.curve.spot
            settings, quotes = _shifted_curve(settings, inputs["curve"], setup, shift)
            setup = replace(setup, curves=curves_of(settings, quotes, regime))
        valued, curves = value_fund(setup, settings, inputs)
    fund: Valued = AfterEvent(valued, others) if len(others) else valued
    stressed = stress(fund, curves, regime, solvency)
    if solvency.deferred_tax.net_liability is not None:
        stressed = with_moved_tax(stress(*unshocked, regime, solvency), stressed)
    return position_values(stressed, fund_summary(valued))


def _with_targets(insurer: Insurer) -> Insurer:
    """With no stated target, the fund keeps the weights that it had before the shock."""
    assumptions, holdings = insurer.assumptions, insurer.holdings
    values = sum_by(classes_of(holdings), holdings["market_value"].to_numpy(), len(ASSET_CLASSES))
    if assumptions.investment.target or values.sum() <= 0:
        return insurer
    target = dict(zip(ASSET_CLASSES, (values / values.sum()).tolist(), strict=True))
    investment = changed(assumptions.investment, target=target, convergence_year=None)
    return replace(insurer, assumptions=changed(assumptions, investment=investment))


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
