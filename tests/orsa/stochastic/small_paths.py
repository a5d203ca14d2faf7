"""Stochastic ORSAs of small companies, and what their paths share."""

from perenne.results import no_progress
from perenne.studies.stochastic_orsa import simulation_of
from tests.company.parts import companies
from tests.fund.funds import policy

VOLATILITIES = (
    *("rate", "equity", "sector", "property", "inflation"),
    *("spread", "lapse", "mortality", "passing_mortality"),
)
IN_UNITS = policy(euro_reserve=0, unit_linked_reserve=100, unit_linked_fund="shares")
UNITS = {
    "products": {"plain": {"mortality_factor": 0, "dynamic_lapses": False}},
    "unit_linked_funds": {"shares": {"equity": 1}},
    "tax": {"corporate": 0, "turnover": 0},
}
"""The assumptions of that contract: no fee, death, lapse or tax."""


def only(**volatilities):
    return {f"real_world.{name}_volatility": volatilities.get(name, 0) for name in VOLATILITIES}


def prepared(contracts, assets, assumptions, changes=None, **inputs):
    """The study and its inputs, uncalculated."""
    usual = {"kind": "stochastic_orsa", "horizon": 1, "paths": 1}
    inputs = {"pathways": companies.BASELINE} | inputs
    return companies.prepared(contracts, assets, assumptions, usual | (changes or {}), **inputs)


def simulation(study, inputs):
    return simulation_of(study.settings, inputs, no_progress)[0]


def failed(result):
    """But for the tests of the scenarios, of which there are too few here."""
    names = (check.name for check in result.checks if not check.passed)
    return [name for name in names if "leak" not in name and "martingale" not in name]
