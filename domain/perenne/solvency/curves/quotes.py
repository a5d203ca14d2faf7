"""What a curve's file says, completed by the study's settings and by EIOPA's usual values."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.market import extrapolation
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.solvency.curves.methods import (
    YEARS,
    SmithWilsonMethod,
    convergence_of,
    standard_alpha,
)
from perenne.solvency.curves.settings import CurveSettings
from perenne.solvency.rules.regime import Regime, Rules, data_table, regime_for

EURO_SWAPS = "euro_swaps_2025-12-31"
"""The swap rates and weights of EIOPA's workbook "RFR extrapolation and VA calculation"."""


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


def quotes_in(dataset: Dataset, regime: Regime) -> Quotes:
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


def completed(curve: Curve, ufr: float, rules: Rules, regime: Regime) -> Curve:
    last = len(curve.spot)
    if rules == "2026":
        extended = SmithWilsonMethod(last, ufr, convergence_of(regime, last)).extend(curve)
        return Curve(np.append(curve.spot, extended.spot[last:]))
    llfr = extrapolation.forward_rate(curve, last - 1, last)
    return extrapolation.extrapolate(curve, llfr, ufr, standard_alpha(regime), YEARS)


def refuse_tenors(name: str, quotes: Quotes, settings: CurveSettings, point: int) -> None:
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


def ufr_of(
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


def net_swaps(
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
