"""The keys of every study that values the company."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Literal

from msgspec import Meta

from perenne.datasets import Dataset
from perenne.formats.settings import Rate, Settings, Share, doc
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.parallel.engine import Engine
from perenne.solvency.curves.settings import CurveSettings
from perenne.solvency.rules.regime import RegimeName
from perenne.solvency.shock_sets.impacts import ImpactSettings

SHOCK_ROLES = ("shocks", "shocks_2", "shocks_3")

SectorMap = Annotated[
    dict[str, str], doc("A NACE code or ACPR sector for each other name in the assets")
]


class FundSettings(Settings, frozen=True, kw_only=True):
    valuation_date: Annotated[datetime.date, doc("Selects the regime, unless `regime` is set")]
    regime: Annotated[RegimeName | None, doc("The rules of 2026 or of 2027")] = None
    volatility_adjustment: Annotated[bool, doc("Discount provisions with it")] = False
    curve: CurveSettings = CurveSettings()
    scenarios: ScenarioSettings = ScenarioSettings()
    engine: Engine = Engine()
    sector_map: SectorMap = {}


class Output(Settings, frozen=True, kw_only=True):
    """What a valuation keeps of single scenarios."""

    by_scenario: Annotated[bool, doc("Keep every scenario's values and yearly accounts")] = False
    replay: Annotated[
        tuple[Annotated[int, Meta(ge=1)], ...], doc("Scenarios whose accounts to keep, from 1")
    ] = ()
    replay_quantiles: Annotated[
        tuple[Share, ...], doc("Likewise for the scenarios at these quantiles of the PVFP")
    ] = (0.05, 0.95)
    cost_of_capital: Annotated[
        Literal["none", "allocated", "marginal"],
        doc("The SCR by holding, issuer, product and hedge; marginal also revalues small sales"),
    ] = "none"


class NewBusiness(Settings, frozen=True, kw_only=True):
    """How inputs.new_business is valued."""

    acquisition_cost: Annotated[Rate, doc("Less loadings, on the reserves written")] = 0.0


class ValuationSettings(FundSettings, frozen=True, kw_only=True):
    output: Output = Output()
    new_business: NewBusiness = NewBusiness()
    impact: ImpactSettings = ImpactSettings()


def shock_sets_in(inputs: Mapping[str, Dataset]) -> list[Dataset]:
    return [inputs[role] for role in SHOCK_ROLES if role in inputs]
