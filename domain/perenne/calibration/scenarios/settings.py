"""The keys of the `scenarios` study."""

import datetime
from typing import Annotated, Literal

from msgspec import Meta

from perenne.calibration.history.reader import ReturnUnit
from perenne.calibration.history.windows import FULL, Window, refuse_backwards
from perenne.calibration.sectors.trend import Horizon, TrendSettings
from perenne.formats.settings import Amount, Charge, Settings, doc
from perenne.market.scenarios.scenario_settings import (
    Correlation,
    CreditClass,
    ScenarioSettings,
    Volatility,
)
from perenne.messages import Message
from perenne.solvency.curves import CurveSettings
from perenne.solvency.rules.regime import RegimeName

Years = Annotated[int, Meta(ge=1, le=100)]
USUAL_SYSTEMIC = 0.14
StatedUnit = Annotated[ReturnUnit | None, doc("By default prices")]


class SwaptionSettings(Settings, frozen=True, kw_only=True):
    """Which quotes to fit, and how well. Expiries and tenors must be whole years."""

    type: Annotated[
        Literal["normal", "lognormal"], doc("The quotes to use, and the type of untyped ones")
    ] = "normal"
    shift: Annotated[Charge, doc("Of lognormal quotes that give none")] = 0.0
    longest_expiry: Annotated[Years, doc("Later options are left out")] = 30
    longest_tenor: Annotated[Years, doc("Longer swaps are left out")] = 30
    tolerance: Annotated[
        float, Meta(gt=0, le=0.01), doc("The largest root mean square error that passes")
    ] = 0.0015


class Units(Settings, frozen=True, kw_only=True):
    """What each history holds. A header that says price or return needs no setting."""

    history: StatedUnit = None
    carbon_history: StatedUnit = None
    oil_history: StatedUnit = None
    property_history: StatedUnit = None
    spread_history: Annotated[
        Literal["decimal", "percent", "basis_points"] | None, doc("By default decimals")
    ] = None


class HistorySettings(Settings, frozen=True, kw_only=True):
    """How to read the histories. A named series is sought in `inputs.history`, unless it has an
    input of its own, such as `inputs.carbon_history`."""

    period: Annotated[Window | None, doc("First and last dates of the whole estimation")] = None
    cash_rate: Annotated[str | None, doc("The yearly rate that returns are taken net of")] = None
    carbon: Annotated[str | None, doc("The carbon price's series")] = None
    oil: Annotated[str | None, doc("The oil price's series")] = None
    property: Annotated[str | None, doc("The property index, which sets its volatility")] = None
    spread: Annotated[str | None, doc("The series of inputs.spread_history, if it has several")] = (
        None
    )
    spread_class: Annotated[CreditClass, doc("The class of credit of that index")] = "bbb"
    spread_term: Annotated[int, Meta(ge=1, le=30), doc("Its term, in years")] = 5

    def __post_init__(self) -> None:
        refuse_backwards({"period": self.period})


class SectorSettings(Settings, frozen=True, kw_only=True):
    """How sectors move, when no `[carbon]` table replaces the method."""

    method: Annotated[
        Literal[1, 2, 3, 4],
        doc(
            "1: all follow the index; 2: the index's volatility, historical correlations; "
            "3: historical volatilities, adjusted correlations; 4: as 3, with volatility_factors"
        ),
    ] = 3
    adjustment: Annotated[
        Literal["pairs", "blend", "none"],
        doc("Move the fewest of the heaviest pairs, blend every pair, or keep the history"),
    ] = "pairs"
    index_volatility: Annotated[
        Volatility | None, doc("The adjustment's target; by default the mean over 1 to 10 years")
    ] = None
    volatility_factors: Annotated[
        dict[str, Annotated[float, Meta(gt=0, le=5)]], doc("Method 4's multipliers, by sector")
    ] = {}
    other_correlations: Annotated[
        Correlation | None, doc("For pairs that are neither estimated nor supplied")
    ] = None
    zero_insignificant: Annotated[
        bool, doc("Take as zero a correlation whose interval contains zero")
    ] = False

    def __post_init__(self) -> None:
        if (self.method == 4) != bool(self.volatility_factors):
            raise ValueError(
                Message("method 4 needs sectors.volatility_factors, and no other method takes them")
            )


class CarbonSettings(Settings, frozen=True, kw_only=True):
    """The two-factor carbon model, which replaces `sectors.method`."""

    form: Annotated[
        Literal["loadings", "index", "literal"],
        doc(
            "loadings: matches every correlation; index: fits the true index volatility; "
            "literal: as published, which makes the index too volatile"
        ),
    ] = "loadings"
    calibration: Annotated[
        Literal["yearly", "ordered", "parametric"],
        doc("Year by year; likewise with green under brown; or a curve for each sector"),
    ] = "yearly"
    systemic_volatility: Annotated[
        Volatility, doc("Of the carbon factor, in the index and literal forms")
    ] = USUAL_SYSTEMIC
    tolerance: Annotated[
        float, Meta(gt=0, le=0.1), doc("The largest error on the index volatility that passes")
    ] = 0.005

    def __post_init__(self) -> None:
        if self.form == "loadings" and self.systemic_volatility != USUAL_SYSTEMIC:
            raise ValueError(
                Message('carbon.systemic_volatility needs carbon.form = "index" or "literal"')
            )


class PathwaySettings(Settings, frozen=True, kw_only=True):
    """Volatility paths along one scenario of `inputs.ngfs`."""

    scenario: Annotated[str, doc("The scenario's name in the file")]
    reference: Annotated[
        str | None, doc("If set, only the difference from this scenario moves volatilities")
    ] = None
    model: Annotated[str | None, doc("Needed if the file has several")] = None
    region: Annotated[str | None, doc("Needed if the file has several")] = None
    drivers: Annotated[
        tuple[Literal["carbon", "oil"], ...], Meta(min_length=1), doc("One or both")
    ] = ("carbon",)
    carbon_variable: Annotated[str, doc("The carbon price's name in the file")] = "Price|Carbon"
    oil_variable: Annotated[str, doc("The oil price's name")] = "Price|Primary Energy|Oil"
    lowest_price: Annotated[Amount, doc("Lower prices, such as zeros, are raised to this")] = 0.0
    last_year: Annotated[int, Meta(ge=1900, le=2200), doc("Paths are flat afterwards")] = 2050
    rolling_months: Annotated[int, Meta(ge=3, le=60), doc("Months of the rolling volatility")] = 8
    historical_drift: Annotated[
        bool, doc("Add the history's mean change, as published; it swamps the scenario")
    ] = False
    zero_insignificant: Annotated[
        bool, doc("Set to zero the slopes that cannot be told from it")
    ] = False
    lowest_volatility: Annotated[Volatility, doc("No path goes lower")] = 0.05
    highest_volatility: Annotated[Volatility, doc("No path goes higher")] = 0.6
    feed_generator: Annotated[bool, doc("Draw the sectors with these volatilities")] = False

    def __post_init__(self) -> None:
        if self.lowest_volatility > self.highest_volatility:
            raise ValueError(
                Message("pathway.lowest_volatility is above pathway.highest_volatility")
            )
        if self.reference and self.historical_drift:
            raise ValueError(
                Message("the historical drift cancels against a reference; set only one")
            )


class RealWorldSettings(Settings, frozen=True, kw_only=True):
    """Shocks on the full history, with and without the trend, and on each further window."""

    horizons: Annotated[tuple[Horizon, ...], Meta(min_length=1), doc("In years")] = tuple(
        range(1, 11)
    )
    windows: Annotated[dict[str, Window], doc("First and last dates, by name")] = {}
    systemic_volatility: Annotated[
        Volatility, doc("Of the carbon factor; it moves the index's shock, and no sector's")
    ] = 0.0
    draws: Annotated[int, Meta(ge=2000, le=100_000), doc("Independent paths")] = 5000
    trend: TrendSettings = TrendSettings()

    def __post_init__(self) -> None:
        if {FULL, f"{FULL}_trended"} & self.windows.keys():
            raise ValueError(
                Message("the window {full} is the whole history; choose another name", full=FULL)
            )
        refuse_backwards(self.windows)


class ScenarioStudySettings(Settings, frozen=True, kw_only=True):
    """Whatever has market data is calibrated. The rest of `[scenarios]` is used as it stands."""

    valuation_date: datetime.date
    regime: Annotated[RegimeName | None, doc("By default that of the date")] = None
    volatility_adjustment: Annotated[bool, doc("Build the set on the adjusted curve")] = False
    terms: Annotated[int, Meta(ge=11, le=150), doc("Bond terms stored at each date")] = 50
    export_paths: Annotated[bool, doc("Also give the paths as the table scenario_paths")] = False
    described: Annotated[
        bool, doc("This study's models drew `inputs.scenarios`: test the set against them too")
    ] = False
    curve: CurveSettings = CurveSettings()
    scenarios: ScenarioSettings = ScenarioSettings()
    swaptions: SwaptionSettings = SwaptionSettings()
    implied_volatilities: Annotated[
        dict[Years, Volatility],
        doc("Of at-the-money options on the equity index, by maturity in years"),
    ] = {}
    units: Units = Units()
    history: HistorySettings = HistorySettings()
    sectors: SectorSettings = SectorSettings()
    carbon: CarbonSettings | None = None
    pathway: PathwaySettings | None = None
    real_world: RealWorldSettings | None = None

    @property
    def fed_by_pathway(self) -> bool:
        """Whether a pathway gives the sectors their volatilities."""
        return self.pathway is not None and self.pathway.feed_generator
