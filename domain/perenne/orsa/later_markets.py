"""What a later date's market gives a valuation: its curve and its symmetric adjustment."""

import dataclasses
import datetime
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from perenne.arrays import Floats
from perenne.climate.pathways.variables import VARIABLES
from perenne.company.market import Market
from perenne.company.settings import FundSettings
from perenne.company.stress.markets import reference_widening
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.market.curve import Curve
from perenne.market.smith_wilson import CurveError
from perenne.messages import Message
from perenne.portfolio.dates import years_after
from perenne.solvency.curves import CURVE
from perenne.solvency.curves.quotes import EURO_SWAPS
from perenne.solvency.curves.volatility_adjustment import sizing_of
from perenne.solvency.rules.formulas import symmetric_adjustment
from perenne.solvency.rules.regime import Regime, data_table, regime_for

_MONTHS = np.arange(-35, 1) / 12
"""The window of the index's average, in years from its last day."""


def later_markets(
    settings: FundSettings, opening: Market, rates: Floats, name: str
) -> list[Market]:
    """Each year's market rates, quoted as swaps and extrapolated under that date's rules.

    The ultimate forward rate stays as it opens.
    """
    limits = VARIABLES["spot_rate"]
    if rates.min() < limits.least or rates.max() > limits.most:
        cause = Message(
            "has rates from {low:.1%} to {high:.1%}, outside {least:.0%} to {most:.0%}",
            low=float(rates.min()),
            high=float(rates.max()),
            least=limits.least,
            most=limits.most,
        )
        raise InputError(Fault(f"the curve of {name}", cause))
    first, given = opening.regime, opening.curve
    basis, point = opening.basis, round(first.value("curve_last_liquid_point"))
    tenors = sorted({*data_table(EURO_SWAPS)["tenor"], *(given.llfr_weights or ()), point})
    document: dict[str, Any] = {
        "ufr": basis.method.ufr,
        "credit_risk_adjustment": 0.0,
        "rules": basis.quotes.rules,
    }
    document["volatility_adjustment"] = basis.quotes.adjustment
    if given.volatility_adjustment is not None:
        document |= {"volatility_adjustment": given.volatility_adjustment}
        document |= {"rules": regime_for(first.valuation_date).name}
    moving = replace(given, credit_risk_adjustment=None, long_swap_rates=None)

    markets, date = [], first.valuation_date
    for spot in rates:
        date = years_after(date, 1)
        regime = regime_for(date, settings.regime, dict(first.overrides))
        table = pl.DataFrame({"maturity": tenors, "swap_rate": Curve(spot).par_rates(tenors)})
        quotes = Dataset(CURVE.name, f"the curve of {name}", table, document)
        own = moving if _same_rules(date, first) else replace(moving, volatility_adjustment=None)
        markets.append(
            Market(
                regime,
                quotes,
                own,
                settings.volatility_adjustment,
                opening.scenarios,
                opening.threads,
            )
        )
        try:
            _ = markets[-1].basis
        except CurveError as error:
            cause = Message("cannot be built at {date}: {error}", date=date, error=error.args[0])
            raise InputError(Fault(quotes.name, cause)) from error
    return markets


def on_wider_spreads(market: Market, government: float, other: float) -> Market:
    """With the volatility adjustment that follows these moves since the opening date."""
    if not market.volatility_adjustment or not (government or other):
        return market
    regime, widening = market.regime, reference_widening(government, other, market.regime)
    sizing = sizing_of(market.quotes.name, market.basis.quotes, regime, market.curve)
    if sizing.given is not None:
        size = sizing.given + round(regime.value("va_application_ratio") * widening, 4)
        return dataclasses.replace(market, stressed_adjustment=size)
    curve = replace(market.curve, risk_corrected_spread=sizing.spread + widening)
    return dataclasses.replace(market, curve=curve)


def _same_rules(date: datetime.date, opening: Regime) -> bool:
    return regime_for(date).name == regime_for(opening.valuation_date).name


@cache
def _excess_by_pace() -> tuple[Floats, Floats]:
    """Steady paces of an index, and how far each leaves it above its average."""
    paces = np.linspace(-1.0, 1.0, 4001)
    return paces, 1 / np.exp(np.outer(paces, _MONTHS)).mean(axis=1) - 1


def symmetric_adjustments(opening: float, prices: Floats, regimes: list[Regime]) -> list[float]:
    """By Art. 172, from the yearly factors of a price index that moves evenly within each year.

    Before the opening date the index grew at the steady pace that gives the opening adjustment.
    """
    (paces, excess), rules = _excess_by_pace(), regimes[0]
    wanted = rules.value("symmetric_adjustment_offset")
    wanted += opening / (rules.value("symmetric_adjustment_scale") or 1.0)
    times = np.append([-3.0, 0.0], np.arange(1.0, len(prices) + 1))
    logs = np.append([-3 * np.interp(wanted, excess, paces), 0.0], np.cumsum(np.log(prices)))
    windows = np.exp(np.interp(times[2:, None] + _MONTHS, times, logs))
    return [
        symmetric_adjustment(float(window[-1]), float(window.mean()), regime)
        for window, regime in zip(windows, regimes, strict=True)
    ]
