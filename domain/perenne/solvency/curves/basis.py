"""The basic risk-free curve under a regime's rules, and how it is extrapolated again.

A curve given by its spot rates follows the rules of its own date. It is used as it stands under
those rules, and rebuilt from its liquid part under any other.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.market import extrapolation, smith_wilson
from perenne.market.curve import Curve
from perenne.market.smith_wilson import CurveError, Instruments
from perenne.messages import Message
from perenne.results import Check, Result
from perenne.solvency.curves.methods import (
    YEARS,
    ForwardMethod,
    SmithWilsonMethod,
    convergence_of,
    standard_alpha,
)
from perenne.solvency.curves.quotes import (
    EURO_SWAPS,
    Quotes,
    completed,
    net_swaps,
    quotes_in,
    refuse_tenors,
    ufr_of,
)
from perenne.solvency.curves.settings import CurveSettings
from perenne.solvency.rules.regime import Regime, data_table

_REPRICING = 1e-8
_PUBLISHED_ROUNDING = 1e-4
"""Rates rounded to five decimals move a refitted curve by up to about half a basis point."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The basic curve, with the market rates and the method from which it is extrapolated."""

    basic: Curve
    liquid: Curve
    method: SmithWilsonMethod | ForwardMethod
    quotes: Quotes
    as_given: bool
    result: Result

    def moved(self, liquid: Curve, adjustment: float = 0.0, ufr_shift: float = 0.0) -> Curve:
        """The curve after a change in its market rates, its adjustment or its UFR.

        The change is measured on the method's own curve and added to `basic`, so that a curve
        used as given does not move when nothing changes.
        """
        change = self.method.extend(liquid, adjustment, ufr_shift).spot
        return Curve(self.basic.spot + (change - self.method.extend(self.liquid).spot))

    def adjusted(self, adjustment: float) -> Curve:
        """The curve with a volatility adjustment: EIOPA's own, where it published this one."""
        if self.as_given and self.quotes.adjusted and adjustment == self.quotes.adjustment:
            return self.quotes.adjusted
        return self.moved(self.liquid, adjustment) if adjustment else self.basic


def basis_of(dataset: Dataset, regime: Regime, settings: CurveSettings) -> Basis:
    """Raises `CurveError` when the rates admit no curve."""
    quotes = quotes_in(dataset, regime)
    point = round(regime.value("curve_last_liquid_point"))
    refuse_tenors(dataset.name, quotes, settings, point)
    warnings: list[str] = []
    ufr = ufr_of(quotes, settings, regime.valuation_date, warnings)
    own_ufr = ufr if quotes.ufr is None else quotes.ufr
    if quotes.spot is not None and len(quotes.spot.spot) < YEARS:
        warnings.append(
            Finding(
                "curve_extended",
                "note",
                "{name} ends at {last} years. Later rates are extrapolated towards an ultimate "
                "forward rate of {ufr:.2%}.",
                about="inputs.curve",
                name=dataset.name,
                last=len(quotes.spot.spot),
                ufr=own_ufr,
            )
        )
        quotes = replace(quotes, spot=completed(quotes.spot, own_ufr, quotes.rules, regime))
    swaps, credit_moved = net_swaps(quotes, settings, regime, point, warnings)
    rules = regime.rules("extrapolation")
    as_given = (
        quotes.spot is not None
        and quotes.rules == rules
        and ufr == own_ufr
        and not credit_moved
        and not (rules == "2027" and settings.phase_in)
    )
    old = SmithWilsonMethod(point, ufr, convergence_of(regime, point))
    method: SmithWilsonMethod | ForwardMethod = old
    if rules == "2026":
        liquid = basic = quotes.spot if quotes.spot and as_given else old.from_swaps(swaps)
    else:
        method = _forward_method(swaps, point, ufr, regime, settings, warnings)
        liquid = _liquid_curve(swaps, quotes, method, replace(old, ufr=own_ufr), regime, warnings)
        if quotes.spot and as_given:
            basic = quotes.spot
            liquid = Curve(np.append(basic.spot[:point], liquid.spot[point:]))
        else:
            basic = method.extend(liquid)
    if quotes.spot is not None and not as_given:
        warnings.append(
            Finding(
                "curve_rebuilt",
                "note",
                "{name} is not used as it stands: the curve is rebuilt under the {rules} rules "
                "from the swap rates that it implies up to {point} years, with an ultimate "
                "forward rate of {ufr:.2%}.",
                about="inputs.curve",
                name=dataset.name,
                rules=rules,
                point=point,
                ufr=ufr,
            )
        )
    unknown = [
        f"curve.{key}"
        for key in ("ufr", "credit_risk_adjustment")
        if getattr(settings, key) is not None and getattr(quotes, key) is None
    ]
    if as_given and unknown:
        warnings.append(
            Finding(
                "curve_setting_has_no_effect",
                "note",
                "{name} is taken to allow already for {keys:and}, so its rates are not changed.",
                about=unknown[0],
                name=dataset.name,
                keys=unknown,
            )
        )
    checks = [] if as_given else [_repricing(basic, swaps, point)]
    if quotes.spot and quotes.alpha is not None and quotes.rules == "2026":
        checks.append(_consistency(quotes.spot, point, own_ufr, quotes.alpha))
    return Basis(basic, liquid, method, quotes, as_given, Result(checks=checks, warnings=warnings))


def _forward_method(
    swaps: Mapping[int, float],
    point: int,
    ufr: float,
    regime: Regime,
    settings: CurveSettings,
    warnings: list[str],
) -> ForwardMethod:
    weights = settings.llfr_weights
    if weights is None:
        weights = dict(data_table(EURO_SWAPS).select("tenor", "llfr_weight").drop_nulls().rows())
        if min(weights) != point:
            cause = Message(
                "are required when the first smoothing point is at {point} years", point=point
            )
            raise InputError(Fault("study", cause, column="curve.llfr_weights"))
        listed = [
            Message("{weight:.0%} at {tenor}", weight=weight, tenor=tenor)
            for tenor, weight in weights.items()
        ]
        warnings.append(
            Finding(
                "llfr_weights_missing",
                "note",
                "The weights of the last liquid forward rate are missing (curve.llfr_weights). "
                "Those of EIOPA's example of May 2026 are used: {weights} years.",
                about="curve.llfr_weights",
                weights=listed,
            )
        )
    alpha = standard_alpha(regime)
    if settings.phase_in:
        steps = data_table("extrapolation_alpha_2027")
        alpha = float(np.interp(regime.valuation_date.year, steps["year"], steps["alpha_phase_in"]))
    previous = max(tenor for tenor in swaps if tenor < point)
    return ForwardMethod(point, previous, weights, ufr, alpha)


def _liquid_curve(
    swaps: Mapping[int, float],
    quotes: Quotes,
    method: ForwardMethod,
    old: SmithWilsonMethod,
    regime: Regime,
    warnings: list[str],
) -> Curve:
    """The bootstrapped curve out to the last weighted tenor, with stand-ins for missing swaps."""
    point = method.smoothing_point
    curve = extrapolation.bootstrap(swaps)
    missing = sorted(t for t, weight in method.weights.items() if weight and t not in swaps)
    if not missing:
        return curve
    years = np.arange(1.0, max(*missing, *swaps) + 1)
    prices = curve.discount(years)
    if max(swaps) > point:
        stand_in = Message("The forward rate between the nearest swaps stands in for them")
    elif quotes.spot is not None and quotes.rules == "2027":
        llfr = extrapolation.implied_last_liquid_forward(
            quotes.spot, point, old.ufr, standard_alpha(regime)
        )
        weight = method.weights.get(point, 0.0)
        last = extrapolation.forward_rate(curve, method.previous_tenor, point)
        forward = (llfr - weight * last) / (1 - weight)
        prices[point:] = prices[point - 1] * np.exp(-forward * (years[point:] - point))
        stand_in = Message(
            "The constant forward rate that gives the curve's own extrapolation stands in"
        )
    else:
        extended = (quotes.spot or old.from_swaps(swaps)).discount(years)
        prices[point:] = prices[point - 1] * extended[point:] / extended[point - 1]
        stand_in = Message("The rates of the 2026 curve at those maturities stand in for them")
    warnings.append(
        Finding(
            "long_swap_rates_missing",
            "note",
            "The swap rates at {tenors} years, which the 2027 curve needs, are missing "
            "(curve.long_swap_rates). {stand_in}, so rates beyond {point} years, shocked ones "
            "included, are approximate.",
            about="curve.long_swap_rates",
            tenors=missing,
            stand_in=stand_in,
            point=point,
        )
    )
    return Curve.from_prices(prices)


def _repricing(basic: Curve, swaps: Mapping[int, float], point: int) -> Check:
    liquid = {tenor: rate for tenor, rate in swaps.items() if tenor <= point}
    gap = float(np.abs(basic.par_rates(list(liquid)) - list(liquid.values())).max())
    figures = {"largest_gap": gap, "tolerance": _REPRICING}
    return Check("curve_reprices_swaps", gap <= _REPRICING, figures)


def _consistency(published: Curve, point: int, ufr: float, alpha: float) -> Check:
    """Whether a workbook's long rates follow from its liquid rates and its own parameters."""
    bonds = Instruments.zero_coupons(Curve(published.spot[:point]))
    try:
        refitted = smith_wilson.fit(bonds, ufr, alpha).curve(YEARS).spot
    except CurveError:
        refitted = np.zeros(YEARS)
    gap = float(np.abs(refitted - published.spot).max())
    figures = {"largest_gap": gap, "tolerance": _PUBLISHED_ROUNDING}
    return Check("curve_follows_its_parameters", gap <= _PUBLISHED_ROUNDING, figures)
