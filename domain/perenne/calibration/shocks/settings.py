"""The keys of the `shocks` study."""

import datetime
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import force_setattr

from perenne.calibration.history.reader import ReturnUnit, Unit
from perenne.calibration.history.windows import FULL, Window, refuse_backwards
from perenne.climate import transition
from perenne.formats.settings import Settings, Share, doc
from perenne.messages import Message
from perenne.solvency.rules.regime import RegimeName

Years = Literal["calendar", "rolling"]
Scope = Literal["all", "responsible", "other"]
Windows = Annotated[dict[str, Window], doc("First and last dates, by name; by default `full`")]
Jump = Annotated[float, Meta(ge=-1, le=1)]
EnergyClass = Literal["A", "B", "C", "D", "E", "F", "G"]


class Units(Settings, frozen=True, kw_only=True):
    """What each history holds. A header that says price or return needs no setting."""

    indices: Annotated[ReturnUnit | None, doc("By default prices")] = None
    returns: Annotated[ReturnUnit | None, doc("By default returns as decimals")] = None
    factors: Annotated[ReturnUnit | None, doc("By default returns as decimals")] = None
    carbon_factor: Annotated[ReturnUnit | None, doc("By default returns as decimals")] = None
    spreads: Annotated[Unit | None, doc("By default spreads as decimals")] = None


class Calibration(Settings, frozen=True, kw_only=True):
    scope: Annotated[Scope, doc("The holdings that take the shock")] = "all"


class Windowed(Calibration, frozen=True, kw_only=True):
    windows: Windows = {}
    window: Annotated[str | None, doc("The one retained; by default the first")] = None

    def __post_init__(self) -> None:
        refuse_backwards(self.windows)
        if self.window is not None and self.window not in self.periods:
            raise ValueError(Message("window must be one of {names}", names=list(self.periods)))
        if self.windows:
            # A stored study names it, since neither seals nor comparisons heed the order of keys.
            force_setattr(self, "window", self.retained_window)

    @property
    def periods(self) -> dict[str, Window | None]:
        return {**self.windows} or {FULL: None}

    @property
    def retained_window(self) -> str:
        return self.window or next(iter(self.periods))


class Indexed(Windowed, frozen=True, kw_only=True):
    green: Annotated[dict[str, str], doc("Each green index, with its parent")] = {}
    indices: Annotated[
        tuple[str, ...], doc("Further series; by default all, if none is named elsewhere")
    ] = ()
    index: Annotated[str | None, doc("The one retained; by default the first green one")] = None


class EquitySettings(Indexed, frozen=True, kw_only=True):
    mixes: Annotated[dict[str, dict[str, Share]], doc("Weights of indices, by name")] = {}
    years: Annotated[Years, doc("Those of the shock retained; both are shown")] = "calendar"
    method: Annotated[
        Literal["normal", "empirical", "simulated", "black_scholes", "black_scholes_no_drift"],
        doc("The one retained; all are shown"),
    ] = "normal"
    compounding: Annotated[
        Literal["exact", "literal"], doc("`literal` compounds log returns as if they were simple")
    ] = "exact"
    adjustment_index: Annotated[
        str | None, doc("For the symmetric adjustment; by default the retained index's parent")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, weights in self.mixes.items():
            if abs(sum(weights.values()) - 1) > 1e-6:
                raise ValueError(
                    Message(
                        "the weights of {name} add up to {total:g}, not 1",
                        name=name,
                        total=sum(weights.values()),
                    )
                )


class CarbonSettings(Windowed, frozen=True, kw_only=True):
    period: Annotated[Window | None, doc("First and last dates of the whole estimation")] = None
    frequency: Literal["monthly", "weekly", "daily"] = "monthly"
    market: Annotated[str | None, doc("The market factor's series; by default Mkt-RF")] = None
    risk_free: Annotated[
        str | None, doc("Taken off the returns; by default RF, if the market is Mkt-RF")
    ] = None
    factor: Annotated[
        Literal["read", "built"] | None, doc("By default read, if there is a series to read")
    ] = None
    series: Annotated[str | None, doc("The carbon factor's series; by default BMG")] = None
    ranking: Annotated[
        Literal[
            "emissions_to_revenue",
            "emissions_to_capitalisation",
            "carima",
            "score",
            "reversed_score",
        ],
        doc("What makes a company brown; `reversed_score` if a high score is green"),
    ] = "emissions_to_revenue"
    sorting: Annotated[
        Literal["yearly", "once"] | None, doc("By default yearly, if the companies have years")
    ] = None
    rescale: Annotated[bool, doc("Give the carbon factor the market's volatility")] = False
    betas: Annotated[Literal["least_squares", "kalman"], doc("Those retained")] = "least_squares"
    shock: Annotated[Literal["detrended", "plain"], doc("The one retained")] = "detrended"
    stress: Annotated[float, Meta(ge=1, le=5), doc("Multiplies the carbon volatility")] = 2.0
    residual_noise: Annotated[bool, doc("Draw what the factors leave unexplained")] = True


class Group(Settings, frozen=True, kw_only=True):
    """Holdings that take a jump of their own."""

    jump: Jump
    selector: Literal["sector", "issuer", "holding_id", "category"] | None = None
    keys: tuple[str, ...] = ()
    scope: Scope = "all"

    def __post_init__(self) -> None:
        if (self.selector is None) == bool(self.keys):
            raise ValueError(Message("a selector and its keys go together"))
        if not self.keys and self.scope == "all":
            raise ValueError(Message("give a selector and its keys, or a scope"))


class TransitionSettings(Calibration, frozen=True, kw_only=True):
    method: Literal["mixture", "lookup"] = "mixture"
    probability: Annotated[Share, doc("Of a disorderly transition within the year")] = 0.04
    jump: Annotated[Jump, doc("The return that it adds, outside the groups")] = -0.4
    groups: dict[str, Group] = {}
    volatility: Annotated[float, Meta(ge=0.001, le=1), doc("Of the ordinary yearly return")] = (
        transition.VOLATILITY
    )
    probabilities: Annotated[tuple[Share, ...], doc("Of the grid")] = (
        0.005, 0.01, 0.02, 0.03, 0.04, 0.045,
    )  # fmt: skip
    jumps: Annotated[tuple[Jump, ...], doc("Of the grid")] = (
        -0.6, -0.5, -0.4, -0.3, -0.2, -0.1, 0.0, 0.2, 0.4,
    )  # fmt: skip


class SpreadSettings(Indexed, frozen=True, kw_only=True):
    anchor: Annotated[
        Literal["AAA", "AA", "A", "BBB", "BB", "B"], doc("The rating that the indices stand for")
    ] = "AA"
    risk_free: Annotated[str | None, doc("With prices: the index of matching state bonds")] = None
    durations: Annotated[
        dict[str, Annotated[float, Meta(ge=0.1, le=50)]], doc("With prices: each index's duration")
    ] = {}


class LapseSettings(Settings, frozen=True, kw_only=True):
    years: Annotated[tuple[int, int] | None, doc("Those of the quantile; by default all")] = None
    mean_over: Annotated[Literal["all", "years"], doc("The years of the mean rate")] = "all"
    deviation: Annotated[
        Literal["relative", "absolute"], doc("The one that takes the place of the mass lapse")
    ] = "relative"


class PropertySettings(Windowed, frozen=True, kw_only=True):
    frequency: Annotated[Literal["yearly", "quarterly"], doc("Of the indices")] = "yearly"
    years: Years = "calendar"
    method: Literal["normal", "empirical"] = "normal"
    add_ons: Annotated[dict[EnergyClass, Share], doc("A transition's further fall, by class")] = {}


class ShocksSettings(Settings, frozen=True, kw_only=True):
    """Each calibration runs if its input is given; the transition add-on, if its table is."""

    valuation_date: Annotated[
        datetime.date | None, doc("Selects the regime; later values are left out")
    ] = None
    regime: Annotated[RegimeName | None, doc("By default that of the date, or 2026")] = None
    draws: Annotated[int, Meta(ge=5000, le=1_000_000), doc("Of each simulation")] = 50_000
    seed: Annotated[int, Meta(ge=0)] = 1
    discount_factor: Annotated[float, Meta(ge=0.8, le=1.1), doc("The one-year discount factor")] = (
        1.0
    )
    units: Units = Units()
    equity: EquitySettings | None = None
    carbon: CarbonSettings | None = None
    transition: TransitionSettings | None = None
    spread: SpreadSettings | None = None
    lapse: LapseSettings | None = None
    property: PropertySettings | None = None
