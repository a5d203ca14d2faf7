"""One valuation's curves, put together from its basis, its adjustment and its shocks."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.market.curve import Curve
from perenne.market.smith_wilson import CurveError
from perenne.messages import Message
from perenne.results import Result
from perenne.solvency.curves.basis import Basis, basis_of
from perenne.solvency.curves.interest_shocks import Direction, floor_binds, shocked_curves
from perenne.solvency.curves.settings import CurveSettings
from perenne.solvency.curves.volatility_adjustment import Sizing, sensitivity_ratio, sizing_of
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import Valued

TABLES = {
    "curves": "Annual spot rates used for discounting, by shock (base, interest_up, interest_down) "
    "and maturity; with the volatility adjustment, shock `basic` is the base curve without it"
}

_DIRECTIONS: tuple[Direction, ...] = ("up", "down")
_NO_MOVE = 1e-13


@dataclass(frozen=True, eq=False)
class RegimeCurves:
    """Assets earn the `basic` curve. Provisions are discounted on `discount`, which adds the
    volatility adjustment. Make one with `regime_curves`."""

    basic: Curve
    discount: Curve
    volatility_adjustment: float
    result: Result
    _shocked: Mapping[Direction, tuple[Curve, Curve]] = field(repr=False)
    _basis: Basis = field(repr=False)
    _sizing: Sizing = field(repr=False)
    _ratio: float | None = field(repr=False)
    _shift: Floats | None = field(default=None, repr=False)
    """What a stress has added to the discount rates."""

    @property
    def is_adjusted(self) -> bool:
        return not np.array_equal(self.basic.spot, self.discount.spot)

    def with_adjustment(self, size: float) -> "RegimeCurves":
        """With this volatility adjustment, however the study sizes its own."""
        sizing = Sizing(self._sizing.regime, self._sizing.settings, given=size)
        return _assemble(self._basis, sizing, None, Result(warnings=self.result.warnings))

    def discounting_higher(self, shift: Floats) -> "RegimeCurves":
        """With these amounts added to the discount rates, in the interest shocks too."""
        shocked = {
            way: (basic, Curve(discount.spot + shift))
            for way, (basic, discount) in self._shocked.items()
        }
        higher = Curve(self.discount.spot + shift)
        return replace(self, discount=higher, _shocked=shocked, _shift=shift)

    def interest_shock(self, direction: Direction) -> pl.DataFrame:
        """The rows of a shock set that take both curves to their shocked values."""
        basic, discount = self._shocked[direction]
        move = basic.spot - self.basic.spot
        extra = discount.spot - self.discount.spot - move
        rows = [_rows(f"interest_{direction}", "interest", move)]
        if np.abs(extra).max() > _NO_MOVE:
            rows.append(_rows(f"interest_{direction}", "discount", extra))
        return pl.concat(rows)


def check_date(dataset: Dataset, valuation_date: datetime.date) -> None:
    dated = dataset.document.get("date")
    if dated not in (None, valuation_date.isoformat()):
        cause = Message(
            "is the curve's date, but the valuation date is {date}", date=valuation_date
        )
        raise InputError(Fault(dataset.name, cause, value=dated))


def regime_curves(
    dataset: Dataset,
    *,
    valuation_date: datetime.date,
    regime: Regime,
    volatility_adjustment: bool,
    settings: CurveSettings,
) -> RegimeCurves:
    """Build every curve of a valuation.

    Under the 2027 rules the adjustment assumes a sensitivity ratio of one, unless the settings
    give it, until `own_adjustment` measures it.
    """
    check_date(dataset, valuation_date)
    try:
        basis = basis_of(dataset, regime, settings)
        if volatility_adjustment:
            sizing = sizing_of(dataset.name, basis.quotes, regime, settings)
        else:
            sizing = Sizing(regime, settings, given=0.0)
        notes = Result(warnings=[*_dataset_findings(dataset, volatility_adjustment, settings)])
        return _assemble(basis, sizing, settings.credit_spread_sensitivity_ratio, notes)
    except CurveError as error:
        raise InputError(Fault(dataset.name, error.args[0])) from error


def own_adjustment(curves: RegimeCurves, valued: Valued) -> RegimeCurves:
    """The curves with the insurer's own adjustment (2027 rules; Regulation 2015/35, Art. 51a).

    `valued` is the fund on `curves.discount`. Its euro bonds, unit-linked ones apart, are repriced
    with the notional adjustment as a spread; its best estimate is taken with and without it. Where
    no ratio is to be measured, `curves` itself is returned. Where the ratio leaves the adjustment
    as it is, the new `discount` is the same object, and the fund need not be valued again.
    """
    sizing = curves._sizing
    if not sizing.follows_the_insurer or curves._ratio is not None:
        return curves

    def best_estimate(curve: Curve) -> float:
        move = curve.spot - curves.discount.spot
        return sum(valued.revalue(_rows("adjustment", "discount", move)).best_estimate.values())

    notional = sizing.notional
    provisions = best_estimate(curves.basic) - best_estimate(curves._basis.adjusted(notional))
    assets = _spread_loss(valued, np.full(len(curves.basic.spot), notional))
    ratio = sensitivity_ratio(assets / notional, provisions / notional)
    notes = Result(warnings=curves.result.warnings)
    if curves._shift is not None:
        return _assemble(curves._basis, sizing, ratio, notes).discounting_higher(curves._shift)
    return _assemble(curves._basis, sizing, ratio, notes, curves)


def _spread_loss(valued: Valued, spread: Floats) -> float:
    """What the general fund's bonds in euros lose when a spread is added at every maturity.

    A floating coupon would follow a rise in rates but not one in spreads, so such a bond loses by
    its spread duration.
    """
    before = pl.Series(valued.base.exposure_values)
    after = pl.Series(valued.exposure_values(_rows("spread", "interest", spread)))
    loss = (
        pl.when(pl.col("asset_type") == "floating_bond")
        .then(pl.col("duration") * before * spread[0])
        .otherwise(before - after)
    )
    exposed = (pl.col("asset_class") == "bond") & ~pl.col("unit_linked")
    exposed &= pl.col("currency") == "EUR"
    return float(valued.exposures.select(loss.filter(exposed).sum()).item())


def _assemble(
    basis: Basis,
    sizing: Sizing,
    ratio: float | None,
    notes: Result,
    before: RegimeCurves | None = None,
) -> RegimeCurves:
    regime = sizing.regime
    size = sizing.size(1.0 if ratio is None else ratio)
    unchanged = before is not None and before.volatility_adjustment == size
    discount = before.discount if before and unchanged else basis.adjusted(size)
    shocked = {way: shocked_curves(basis, size, way, regime) for way in _DIRECTIONS}
    shown = {"base": discount} | {f"interest_{way}": pair[1] for way, pair in shocked.items()}
    if size:
        shown["basic"] = basis.basic
    table = pl.DataFrame(
        {
            "shock": [name for name, curve in shown.items() for _ in curve.spot],
            "maturity": np.concatenate([c.maturities for c in shown.values()]).astype(np.int64),
            "spot": np.concatenate([curve.spot for curve in shown.values()]),
        }
    )
    metrics = {"volatility_adjustment": size}
    if sizing.follows_the_insurer and ratio is not None:
        metrics["credit_spread_sensitivity_ratio"] = ratio
    caveats = regime.caveats("interest_floor_last") if floor_binds(basis, regime) else []
    own = Result(metrics, {"curves": table}, warnings=[*sizing.warnings, *caveats])
    for curve in (basis.basic, discount):
        curve.spot.setflags(write=False)
    result = notes | basis.result | own
    return RegimeCurves(basis.basic, discount, size, result, shocked, basis, sizing, ratio)


def _dataset_findings(
    dataset: Dataset, adjusted: bool, settings: CurveSettings
) -> Iterator[Finding]:
    if dataset.document.get("illustrative"):
        yield Finding(
            "curve_illustrative",
            "serious",
            "The curve is illustrative: it holds the swap rates of 2025-12-31, whatever the "
            "valuation date. Use EIOPA's curve of that date for any figure that is reported.",
            about="inputs.curve",
        )
    if dataset.document.get("date_lost"):
        yield Finding(
            "curve_date_unknown",
            "note",
            "The date of {name} could not be checked: calibration vectors carry it only "
            "in EIOPA's name for the file.",
            about="inputs.curve",
            name=dataset.name,
        )
    sizes = (settings.volatility_adjustment, settings.risk_corrected_spread)
    if any(sizes) and not adjusted:
        yield Finding(
            "volatility_adjustment_not_applied",
            "serious",
            "The [curve] table sizes a volatility adjustment, but none is applied. Set "
            "volatility_adjustment = true at the top of the study to apply it.",
            about="volatility_adjustment",
        )
    french = dataset.document.get("french_volatility_adjustment")
    if french is not None and adjusted and settings.volatility_adjustment is None:
        yield Finding(
            "french_volatility_adjustment_differs",
            "serious",
            "EIOPA's volatility adjustment for France, {size:g} basis points, differs "
            "from the euro's, which is used. Set curve.volatility_adjustment to apply it.",
            about="curve.volatility_adjustment",
            size=french * 1e4,
        )


def _rows(shock: str, risk: str, sizes: Floats) -> pl.DataFrame:
    count = len(sizes)
    return pl.DataFrame(
        {
            "shock": [shock] * count,
            "risk": [risk] * count,
            "selector": ["maturity"] * count,
            "key": [str(maturity) for maturity in range(1, count + 1)],
            "size": sizes,
            "limit": pl.Series([None] * count, dtype=pl.Float64),
            "adverse_only": [False] * count,
        }
    )
