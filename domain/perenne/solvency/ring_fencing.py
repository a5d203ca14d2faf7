"""Ring-fenced funds (Regulation 2015/35, Art. 81 and 217)."""

from collections.abc import Mapping
from dataclasses import dataclass

from perenne.solvency.risks.charges import Outcome, currency_scenarios
from perenne.solvency.risks.tree import Charge, worst

REMAINING = "(remaining part)"


@dataclass(frozen=True)
class Part:
    """A ring-fenced fund, or the rest of the company, as if it were an undertaking of its own."""

    bscr: float
    net_bscr: float
    notional_scr: float
    restricted_own_funds: float = 0.0
    adj_tp: float = 0.0
    surplus_funds: float = 0.0
    share: float = 0.0
    """Of the company's operational risk and risk margin."""

    @property
    def deduction(self) -> float:
        """What the fund's own SCR does not use cannot absorb losses elsewhere (Art. 81(1))."""
        return max(0.0, self.restricted_own_funds - self.notional_scr)


def in_the_directions_of(
    whole: Charge, everything: Mapping[str, Outcome], own: Mapping[str, Outcome]
) -> dict[str, Outcome]:
    """A part's outcomes, without the scenarios that do not bind the whole company (Art. 217(6))."""
    choices = [charge.parts for charge in whole.walk() if charge.binding]
    choices += [tuple(pair) for pair in currency_scenarios(everything).values()]
    set_aside = tuple(way.name for ways in choices for way in ways if way is not worst(*ways))
    return {name: outcome for name, outcome in own.items() if not name.startswith(set_aside)}


def restricted_own_funds(excess_of_assets: float, book_own_funds: float) -> float:
    """What a fund is worth beyond its book own funds and its surplus funds is future profit, which
    passes to shareholders and is not restricted (Art. 80(2))."""
    return max(0.0, min(excess_of_assets, book_own_funds))
