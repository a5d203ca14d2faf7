"""The basic risk-free curve under a regime's rules, and how it is extrapolated again.

A curve given by its spot rates follows the rules of its own date. It is used as it stands under
those rules, and rebuilt from its liquid part under any other.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.market import extrapolation, smith_wilson
from perenne.market.curve import Curve
from perenne.market.smith_wilson import Convergence, CurveError, Instruments
from perenne.messages import Message
from perenne.results import Check, Result
from perenne.solvency.curves.settings import CurveSettings
from perenne.solvency.rules.regime import Regime, Rules, data_table, regime_for

YEARS = 150
EURO_SWAPS = "euro_swaps_2025-12-31"
"""The swap rates and weights of EIOPA's workbook "RFR extrapolation and VA calculation"."""

_REPRICING = 1e-8
_PUBLISHED_ROUNDING = 1e-4
"""Rates rounded to five decimals move a refitted curve by up to about half a basis point."""


@dataclass(frozen=True)
class SmithWilsonMethod:
    """The extrapolation of the 2026 rules."""

    last_liquid_point: int
    ufr: float
    convergence: Convergence

    @property
    def last_quote(self) -> int:
        """The longest maturity that the extrapolation looks at."""
        return self.last_liquid_point

    def from_swaps(self, swaps: Mapping[int, float]) -> Curve:
        liquid = {tenor: rate for tenor, rate in swaps.items() if tenor <= self.last_liquid_point}
        return _through_swaps(tuple(liquid), tuple(liquid.values()), self.ufr, self.convergence)

    def extend(self, liquid: Curve, adjustment: float = 0.0, ufr_shift: float = 0.0) -> Curve:
        bonds = Instruments.zero_coupons(Curve(liquid.spot[: self.last_liquid_point] + adjustment))
        return smith_wilson.calibrate(bonds, self.ufr + ufr_shift, self.convergence).curve(YEARS)


@lru_cache(maxsize=64)
def _through_swaps(
    tenors: tuple[int, ...], rates: tuple[float, ...], ufr: float, convergence: Convergence
) -> Curve:
    """A later date's curve is asked for when its route is laid out, and again when it is valued."""
    instruments = Instruments.par_swaps(list(tenors), list(rates))
    return smith_wilson.calibrate(instruments, ufr, convergence).curve(YEARS)


@dataclass(frozen=True)
class ForwardMethod:
    """The extrapolation of the 2027 rules."""

    smoothing_point: int
    previous_tenor: int
    weights: Mapping[int, float]
    ufr: float
    alpha: float

    @property
    def last_quote(self) -> int:
        return max(self.smoothing_point, *self.weights)

    def extend(self, liquid: Curve, adjustment: float = 0.0, ufr_shift: float = 0.0) -> Curve:
        point = self.smoothing_point
        llfr = extrapolation.last_liquid_forward(liquid, self.weights, point, self.previous_tenor)
        llfr += self.weights.get(point, 0.0) * float(np.log1p(adjustment))
        spot = liquid.spot[:point]
        adjusted = Curve(spot + adjustment * (1 + spot))
        return extrapolation.extrapolate(adjusted, llfr, self.ufr + ufr_shift, self.alpha, YEARS)


@dataclass(frozen=True, eq=False)
class Quotes:
    """What a curve dataset says. Either `spot` or `swaps` is given; swaps are before the CRA."""

    rules: Rules
    spot: Curve | None = None
    swaps: Mapping[int, float] | None = None
    adjusted: Curve | None = None
    adjustment: float | None = None
    ufr: float | None = None
    credit_risk_adjustment: float | None = None
    alpha: float | None = None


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
    quotes = _quotes(dataset, regime)
    point = round(regime.value("curve_last_liquid_point"))
    _refuse_tenors(dataset.name, quotes, settings, point)
    warnings: list[str] = []
    ufr = _ufr(quotes, settings, regime.valuation_date, warnings)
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
        quotes = replace(quotes, spot=_completed(quotes.spot, own_ufr, quotes.rules, regime))
    swaps, credit_moved = _net_swaps(quotes, settings, regime, point, warnings)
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


def convergence_of(regime: Regime, last_liquid_point: int) -> Convergence:
    """The Smith-Wilson criterion, whichever extrapolation is in force."""
    old = regime.with_rules("extrapolation", "2026")
    return Convergence(
        last_liquid_point + old.value("curve_convergence_period"),
        old.value("curve_convergence_tolerance"),
        old.value("curve_least_alpha"),
    )


def _quotes(dataset: Dataset, regime: Regime) -> Quotes:
    table, document = dataset.table, dataset.document
    rules: Rules = document.get("rules") or regime_for(regime.valuation_date).name
    quotes = Quotes(
        rules,
        adjustment=document.get("volatility_adjustment"),
        ufr=document.get("ufr"),
        credit_risk_adjustment=document.get("credit_risk_adjustment"),
        alpha=document.get("alpha"),
    )
    if "swap_rate" in table.columns:
        return replace(quotes, swaps=dict(table.select("maturity", "swap_rate").iter_rows()))
    maturities = table["maturity"].to_numpy().astype(np.float64)
    curves = {
        name: _yearly(maturities, table[name].to_numpy())
        for name in ("spot", "spot_with_va")
        if name in table.columns
    }
    return replace(quotes, spot=curves["spot"], adjusted=curves.get("spot_with_va"))


def _yearly(maturities: np.ndarray, spot: np.ndarray) -> Curve:
    """Rates at whole years: those given, and a constant forward between them."""
    years = np.arange(1.0, min(int(maturities[-1]), YEARS) + 1)
    logs = np.interp(years, np.append(0.0, maturities), np.append(0.0, maturities * np.log1p(spot)))
    given = np.isin(years, maturities)
    return Curve(np.where(given, np.interp(years, maturities, spot), np.expm1(logs / years)))


def _completed(curve: Curve, ufr: float, rules: Rules, regime: Regime) -> Curve:
    last = len(curve.spot)
    if rules == "2026":
        extended = SmithWilsonMethod(last, ufr, convergence_of(regime, last)).extend(curve)
        return Curve(np.append(curve.spot, extended.spot[last:]))
    llfr = extrapolation.forward_rate(curve, last - 1, last)
    return extrapolation.extrapolate(curve, llfr, ufr, _standard_alpha(regime), YEARS)


def _refuse_tenors(name: str, quotes: Quotes, settings: CurveSettings, point: int) -> None:
    faults = [
        Fault(
            "study",
            Message("is below {least} years", least=least),
            column=f"curve.{key}",
            value=str(tenor),
        )
        for key, least in (("long_swap_rates", point + 1), ("llfr_weights", point))
        for tenor in getattr(settings, key) or ()
        if tenor < least
    ]
    if quotes.swaps is not None and (point not in quotes.swaps or min(quotes.swaps) == point):
        cause = Message("needs the {point}-year swap rate and some shorter ones", point=point)
        faults.append(Fault(name, cause))
    if faults:
        raise InputError(*faults)


def _ufr(
    quotes: Quotes, settings: CurveSettings, date: datetime.date, warnings: list[str]
) -> float:
    for given in (settings.ufr, quotes.ufr):
        if given is not None:
            return given
    by_year: dict[int, float] = dict(data_table("ufr_eur").iter_rows())
    year = min(max(date.year, min(by_year)), max(by_year))
    if year != date.year:
        warnings.append(
            Finding(
                "ufr_missing",
                "note",
                "The ultimate forward rate for {year} is missing (curve.ufr). That of {known}, "
                "{ufr:.2%}, is used.",
                about="curve.ufr",
                year=str(date.year),
                known=str(year),
                ufr=by_year[year],
            )
        )
    return by_year[year]


def _net_swaps(
    quotes: Quotes, settings: CurveSettings, regime: Regime, point: int, warnings: list[str]
) -> tuple[dict[int, float], bool]:
    """Swap rates less the credit risk adjustment, and whether it differs from the curve's own."""
    own, wanted = quotes.credit_risk_adjustment, settings.credit_risk_adjustment
    usual = regime.value("curve_credit_risk_adjustment")
    credit = next(value for value in (wanted, own, usual) if value is not None)
    if quotes.spot is None:
        swaps = dict(quotes.swaps or {})
        if wanted is None and own is None:
            warnings.append(
                Finding(
                    "credit_risk_adjustment_missing",
                    "note",
                    "The credit risk adjustment is missing (curve.credit_risk_adjustment). The "
                    "usual {size:g} basis points are deducted from the swap rates.",
                    about="curve.credit_risk_adjustment",
                    size=credit * 1e4,
                )
            )
    else:
        tenors = [tenor for tenor in data_table(EURO_SWAPS)["tenor"] if tenor < point] + [point]
        gross = quotes.spot.par_rates(tenors) + (credit if own is None else own)
        swaps = dict(zip(tenors, gross.tolist(), strict=True))
    swaps |= settings.long_swap_rates or {}
    net = {tenor: rate - credit for tenor, rate in sorted(swaps.items())}
    return net, own is not None and credit != own


def _standard_alpha(regime: Regime) -> float:
    return regime.with_rules("extrapolation", "2027").value("curve_alpha")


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
    alpha = _standard_alpha(regime)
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
            quotes.spot, point, old.ufr, _standard_alpha(regime)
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
