"""The risk-free curves of a valuation: basic, adjusted and shocked, under a regime's rules."""

from perenne.solvency.curves.assembly import (
    TABLES,
    RegimeCurves,
    check_date,
    own_adjustment,
    regime_curves,
)
from perenne.solvency.curves.datasets import CURVE
from perenne.solvency.curves.settings import CurveSettings

__all__ = [
    "CURVE",
    "TABLES",
    "CurveSettings",
    "RegimeCurves",
    "check_date",
    "own_adjustment",
    "regime_curves",
]
