"""A pathway as one instantaneous fall in equity prices (Dobresco 2025, chapter 4).

dividend(i) = value added(i) / 3 / 2
price = sum of dividend(i) / (1 + k)^i, for every year i that the pathway gives
shock = price with dividends x (1 + elasticity(i)) / price without - 1
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from perenne.arrays import Floats
from perenne.climate.dividend_prices import PRICE, implied_rate, price_shock
from perenne.climate.pathways.pathway import Pathway
from perenne.errors import Fault, InputError
from perenne.formats.settings import Settings, doc
from perenne.messages import Message

HIGHEST_RATE = 0.5
"""A solved rate is used only if it lies between zero and this."""

DiscountRate = Annotated[float, Meta(ge=0, le=1)]


class DividendSettings(Settings, frozen=True, kw_only=True):
    discount_rate: Annotated[
        DiscountRate | None, doc("By default, the rate at which the baseline's price is 100")
    ] = None
    sector_discount_rates: Annotated[
        dict[str, DiscountRate], doc("Rates that replace it, by sector")
    ] = {}
    cap_gains: Annotated[bool, doc("A sector that would gain keeps its value")] = False


def sector_shocks(
    baseline: Pathway, pathway: Pathway, settings: DividendSettings
) -> dict[str, tuple[float, float | None]]:
    """Each sector's shock and discount rate. Value added that is not given is a flat 100.

    A gap that is the same in every year is its own shock at any rate, so none need be solved.
    """
    shocks = {}
    for code, base in baseline.equities.items():
        value_added = baseline.value_added.get(code, np.full(len(base), PRICE))
        elasticities = np.cumprod(pathway.equities[code] / base, dtype=np.float64) - 1
        rate = settings.sector_discount_rates.get(code, settings.discount_rate)
        if rate is None and np.ptp(elasticities) > 1e-12:
            rate = _plausible_rate(value_added, pathway.name)
        shock = price_shock(value_added, elasticities, rate or 0.0)
        shocks[code] = min(shock, 0.0) if settings.cap_gains else shock, rate
    return shocks


def _plausible_rate(value_added: Floats, name: str) -> float:
    rate = implied_rate(value_added)
    if not 0 <= rate <= HIGHEST_RATE:
        cause = Message(
            "is required: over the {count} years that {name} gives, dividends are worth the price "
            "of {price:g} only at a rate of {rate:.0%}",
            count=len(value_added),
            name=name,
            price=PRICE,
            rate=rate,
        )
        raise InputError(Fault("study", cause, column="dividend_model.discount_rate"))
    return rate
