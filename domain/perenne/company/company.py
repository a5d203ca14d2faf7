"""The whole insurer at one date."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from perenne.fund.euro_fund import EuroFund
from perenne.solvency.assumptions import SolvencyAssumptions


@dataclass(frozen=True, eq=False)
class Company:
    """Its parts fit together: `assembly` checks that once, and every operation keeps it so."""

    fund: EuroFund
    solvency: SolvencyAssumptions
    """What lies outside the fund, and what the standard formula needs besides."""
    tax_when_stated: float | None = None
    """If a deferred tax was stated for the company before it changed: the one then calculated."""
    accounts: Mapping[str, float] = field(default_factory=dict)
    """Of the year that has just passed, once it has aged."""
