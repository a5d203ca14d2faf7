"""The keys of the `allocation` study."""

import datetime
from typing import Annotated, Literal

from msgspec import Meta

from perenne.calibration.bootstrap import FEWEST_RESAMPLES
from perenne.calibration.history.reader import ReturnUnit
from perenne.calibration.history.windows import FULL, Window, refuse_backwards
from perenne.calibration.sectors.trend import Horizon, TrendSettings
from perenne.formats.settings import Rate, Settings, Share, doc
from perenne.market.scenarios.scenario_settings import Correlation, Volatility
from perenne.messages import Message

Weight = Annotated[float, Meta(ge=-1, le=1)]


class Units(Settings, frozen=True, kw_only=True):
    """What each history holds. A header that says price or return needs no setting."""

    history: Annotated[ReturnUnit | None, doc("By default prices")] = None


class Returns(Settings, frozen=True, kw_only=True):
    """A sector's expected yearly log return is ln(1 + rate) + premium - variance / 2."""

    rate: Annotated[Rate, doc("The risk-free spot rate")] = 0.0
    rates: Annotated[dict[Horizon, Rate], doc("Replaces it at these horizons")] = {}
    premium: Annotated[
        Rate | Literal["historical"], doc("Of every sector; or what each earned above the rate")
    ] = 0.0
    premia: Annotated[dict[str, Rate], doc("Replaces it for these sectors")] = {}
    ratio: Annotated[
        Literal["excess_return", "return"] | None,
        doc("What the best ratio sets against risk; by default the excess, if there are premia"),
    ] = None


class Limits(Settings, frozen=True, kw_only=True):
    brown_cap: Annotated[Share | None, doc("The most in each brown sector")] = None
    green_floor: Annotated[Share | None, doc("The least in each green sector")] = None
    scaled_floors: Annotated[
        Literal["green", "all"] | None,
        doc("Green floors that fall as the shock grows, between the extreme shocks of this set"),
    ] = None
    floor_range: Annotated[tuple[Share, Share], doc("For the largest and smallest shock")] = (
        0.02,
        0.06,
    )
    minimum: Annotated[dict[str, Weight], doc("Further floors, by sector")] = {}
    maximum: Annotated[dict[str, Weight], doc("Further caps, by sector")] = {}
    penalty: Annotated[
        Annotated[float, Meta(ge=0, le=100)] | None,
        doc("Times the weighted shock, added to the risk; by default 1 with inputs.shocks"),
    ] = None
    shock: Annotated[str | None, doc("Which shock of inputs.shocks, if it has several")] = None


class Choice(Settings, frozen=True, kw_only=True):
    """The portfolio that becomes the dataset `allocation`. It keeps to the limits."""

    portfolio: Literal["minimum_risk", "best_ratio", "target_return"] = "minimum_risk"
    target_return: Annotated[Rate | None, doc("An expected yearly log return")] = None
    horizon: Annotated[Horizon | None, doc("By default the first")] = None
    window: str = FULL

    def __post_init__(self) -> None:
        if (self.portfolio == "target_return") != (self.target_return is not None):
            raise ValueError(
                Message('choice.portfolio = "target_return" and choice.target_return go together')
            )


class AllocationSettings(Settings, frozen=True, kw_only=True):
    valuation_date: Annotated[datetime.date | None, doc("Later values are left out")] = None
    units: Units = Units()
    period: Annotated[Window | None, doc("First and last dates of the window `full`")] = None
    windows: Annotated[dict[str, Window], doc("Further windows, by name")] = {}
    horizons: Annotated[tuple[Horizon, ...], Meta(min_length=1), doc("In years")] = (1, 10, 20, 30)
    brown: Annotated[tuple[str, ...], doc("Brown sectors, besides those of inputs.sectors")] = ()
    green: Annotated[tuple[str, ...], doc("Green sectors, likewise")] = ()
    other_correlations: Annotated[Correlation | None, doc("Of the pairs that no input gives")] = (
        None
    )
    trend: Annotated[TrendSettings | None, doc("Volatilities that move by climate class")] = None
    systemic_volatility: Annotated[
        Volatility, doc("Of a carbon factor in the published form, which raises every correlation")
    ] = 0.0
    short_sales: Annotated[bool, doc("Allow weights down to -100%")] = False
    points: Annotated[int, Meta(ge=2, le=500), doc("Of each frontier")] = 50
    bootstrap: Annotated[
        int, Meta(ge=0, le=2_000), doc("Resamples behind the chosen weights' intervals; 0 for none")
    ] = 200
    seed: Annotated[int, Meta(ge=0), doc("Of every random draw")] = 1
    returns: Returns = Returns()
    limits: Limits = Limits()
    choice: Choice = Choice()

    def __post_init__(self) -> None:
        refuse_backwards({"period": self.period, **self.windows})
        if 0 < self.bootstrap < FEWEST_RESAMPLES:
            raise ValueError(
                Message("bootstrap must be 0, or {fewest} at least", fewest=FEWEST_RESAMPLES)
            )
        if FULL in self.windows:
            raise ValueError(
                Message("the window {full} is the whole period; choose another name", full=FULL)
            )
        if self.choice.window not in (FULL, *self.windows):
            raise ValueError(
                Message("choice.window must be one of {names}", names=[FULL, *self.windows])
            )
        if self.choice.horizon not in (None, *self.horizons):
            raise ValueError(Message("choice.horizon must be one of the horizons"))
        if both := sorted(set(self.brown) & set(self.green)):
            raise ValueError(Message("{sector} is named both brown and green", sector=both[0]))
