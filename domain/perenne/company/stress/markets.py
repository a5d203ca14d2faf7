"""A market after an event: its curve, its adjustments and its volatilities."""

from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.company.market import Market
from perenne.company.shock_rows import by_maturity
from perenne.errors import Fault, InputError
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.market.smith_wilson import CurveError
from perenne.messages import Message
from perenne.solvency.curves import RegimeCurves
from perenne.solvency.curves.volatility_adjustment import sizing_of
from perenne.solvency.rules.regime import Regime

col = pl.col
VOLATILITIES = ("equity_volatility", "rate_volatility")
REFERENCE_PORTFOLIO = {"government": 0.316, "other": 0.394}
"""The weights of bonds in EIOPA's representative portfolio for the euro at 2022-12-31."""


def _size(rows: pl.DataFrame, risk: str, category: str | None = None) -> float:
    """That of the rows which select nothing, or this category of holdings."""
    chosen = col("selector").is_null() | (
        (col("selector") == "category") & (col("key") == pl.lit(category))
    )
    return float(rows.filter(chosen, risk=risk)["size"].sum())


def moved(market: Market, rows: pl.DataFrame, before: RegimeCurves) -> Market:
    """`before` are the market's curves, with the company's own adjustment."""
    risks, after = set(rows["risk"]), market
    try:
        if "ufr" in risks:
            after = _ufr_higher(after, _size(rows, "ufr"))
        if "swap_rates" in risks:
            after = _swaps_higher(after, _size(rows, "swap_rates"))
        if "interest" in risks:
            after = _spot_higher(after, by_maturity(rows, "interest", before.basic))
        if "discount" in risks:
            earlier = 0.0 if market.discount_shift is None else market.discount_shift
            shift = earlier + by_maturity(rows, "discount", before.basic)
            after = replace(after, discount_shift=shift)
        if "volatility_adjustment" in risks and market.volatility_adjustment:
            size = before.volatility_adjustment * (1 + _size(rows, "volatility_adjustment"))
            after = _adjusted(after, size, before)
        _ = after.basis
    except CurveError as error:
        cause = Message("leaves no curve that can be built: {error}", error=error.args[0])
        raise InputError(Fault("study", cause, None, "inputs.shocks", rows["shock"][0])) from error
    if risks & set(VOLATILITIES):
        if market.supplied is not None or market.generator:
            cause = Message("changes a volatility, which the supplied scenarios cannot follow")
            raise InputError(Fault("study", cause, None, "inputs.shocks", rows["shock"][0]))
        equity, rates = (1 + _size(rows, risk) for risk in VOLATILITIES)
        after = replace(after, scenarios=_more_volatile(after.scenarios, equity, rates))
    if market.supplied is not None and after is not market:
        after = replace(after, supplied_on=market.supplied_on or market.curves.discount)
    return after


def _ufr_higher(market: Market, size: float) -> Market:
    """Spot rates that state no ultimate forward rate would never be rebuilt, so they are moved."""
    basis = market.basis
    ufr = basis.method.ufr + size
    if basis.as_given and basis.quotes.ufr is None:
        shift = basis.moved(basis.liquid, ufr_shift=size).spot - basis.basic.spot
        market = _spot_higher(market, shift, basis.liquid)
        document = {**market.quotes.document, "ufr": ufr}
        market = replace(market, quotes=replace(market.quotes, document=document))
    return replace(market, curve=changed(market.curve, ufr=ufr))


def _swaps_higher(market: Market, size: float) -> Market:
    """The quotes move, and the curve is extrapolated again to the same ultimate forward rate."""
    table, settings = market.quotes.table, market.curve
    if "swap_rate" in table.columns:
        long = settings.long_swap_rates and {
            t: r + size for t, r in settings.long_swap_rates.items()
        }
        quotes = replace(market.quotes, table=table.with_columns(col("swap_rate") + size))
        return replace(market, quotes=quotes, curve=changed(settings, long_swap_rates=long))
    basis, prices = market.basis, list[float]()
    last = basis.method.last_quote
    for rate in basis.liquid.par_rates(np.arange(1, last + 1)) + size:
        prices.append((1 - rate * sum(prices)) / (1 + rate))
    liquid = Curve.from_prices(np.array(prices))
    return _spot_higher(market, basis.moved(liquid).spot - basis.basic.spot, liquid)


def _spot_higher(market: Market, shift: Floats, liquid: Curve | None = None) -> Market:
    """Spot rates that are used as they stand, with the settings that they need to be shocked."""
    basis, regime, quotes = market.basis, market.regime, market.quotes
    rules = regime.rules("extrapolation")
    settings = changed(market.curve, credit_risk_adjustment=None, long_swap_rates=None)
    if rules == "2027":
        liquid = liquid or Curve(basis.liquid.spot + shift[: len(basis.liquid.spot)])
        point = round(regime.value("curve_last_liquid_point"))
        tenors = [int(tenor) for tenor in liquid.maturities[point:][:80]]
        long = dict(zip(tenors, liquid.par_rates(tenors).tolist(), strict=True))
        settings = changed(settings, long_swap_rates=long)
    if market.volatility_adjustment and basis.quotes.rules != rules:
        # The curve's own adjustment was set under other rules: keep the spread behind it.
        sizing = sizing_of(quotes.name, basis.quotes, regime, market.curve)
        if sizing.given is None:
            settings = changed(settings, risk_corrected_spread=sizing.spread)
    spot = basis.basic.spot + shift
    table = pl.DataFrame({"maturity": np.arange(1, len(spot) + 1), "spot": spot})
    facts = {"rules": rules, "ufr": basis.method.ufr, "alpha": None, "credit_risk_adjustment": 0.0}
    quotes = replace(quotes, table=table, document={**quotes.document, **facts})
    return replace(market, quotes=quotes, curve=settings)


def _more_volatile(settings: ScenarioSettings, equity: float, rates: float) -> ScenarioSettings:
    one, two, libor = settings.hull_white, settings.g2, settings.libor
    models = {
        "hull_white": changed(one, volatility=one.volatility * rates),
        "g2": changed(
            two,
            first_volatility=two.first_volatility * rates,
            second_volatility=two.second_volatility * rates,
        ),
        "libor": changed(
            libor, short=libor.short * rates, long=libor.long * rates, hump=libor.hump * rates
        ),
    }
    by_year = tuple(np.atleast_1d(settings.equity.volatility) * equity)
    shares = changed(settings.equity, volatility=tuple(map(float, by_year)))
    return changed(settings, equity=shares, **{settings.model: models[settings.model]})


def moved_symmetric_adjustment(adjustment: float, rows: pl.DataFrame, regime: Regime) -> float:
    """Art. 172, before its bounds: the index moves as listed equities do, and its mean stays."""
    scale = regime.value("symmetric_adjustment_scale")
    level = adjustment + scale * (1 + regime.value("symmetric_adjustment_offset"))
    return adjustment + level * _size(rows, "equity", "type1")


def reference_widening(government: float, other: float, regime: Regime) -> float:
    """What these moves add to the risk-corrected spread of the reference portfolio.

    Under the 2026 rules the risk correction stays. Under those of 2027 the weights are scaled to
    add up to one, and the correction takes its middle share of the widening (Art. 50 and 51).
    """
    moves, weights = {"government": government, "other": other}, REFERENCE_PORTFOLIO
    if regime.rules("volatility_adjustment") == "2026":
        return sum(weights[bonds] * move for bonds, move in moves.items())
    kept = {bonds: 1 - regime.value(f"va_correction_{bonds}_second") for bonds in moves}
    return sum(weights[b] * kept[b] * move for b, move in moves.items()) / sum(weights.values())


def with_spreads(market: Market, rows: pl.DataFrame, before: RegimeCurves) -> Market:
    """With the adjustment that the reference portfolio gives once its spreads have widened."""
    government = _size(rows.filter(selector="category"), "spread_widening", "sovereign_eea")
    regime, other = market.regime, _size(rows, "spread_widening", "corporate")
    if not government and not other:
        return market
    spread, ratio = (
        reference_widening(government, other, regime),
        _sensitivity_ratio(market, before),
    )
    if regime.rules("volatility_adjustment") == "2027" and ratio is not None:
        spread *= ratio
    size = market.stressed_adjustment or before.volatility_adjustment
    size += round(regime.value("va_application_ratio") * spread, 4)
    supplied_on = market.supplied_on or market.curves.discount
    return replace(_adjusted(market, size, before), supplied_on=supplied_on)


def _sensitivity_ratio(market: Market, curves: RegimeCurves) -> float | None:
    given = market.curve.credit_spread_sensitivity_ratio
    return curves.result.metrics.get("credit_spread_sensitivity_ratio", given)


def _adjusted(market: Market, size: float, before: RegimeCurves) -> Market:
    """The company's sensitivity ratio is no longer measured, and is kept for a later event."""
    curve = changed(
        market.curve, credit_spread_sensitivity_ratio=_sensitivity_ratio(market, before)
    )
    return replace(market, curve=curve, stressed_adjustment=size, volatility_adjustment=size != 0)
