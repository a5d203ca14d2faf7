"""The inputs of the studies that value the company."""

from perenne.climate.pathways import tables as pathway_tables
from perenne.climate.published import SHOCK_SET
from perenne.company import assumptions
from perenne.company.settings import SHOCK_ROLES
from perenne.formats.climate import iamc
from perenne.formats.insurer import allocations, lapse_tables, policies, protection
from perenne.formats.insurer.assets import derivatives, holdings
from perenne.formats.insurer.assets.templates import tripartite
from perenne.formats.insurer.past import actuals, movements
from perenne.formats.insurer.proposals import trades
from perenne.formats.mortality import mortality_tables
from perenne.market.scenarios import stored_scenarios
from perenne.solvency.curves import CURVE
from perenne.studies.core.kinds import Input
from perenne.studies.valuing import cross_checks

INPUTS = {
    "policies": Input(policies.KIND, check=cross_checks.policies),
    "assets": Input(holdings.KIND, check=cross_checks.assets),
    "look_through": Input(tripartite.KIND, required=False),
    "protection": Input(protection.KIND, required=False),
    "derivatives": Input(derivatives.KIND, required=False),
    "assumptions": Input(assumptions.KIND),
    "curve": Input(CURVE, check=cross_checks.curve),
    "mortality": Input(mortality_tables.KIND, required=False),
    "lapse_table": Input(lapse_tables.KIND, required=False),
    "scenarios": Input(stored_scenarios.KIND, required=False),
    "shocks": Input(SHOCK_SET, required=False),
    "allocation": Input(allocations.KIND, required=False),
    "trades": Input(trades.KIND, required=False),
}
SHOCK_INPUTS = dict.fromkeys(SHOCK_ROLES, INPUTS["shocks"])
PERIOD_INPUTS = {
    "actuals": Input(actuals.KIND, required=False),
    "movements": Input(movements.KIND, required=False),
}
"""They change no figure of a valuation. The analysis of change that ends on it reads them."""
PATHWAY_INPUTS = {
    "pathways": Input(pathway_tables.KIND, required=False),
    "ngfs": Input(iamc.KIND, required=False),
    "new_business": Input(policies.KIND, required=False),
}
