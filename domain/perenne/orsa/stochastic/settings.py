"""The keys that the `stochastic_orsa` study adds to those of a route."""

from typing import Annotated

from msgspec import Meta

from perenne.formats.settings import Charge, Settings, doc
from perenne.market.scenarios.scenario_settings import Correlation, RateVolatility, Volatility
from perenne.orsa.settings import CapitalPolicy, Limits, PathSettings

Count = Annotated[int, Meta(ge=1, le=100_000)]


class RealWorldSettings(Settings, frozen=True, kw_only=True):
    """How far the paths stray from their pathway. The defaults are not calibrated."""

    volatility_multiple: Annotated[
        float, Meta(ge=0, le=5), doc("Of every deviation; at 0, each path is the ORSA's")
    ] = 1.0
    rate_volatility: Annotated[
        RateVolatility | None, doc("Of a Hull-White short rate; by default, the scenarios' model")
    ] = None
    equity_volatility: Annotated[
        Volatility | None, doc("Of the index; by default, that of the scenarios")
    ] = None
    sector_volatility: Annotated[
        Volatility | None,
        doc("Of each sector around the index; by default, the scenarios' sector model, or 0.1"),
    ] = None
    property_volatility: Annotated[Volatility | None, doc("By default, that of the scenarios")] = (
        None
    )
    inflation_volatility: Annotated[
        RateVolatility | None, doc("By default, that of the scenarios")
    ] = None
    spread_volatility: Annotated[
        Volatility | None, doc("Of the credit factor; by default, that of the scenarios, or 0.1")
    ] = None
    spread_equity_correlation: Annotated[Correlation, doc("Spreads and equities")] = -0.5
    sovereign_multiple: Annotated[
        float, Meta(ge=0, le=5), doc("Sovereign spreads move by this much of corporate ones")
    ] = 0.3
    lapse_volatility: Annotated[
        Volatility, doc("Of the level of structural lapses, whose changes last")
    ] = 0.15
    mortality_volatility: Annotated[
        Charge, doc("With no history of deaths: of the level of death rates, whose changes last")
    ] = 0.02
    passing_mortality_volatility: Annotated[
        Charge, doc("With no history of deaths: of one year's deaths around that level")
    ] = 0.03


class OneYearSettings(Settings, frozen=True, kw_only=True):
    """The loss of own funds that one year in two hundred exceeds."""

    paths: Annotated[
        Count | None, doc("Valued after one year, with no SCR; by default as many as paths")
    ] = None
    tail_scenarios: Annotated[
        Count | None,
        doc("On which the worst are valued again; by default four times scenarios.count"),
    ] = None


class StochasticSettings(PathSettings, frozen=True, kw_only=True):
    """Real-world paths around one pathway, each with the plan and the capital policy."""

    horizon: Annotated[int, Meta(ge=1, le=2200), doc("The last year, or a number of years")] = 5
    paths: Annotated[Count, doc("Real-world paths, with the whole SCR at each date")] = 200
    seed: Annotated[int, Meta(ge=0), doc("With its number, this decides a path")] = 1
    pathway: Annotated[
        str | None, doc("Around which the paths are drawn; by default the baseline")
    ] = None
    replay: Annotated[
        tuple[Count, ...], doc("Paths to keep in full, besides the central one and the worst")
    ] = ()
    limits: Limits = Limits()
    capital_policy: CapitalPolicy = CapitalPolicy()
    real_world: RealWorldSettings = RealWorldSettings()
    one_year: OneYearSettings = OneYearSettings()
