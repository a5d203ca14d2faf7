"""What one unit of each weight costs in a projection, from which any contracts can be priced."""

from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats, Ints
from perenne.caching import computed_once
from perenne.compiled.records import numbers_of
from perenne.fund.projection import COMPONENTS, Detail
from perenne.fund.steps.inputs import Contracts
from perenne.fund.steps.state import StakeCost
from perenne.portfolio.contracts.savings import Survival


@dataclass(frozen=True, eq=False)
class Costs:
    """As in `Detail`, with the flows that are `shared` out by euro reserve."""

    savings: Floats
    annuities: Floats
    shared: float

    @classmethod
    def of(cls, detail: Detail) -> "Costs":
        shared = total_of(detail, "investment_expenses", "terminal_bonus")
        return cls(detail.savings_costs, detail.annuity_costs, shared)

    @classmethod
    def discretionary(cls, detail: Detail) -> "Costs":
        """The part of those that bonuses make."""
        shared = total_of(detail, "terminal_bonus")
        return cls(detail.savings_bonuses, detail.annuity_bonuses, shared)

    @classmethod
    def guaranteed(cls, detail: Detail) -> "Costs":
        return cls.of(detail).less(1.0, cls.discretionary(detail))

    def less(self, share: float, other: "Costs") -> "Costs":
        savings, annuities = -share * other.savings, -share * other.annuities
        savings += self.savings
        annuities += self.annuities
        return Costs(savings, annuities, self.shared - share * other.shared)

    def of_stakes(self, stakes: Ints) -> "Costs":
        return replace(self, savings=self.savings.take(stakes, axis=1))

    def by_step(self, contracts: Contracts) -> tuple[Floats, Floats]:
        """Of these weights: (steps, stakes of savings) and (steps, strands of annuities)."""
        cost, (in_force, maturing) = StakeCost.over(self.savings), contracts.savings_weights
        savings = cost["opening"] * in_force[:-1] + cost["surviving"] * (in_force[1:] + maturing)
        annuities = (self.annuities * numbers_of(contracts.annuity_weights)).sum(axis=(2, 3))
        return savings + cost["maturing"] * maturing, annuities

    def total(self, contracts: Contracts) -> float:
        """Of `by_step`, and so without the shared flows."""
        cost, (in_force, maturing) = StakeCost.over(self.savings), contracts.savings_weights
        products = (
            (cost["opening"], in_force[:-1]),
            (cost["surviving"], in_force[1:]),
            (cost["surviving"], maturing),
            (cost["maturing"], maturing),
            (self.annuities.ravel(), numbers_of(contracts.annuity_weights).ravel()),
        )
        return sum(float(np.einsum("ij,ij", *np.atleast_2d(*pair))) for pair in products)

    @computed_once
    def of_series(self) -> Floats:
        """Those of savings by stake, in the shape of a life's series."""
        cost = StakeCost.over(self.savings)
        series = np.zeros((2 * len(cost) + 1, cost.shape[1]))
        in_force, maturing = Survival.of(series)
        in_force[:-1] = cost["opening"]
        in_force[1:] += cost["surviving"]
        maturing[:] = cost["surviving"] + cost["maturing"]
        return np.ascontiguousarray(series.T)


def total_of(detail: Detail, *components: str) -> float:
    return float(detail.deflated[:, :, [COMPONENTS.index(name) for name in components]].sum())
