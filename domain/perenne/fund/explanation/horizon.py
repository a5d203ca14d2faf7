"""How far the length of the projection decides the best estimate."""

import numpy as np

from perenne.fund.explanation.tables import net_outgo
from perenne.fund.projection import COMPONENTS, Detail

FURTHER_YEARS = 10
REMNANT = 0.05
"""Of the opening policies: a book this small could not bear its own fixed expenses."""

_WINDOW = 5


def beyond_the_horizon(detail: Detail) -> float:
    """Roughly, what `FURTHER_YEARS` more would add to the best estimate.

    The accounts give the best estimate for any shorter horizon. Its last change is carried on,
    fading as it has been.
    """
    accounts, years = detail.accounts, len(detail.deflated)
    window = min(_WINDOW, (years - 1) // 2)
    if not window or not accounts["policies"][-1].any():
        return 0.0
    owed = accounts["reserves"] + accounts["unit_linked_reserves"] + accounts["ppe"]
    settled = detail.deflated[-1, :, COMPONENTS.index("terminal_reserves")].sum()
    settled += detail.deflated[-1, :, COMPONENTS.index("terminal_bonus")].sum()
    paid = np.cumsum(net_outgo(detail.deflated).sum(axis=1))
    paid[-1] -= settled
    by_horizon = paid + (owed * accounts["deflator"]).mean(axis=1)
    before, last = np.diff(by_horizon[[-1 - 2 * window, -1 - window, -1]])
    fading = min(1.0, abs(last / before)) if before else 1.0
    return float(last * (fading ** np.arange(1, FURTHER_YEARS // window + 1)).sum())


def fixed_expenses_on_remnant(detail: Detail) -> float:
    """The value of those paid once the book is down to its `REMNANT`."""
    policies = detail.in_force[:, :, 1].sum(axis=1)
    late = policies < REMNANT * policies[0]
    return float(detail.deflated[late, :, COMPONENTS.index("overheads")].sum())
