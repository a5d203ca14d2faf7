"""The keys and inputs of every study that values the fund."""

import datetime
from typing import Annotated

from msgspec import Meta

from perenne.climate.published import SHOCK_SET
from perenne.formats.insurer import allocations, holdings, policies, tripartite
from perenne.formats.mortality import mortality_tables
from perenne.formats.settings import Settings, Share, doc
from perenne.market import stored_scenarios
from perenne.market.scenario_settings import ScenarioSettings
from perenne.solvency.curve_settings import CurveSettings
from perenne.solvency.curves import CURVE
from perenne.solvency.impacts import ImpactSettings
from perenne.solvency.regime import RegimeName
from perenne.studies.core.kinds import Input
from perenne.studies.valuing import assumptions, cross_checks
from perenne.studies.valuing.engine import Engine

INPUTS = {
    "policies": Input(policies.KIND, check=cross_checks.policies),
    "assets": Input(holdings.KIND, check=cross_checks.assets),
    "look_through": Input(tripartite.KIND, required=False),
    "assumptions": Input(assumptions.KIND),
    "curve": Input(CURVE, check=cross_checks.curve),
    "mortality": Input(mortality_tables.KIND, required=False),
    "scenarios": Input(stored_scenarios.KIND, required=False),
    "shocks": Input(SHOCK_SET, required=False),
    "allocation": Input(allocations.KIND, required=False),
}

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


class Output(Settings, frozen=True, kw_only=True):
    """What a valuation keeps of single scenarios."""

    by_scenario: Annotated[bool, doc("Keep every scenario's values and yearly accounts")] = False
    replay: Annotated[
        tuple[Annotated[int, Meta(ge=1)], ...], doc("Scenarios whose accounts to keep, from 1")
    ] = ()
    replay_quantiles: Annotated[
        tuple[Share, ...], doc("Likewise for the scenarios at these quantiles of the PVFP")
    ] = (0.05, 0.95)


class ValuationSettings(FundSettings, frozen=True, kw_only=True):
    output: Output = Output()
    impact: ImpactSettings = ImpactSettings()
    sector_map: SectorMap = {}
