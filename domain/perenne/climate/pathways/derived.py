"""Two pathways worked back from published outcomes of the ACPR's 2023 exercise.

The ACPR's own paths are not among our sources. These return its outcomes, as Dobresco (2025)
reports them, and their shape from year to year is assumed.
"""

import math

import numpy as np

from perenne.climate.dividend_prices import implied_rate, price_shock
from perenne.climate.pathways import illustrative
from perenne.climate.pathways.illustrative import GROWTH, LAST, Series
from perenne.climate.sector_shocks import acpr_derived_sizes
from perenne.climate.sectors import sectors
from perenne.datasets import Dataset
from perenne.messages import Message

OPENING = 2022
"""The year at whose end the exercise and the thesis open."""
CRASH = 2025
SHORT_TERM = {"equities": -0.27, "exposed": -0.35, "property": -0.32, "government_bonds": -0.08}
BOND_DURATION = 8.0
"""Assumed, to turn the fall in government bonds into a spread."""
_OUTCOME = "Derived: market-wide outcome of the ACPR's 2023 short-term scenario"


def _gaps_worth(shock: float) -> dict[int, float]:
    """Gaps whose logarithm grows evenly, and whose discounted mean is `shock`."""
    from scipy.optimize import brentq

    elapsed = np.arange(1.0, LAST - OPENING + 1)
    added = 100 * (1 + GROWTH) ** elapsed
    rate = implied_rate(added)
    pace = brentq(lambda x: price_shock(added, np.expm1(x * elapsed), rate) - shock, -1.0, 1.0)
    return {year: math.expm1(pace * (year - OPENING)) for year in range(OPENING, LAST + 1)}


def delayed_transition() -> Dataset:
    """From the end of 2022, its dividend model returns Dobresco's table A.24."""
    equities = Series(
        "elasticity",
        {code: _gaps_worth(shock) for code, shock in acpr_derived_sizes().items()},
        "Derived: seen from the end of 2022, each sector's discounted mean gap is its shock in "
        "Dobresco (2025), table A.24. Assumed: the logarithm of the gap grows evenly",
    )
    kept = ("warming", "property_gap", "rate_shift")
    others = [series for series in illustrative.delayed() if series.variable in kept]
    return _beside_baseline("acpr-derived-delayed", "delayed_transition", [equities, *others])


def _from_the_crash(gap: float) -> dict[int, float]:
    """Every year is given, so that a study which opens later meets it in its first year."""
    return {CRASH - 1: 0.0} | dict.fromkeys(range(CRASH, LAST + 1), gap)


def short_term() -> Dataset:
    exposed = [
        code for code, each in sectors().items() if each.gics in ("industrials", "utilities")
    ]
    gaps = {"": SHORT_TERM["equities"]} | dict.fromkeys(exposed, SHORT_TERM["exposed"])
    spread = -math.log1p(SHORT_TERM["government_bonds"]) / BOND_DURATION
    stays = "Assumed: the whole fall comes in 2025, and stays"
    series = [
        Series(
            "elasticity",
            {key: _from_the_crash(gap) for key, gap in gaps.items()},
            f"{_OUTCOME}: equities 27% lower, and 35% in industrials and utilities. {stays}",
        ),
        Series(
            "property_gap",
            {"": _from_the_crash(SHORT_TERM["property"])},
            f"{_OUTCOME}: property 32% lower. {stays}",
        ),
        Series(
            "spread_shift",
            {"": _from_the_crash(spread)},
            f"{_OUTCOME}: government bonds 8% lower. Assumed: a duration of 8 years, so 104 "
            "basis points from 2025 on, and the same on corporate bonds",
        ),
    ]
    return _beside_baseline("acpr-derived-short-term", "short_term", series)


def _beside_baseline(builtin: str, name: str, series: list[Series]) -> Dataset:
    note = Message("Derived from published outcomes. This is not the ACPR's own scenario")
    pathways = {"baseline": list(illustrative.baseline()), name: series}
    return illustrative.built_in(builtin, pathways, "derived", note)
