"""The `[scenarios]` table of a study. The defaults are plausible for the euro, not calibrated."""

from typing import Annotated, Literal, get_args

import numpy as np
from msgspec import Meta

from perenne.arrays import Floats
from perenne.findings import Finding
from perenne.formats.settings import Charge, Rate, Settings, changed_keys, doc
from perenne.market.statistics.correlation import is_semidefinite, smallest_eigenvalue
from perenne.messages import Message

Volatility = Annotated[float, Meta(ge=0, le=1)]
RateVolatility = Annotated[float, Meta(ge=0, le=0.1)]
Speed = Annotated[float, Meta(ge=0, le=2)]
Correlation = Annotated[float, Meta(ge=-1, le=1)]
ByYear = Annotated[tuple[Volatility, ...], Meta(min_length=1)]
Loading = Annotated[float, Meta(ge=0, le=20)]
CreditClass = Literal["sovereign", "aaa", "aa", "a", "bbb", "high_yield"]
CREDIT_CLASSES: tuple[CreditClass, ...] = get_args(CreditClass)

DRIVERS = ("equity", "rates", "property", "inflation")
"""The order of the rows of the correlation matrix."""
USUAL_RATES_INFLATION = 0.25


class HullWhiteSettings(Settings, frozen=True, kw_only=True):
    """dx = -mean_reversion x dt + volatility dW, around the opening curve's forward rates."""

    mean_reversion: Annotated[Speed, doc("Speed at which the short rate returns, a year")] = 0.04
    volatility: Annotated[RateVolatility, doc("Absolute volatility of the short rate")] = 0.008


class G2Settings(Settings, frozen=True, kw_only=True):
    """G2++: the short rate is the sum of two correlated Hull-White factors."""

    first_mean_reversion: Annotated[Speed, doc("Speed of the first factor, a")] = 0.5
    first_volatility: Annotated[RateVolatility, doc("Its volatility, sigma")] = 0.009
    second_mean_reversion: Annotated[Speed, doc("Speed of the second factor, b")] = 0.05
    second_volatility: Annotated[RateVolatility, doc("Its volatility, eta")] = 0.009
    correlation: Annotated[Correlation, doc("Between the two factors, rho")] = -0.7


class LiborSettings(Settings, frozen=True, kw_only=True):
    """The displaced LIBOR market model on yearly forward rates, with two factors.

    A rate that fixes in t years has the volatility long + (short - long + hump t) exp(-decay t).
    """

    displacement: Annotated[
        float, Meta(ge=0, le=1), doc("A forward rate plus this is lognormal")
    ] = 0.1
    short: Annotated[Volatility, doc("Volatility of a displaced rate about to fix")] = 0.055
    long: Annotated[Volatility, doc("Volatility of a distant displaced rate")] = 0.03
    hump: Annotated[Volatility, doc("Initial slope of the hump between the two")] = 0.008
    decay: Annotated[Speed, doc("Speed at which the hump fades")] = 0.18
    angle: Annotated[
        float, Meta(ge=0, le=2), doc("Its cosine is the correlation of near and distant rates")
    ] = 0.8


class DividendSettings(Settings, frozen=True, kw_only=True):
    """The dividend yield: dy = mean_reversion (level - y) dt + volatility sqrt(y) dW."""

    initial: Annotated[Charge, doc("Today's dividend yield")] = 0.03
    level: Annotated[Charge, doc("Its long-run level")] = 0.03
    mean_reversion: Annotated[Speed, doc("Speed at which it returns, a year")] = 0.3
    volatility: Annotated[Volatility, doc("Multiplies the root of the yield")] = 0.04

    def __post_init__(self) -> None:
        if self.volatility > 0 and self.volatility**2 >= 2 * self.mean_reversion * self.level:
            raise ValueError(
                Message(
                    "the yield could reach zero: keep volatility² under 2 × mean_reversion × level"
                )
            )


class EquitySettings(Settings, frozen=True, kw_only=True):
    """The total return on equities in excess of cash is lognormal."""

    volatility: Annotated[
        Volatility | ByYear, doc("One figure, or one for each year; the last goes on")
    ] = 0.18
    dividends: Annotated[
        DividendSettings | None, doc("If present, the set also holds a dividend yield")
    ] = None


class PropertySettings(Settings, frozen=True, kw_only=True):
    """The total return on property in excess of cash is lognormal."""

    volatility: Annotated[Volatility, doc("Yearly volatility")] = 0.1


class InflationSettings(Settings, frozen=True, kw_only=True):
    """The price index is lognormal around a flat break-even rate."""

    rate: Annotated[Rate, doc("Break-even inflation, at every maturity")] = 0.02
    volatility: Annotated[RateVolatility, doc("Yearly volatility of the price index")] = 0.01


class CreditLoadings(Settings, frozen=True, kw_only=True):
    """Each class's spread, as a multiple of the factor. At a level of 1%, the defaults give
    EIOPA's long-term average spreads of non-financial euro bonds at five years (2025-12-31)."""

    sovereign: Annotated[Loading, doc("Bonds that are exempt from spread risk")] = 0.0
    aaa: Annotated[Loading, doc("Credit step 0")] = 0.07
    aa: Annotated[Loading, doc("Credit step 1")] = 0.49
    a: Annotated[Loading, doc("Credit step 2")] = 0.8
    bbb: Annotated[Loading, doc("Credit step 3, and unrated bonds")] = 1.45
    high_yield: Annotated[Loading, doc("Credit steps 4 to 6")] = 4.11


class CreditSettings(Settings, frozen=True, kw_only=True):
    """Spreads and defaults follow dX = mean_reversion (level - X) dt + volatility sqrt(X) dW."""

    volatility: Annotated[
        Volatility, doc("Multiplies the root of the factor; at 0, bonds have no credit risk")
    ] = 0.0
    mean_reversion: Annotated[
        float, Meta(ge=0.01, le=5), doc("Speed at which the factor returns, a year")
    ] = 0.3
    level: Annotated[float, Meta(gt=0, le=0.1), doc("Its long-run level")] = 0.01
    initial: Annotated[
        Annotated[float, Meta(ge=0, le=0.2)] | None, doc("Today's factor; by default the level")
    ] = None
    loadings: CreditLoadings = CreditLoadings()

    @property
    def opening(self) -> float:
        return self.level if self.initial is None else self.initial


class CorrelationSettings(Settings, frozen=True, kw_only=True):
    """Between one step's shocks. `rates` is the shock to the ten-year rate."""

    rates_equity: Annotated[Correlation, doc("Ten-year rate and equities")] = 0.1
    rates_property: Annotated[Correlation, doc("Ten-year rate and property")] = 0.0
    rates_inflation: Annotated[
        Correlation | None, doc("Ten-year rate and prices; if unset, 0.25, or 0 in the LIBOR model")
    ] = None
    equity_property: Annotated[Correlation, doc("Equities and property")] = 0.5
    equity_inflation: Annotated[Correlation, doc("Equities and prices")] = 0.0
    property_inflation: Annotated[Correlation, doc("Property and prices")] = 0.15


class ScenarioSettings(Settings, frozen=True, kw_only=True):
    """How many risk-neutral scenarios to draw, and from which models."""

    count: Annotated[int, Meta(ge=1, le=100_000), doc("Number of scenarios")] = 1000
    ratio_precision: Annotated[
        Annotated[float, Meta(ge=1e-4, le=0.2)] | None,
        doc("Add scenarios until the solvency ratio's standard error is this small"),
    ] = None
    count_limit: Annotated[
        int, Meta(ge=1, le=100_000), doc("The most scenarios that ratio_precision may take")
    ] = 20_000
    years: Annotated[int, Meta(ge=1, le=120), doc("Length of the projection")] = 50
    seed: Annotated[int, Meta(ge=0), doc("The same seed gives the same scenarios")] = 1
    steps_per_year: Annotated[Literal[1, 12], doc("Yearly or monthly steps")] = 1
    model: Annotated[
        Literal["hull_white", "g2", "libor"], doc("The rate model; its table holds its parameters")
    ] = "hull_white"
    hull_white: HullWhiteSettings = HullWhiteSettings()
    g2: G2Settings = G2Settings()
    libor: LiborSettings = LiborSettings()
    equity: EquitySettings = EquitySettings()
    property: PropertySettings = PropertySettings()
    inflation: InflationSettings = InflationSettings()
    credit: CreditSettings = CreditSettings()
    correlations: CorrelationSettings = CorrelationSettings()

    def __post_init__(self) -> None:
        if self.model == "libor" and self.correlations.rates_inflation:
            raise ValueError(
                Message(
                    "the LIBOR model prices indexed bonds exactly only if "
                    "scenarios.correlations.rates_inflation is 0"
                )
            )
        matrix = self.correlation_matrix()
        if not is_semidefinite(matrix):
            raise ValueError(
                Message(
                    "the correlations contradict each other: their matrix has the negative "
                    "eigenvalue {eigenvalue:.3g}",
                    eigenvalue=smallest_eigenvalue(matrix),
                )
            )

    def idle_table_warnings(self, prices_calls: bool = False) -> list[str]:
        """Such a table is allowed, so that one study can switch between models. That of Hull-White
        prices bonds' calls whatever the model."""
        return [
            Finding(
                "rate_model_not_used",
                "note",
                "[scenarios.{name}] has no effect, since scenarios.model is {model}.",
                about=f"scenarios.{name}",
                name=name,
                model=self.model,
            )
            for name in changed_keys(self, ("hull_white", "g2", "libor"))
            if name != self.model and not (prices_calls and name == "hull_white")
        ]

    def default_warnings(self) -> list[str]:
        """For a valuation that draws its own scenarios."""
        if self.model in changed_keys(self, (self.model,)):
            return []
        return [
            Finding(
                "default_volatilities",
                "note",
                "[scenarios.{model}] has its default values, which are not calibrated. The "
                "scenarios study fits the volatilities of rates and equities to market quotes.",
                about=f"scenarios.{self.model}",
                model=self.model,
            )
        ]

    def correlation_matrix(self) -> Floats:
        """In the order of `DRIVERS`."""
        given = self.correlations
        rates_inflation = given.rates_inflation
        if rates_inflation is None:
            rates_inflation = 0.0 if self.model == "libor" else USUAL_RATES_INFLATION
        return np.array(
            [
                [1.0, given.rates_equity, given.equity_property, given.equity_inflation],
                [given.rates_equity, 1.0, given.rates_property, rates_inflation],
                [given.equity_property, given.rates_property, 1.0, given.property_inflation],
                [given.equity_inflation, rates_inflation, given.property_inflation, 1.0],
            ]
        )


def by_year(values: float | tuple[float, ...], years: int) -> Floats:
    """One figure for each year; the last one given goes on."""
    given = np.atleast_1d(np.asarray(values, dtype=np.float64))
    return given[np.minimum(np.arange(years), len(given) - 1)]
