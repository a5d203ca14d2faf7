"""The keys of the `optimisation` study."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from perenne.company.settings import FundSettings
from perenne.company.stress import Adjustments
from perenne.formats.settings import Charge, Rate, Settings, Share, doc
from perenne.messages import Message
from perenne.orsa.settings import RiskPremia
from perenne.portfolio.assets.pots import AssetClass, RiskyClass

Aim = Literal["shareholder_value", "expected_return", "credited_rate", "solvency_ratio"]
Parameter = Literal[
    "margin_limit", "financial_share", "technical_share", "ppe_cap", "dividend_share", "equity_cap",
    "last_rate_weight", "market_rate_weight", "least_wealth", "lowest_factor", "highest_factor",
    "decrease_factor", "increase_factor", "usable_ppe", "usable_gains", "realisable_gains",
    "upper_margin", "upper_multiple", "lower_margin", "lower_multiple",
    "upward_speed", "downward_speed", "lowest_share", "compulsory_release",
]  # fmt: skip
"""Those of profit sharing that management decides: under any policy, then under each of three."""
Ratio = Annotated[float, Meta(gt=0, le=20)]
_Multiple = Annotated[float, Meta(ge=0, le=100)]
_Years = Annotated[float, Meta(ge=0, le=60)]


class Levers(Settings, frozen=True, kw_only=True):
    """What may move in one fund, each with its least and its greatest value."""

    allocation: Annotated[
        dict[AssetClass, tuple[Share, Share]],
        doc("A class's share of what is for sale, today and as the target. Bonds take the rest"),
    ] = {}
    sectors: Annotated[
        dict[str, tuple[Share, Share]],
        doc("The share of a sector, or of all the brown ones, in the equities held directly"),
    ] = {}
    duration: Annotated[tuple[_Years, _Years] | None, doc("Of the dated bonds held today")] = None
    hedges: Annotated[
        dict[str, tuple[_Multiple, _Multiple]],
        doc("For a contract or a kind of derivative: a multiple of the notional held or offered"),
    ] = {}
    profit_sharing: Annotated[
        dict[Parameter, tuple[float, float]],
        doc("A parameter of the fund's profit sharing, or of the policy that it follows"),
    ] = {}

    def bounds(self) -> Iterator[tuple[str, str, tuple[float, float]]]:
        """Each lever's table and name, in an order that does not depend on the file's."""
        for table in self.__struct_fields__:
            given = getattr(self, table) or {}
            for name, limits in sorted(given.items()) if isinstance(given, dict) else [("", given)]:
                yield table, name, limits

    def __post_init__(self) -> None:
        for table, name, (least, most) in self.bounds():
            if not least < most:
                raise ValueError(
                    Message(
                        "{name} needs its least value first, then a greater one", name=name or table
                    )
                )


class Limits(Settings, frozen=True, kw_only=True):
    """What the chosen point must keep to."""

    solvency_ratio: Annotated[Ratio | None, doc("The least, once the trades are done")] = None
    stressed_ratio: Annotated[
        dict[str, Ratio], doc("The least solvency ratio after each named event of inputs.shocks")
    ] = {}
    brown_share: Annotated[Share | None, doc("The most, of the company's equities")] = None
    carbon_intensity: Annotated[
        Annotated[float, Meta(ge=0, le=1e6)] | None,
        doc("The most, as a mean of inputs.carbon_intensities over equities and corporate bonds"),
    ] = None
    portfolio_turnover: Annotated[
        Share | None, doc("The most: the larger of sales and purchases, over the funds' holdings")
    ] = None


class Search(Settings, frozen=True, kw_only=True):
    """How hard the search tries. It draws scenarios of its own."""

    points: Annotated[
        Annotated[int, Meta(ge=4, le=2000)] | None,
        doc("How many are valued; by default 80, and 10 more for each lever"),
    ] = None
    count: Annotated[
        int, Meta(ge=1, le=100_000), doc("Scenarios for each point, if scenarios.count is no lower")
    ] = 256
    margin: Annotated[
        float,
        Meta(ge=0, le=0.5),
        doc("Added to each limit on a ratio, so that sampling error seldom breaks it"),
    ] = 0.02


class OptimisationSettings(FundSettings, frozen=True, kw_only=True):
    """Levers and their bounds, an aim, and limits."""

    aim: Annotated[Aim, doc("What is made as high as the limits allow")] = "expected_return"
    levers: Levers = Levers()
    fund_levers: Annotated[dict[str, Levers], doc("Those of the other funds, by name")] = {}
    limits: Limits = Limits()
    dealing_costs: Annotated[
        dict[Literal["bonds", RiskyClass, "hedges"], Charge],
        doc("Over each sale and each purchase; for hedges, over the notional"),
    ] = {}
    risk_premia: RiskPremia = RiskPremia()
    sector_premia: Annotated[
        dict[str, Rate], doc("By sector, in place of the premium of all equities")
    ] = {}
    outlook_years: Annotated[
        int,
        Meta(ge=1, le=15),
        doc("Over which the expected return and the credited rate are averaged"),
    ] = 3
    search: Search = Search()
    moving: Adjustments = Adjustments()
