"""A change in what contracts do."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from perenne.arrays import Floats, Ints
from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes
from perenne.portfolio.contracts.mortality import AGES, attained_ages

LapseShock = tuple[float, float]
"""The relative change in exit rates, and the largest absolute one."""

NO_LAPSE_SHOCK: LapseShock = (0.0, 1.0)


@inlined
def shocked_rate(rate: Lanes, change: float, limit: float) -> Lanes:
    """An exit rate under a lapse shock (Regulation 2015/35, Art. 142)."""
    return min(1.0, rate + min(limit, max(-limit, change * rate)))


@dataclass(frozen=True)
class LifeShock:
    """Relative changes, but for `catastrophe`, which adds to the coming year's death rate."""

    mortality: tuple[float, ...] = (0.0,) * AGES
    catastrophe: tuple[float, ...] = (0.0,) * AGES
    lapse: LapseShock = NO_LAPSE_SHOCK
    mass_lapse: Mapping[tuple[str | None, str | None], float] = field(default_factory=dict)
    """By selector and key, as in a shock set."""
    revision: float = 0.0
    paid_up: bool = False
    """Those whom the mass lapse reaches stop their premiums, and stay."""

    def death_rates(self, rates: Floats, factor: Floats, age: Ints, excess: Floats) -> Floats:
        """(lives, years). A table's last age stays the last."""
        age = np.maximum(age, 0)
        shocked = rates * factor[:, None]
        if len(set(self.mortality)) > 1:
            shocked *= 1 + np.array(self.mortality)[attained_ages(age, rates.shape[1])]
        elif self.mortality[0]:
            shocked *= 1 + self.mortality[0]
        shocked[:, 0] += np.array(self.catastrophe)[age] + excess
        shocked[rates == 1] = 1.0
        return np.clip(shocked, 0.0, 1.0, out=shocked)


NO_LIFE_SHOCK = LifeShock()
