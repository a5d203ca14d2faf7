"""The steps from which every profit-sharing policy finances its target.

The year's `distributable` income and the gains realised for policyholders are their own
resources. To go further a policy releases PPE or gives up margin. Each step adds what it can of
the amount asked to the year's accounts; `credited` is what has been raised so far.
"""

import math

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes
from perenne.fund.steps.accounts import Accounts


@inlined
def realise_gains(year: Accounts, wanted: Lanes, share: float) -> None:
    """Realise at most `share` of the gains that remain."""
    gains = max(0.0, min(wanted, share * (year.available_gains - year.realised_gains)))
    year.realised_gains += gains
    year.credited += gains


@inlined
def release_ppe(year: Accounts, wanted: Lanes, usable: Lanes) -> None:
    released = max(0.0, min(wanted, usable - year.ppe_release))
    year.ppe_release += released
    year.credited += released


@inlined
def give_up_margin(year: Accounts, wanted: Lanes, margin: Lanes) -> None:
    """Give up at most the year's `margin`, counting what the guarantees already took."""
    given = max(0.0, min(wanted, margin - year.margin_given_up))
    year.margin_given_up += given
    year.credited += given


@compiled
def fund_guarantees(year: Accounts, margin_before_gains: Lanes) -> None:
    """From income, then gains, then the insurer's margin and equity. Never from the PPE."""
    year.credited = year.distributable
    give_up_margin(year, year.guaranteed - year.credited, margin_before_gains)
    realise_gains(year, year.guaranteed - year.credited, 1.0)
    give_up_margin(year, year.guaranteed - year.credited, math.inf)


@inlined
def put_surplus_aside(year: Accounts) -> None:
    """What exceeds the target realises losses, and the rest goes to the PPE."""
    surplus = max(0.0, year.credited - year.target)
    year.realised_losses = min(surplus, year.available_losses)
    year.ppe_allocation = surplus - year.realised_losses
    year.credited -= surplus
