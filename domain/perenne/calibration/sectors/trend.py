"""Volatilities that rise for brown sectors and fall for green ones (Francony, 2024)."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from perenne.arrays import Floats
from perenne.calibration.sectors.estimates import Sectors
from perenne.formats.settings import Settings, Share, doc
from perenne.market.scenarios.scenario_settings import Volatility

Horizon = Annotated[int, Meta(ge=1, le=50)]


class TrendSettings(Settings, frozen=True, kw_only=True):
    """Volatilities that move each year after the first, by climate class."""

    brown_growth: Annotated[Share, doc("Yearly rise for brown sectors")] = 0.08
    highest_volatility: Annotated[Volatility, doc("Where that rise stops")] = 0.4
    green_decline: Annotated[Share, doc("Yearly fall for green sectors")] = 0.05
    lowest_volatility: Annotated[Volatility, doc("Where that fall stops")] = 0.15


def trended(sectors: Sectors, years: int, trend: TrendSettings) -> Floats:
    """(years, sectors). A sector that starts beyond its bound stays where it is."""
    start, elapsed = sectors.volatilities, np.arange(years)[:, None]
    highest = np.maximum(trend.highest_volatility, start)
    lowest = np.minimum(trend.lowest_volatility, start)
    brown = np.minimum(start * (1 + trend.brown_growth) ** elapsed, highest)
    green = np.maximum(start * (1 - trend.green_decline) ** elapsed, lowest)
    classes = np.array(sectors.classes)
    return np.where(classes == "brown", brown, np.where(classes == "green", green, start))
