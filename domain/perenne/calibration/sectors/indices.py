"""Sector indices, built from their members' returns."""

from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.history.panel import Panel
from perenne.datasets import Dataset
from perenne.market.statistics import estimators
from perenne.messages import Message


@dataclass(frozen=True, eq=False)
class SectorHistory:
    """Monthly returns: of each sector, and of the carbon price if it is known."""

    indices: Panel
    carbon: Panel | None = None

    def carbon_correlation(self) -> Floats | None:
        """Over the months that both histories cover."""
        if self.carbon is None:
            return None
        carbon = self.carbon.on(self.indices.dates)
        carbon.require(Message("correlations with the sectors"))
        returns = np.hstack([carbon.log_returns, self.indices.on(carbon.dates).log_returns])
        return np.clip(estimators.correlation(returns).estimate[0, 1:], -0.99, 0.99)


def sector_indices(members: Dataset, returns: Panel) -> Panel:
    """Each sector's members, bought at their weights as the panel opens and held from then on."""
    table = members.table
    growth = np.exp(np.pad(returns.log_returns, ((1, 0), (0, 0))).cumsum(axis=0))
    held = growth * table["weight"].to_numpy()
    levels = np.column_stack(
        [
            held[:, (table["sector"] == name).to_numpy()].sum(axis=1)
            for name in table["sector"].unique(maintain_order=True)
        ]
    )
    return replace(returns, log_returns=estimators.log_returns(levels))
