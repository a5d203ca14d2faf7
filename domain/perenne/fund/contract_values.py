"""Each contract's own best estimate, and which contracts a life shock makes dearer.

A contract's best estimate is not what its exit would save. The PPE and the unrealised gains behind
its bonuses stay in the fund, and part of them goes to those who remain. So the test of Regulation
2015/35 (Art. 137, 138, 142 and 143), whether *provisions* rise, is made on a marginal value: the
contract's best estimate, less that part of its discretionary benefits. One revaluation measures
the part for the whole fund.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from perenne.fund.contract_side import Cover
from perenne.fund.model import FundModel
from perenne.fund.projection import COMPONENTS, Detail
from perenne.fund.stress import NO_STRESS, Stress
from perenne.market.curve import Floats
from perenne.portfolio.life_shock import NO_LAPSE_SHOCK, NO_LIFE_SHOCK, LapseShock, LifeShock

RISE_TOLERANCE = 1e-9
"""Of a contract's size: a smaller rise in its provision is rounding, and selects nothing."""

_PROBE = LifeShock(mass_lapse={(None, None): 0.4})


@dataclass(frozen=True, eq=False)
class Costs:
    """What one unit of each weight costs, and the flows shared out by euro reserve."""

    savings: Floats
    annuities: Floats
    shared: float

    @classmethod
    def of(cls, detail: Detail) -> "Costs":
        shared = _total(detail, "investment_expenses", "terminal_bonus")
        return cls(detail.savings_costs, detail.annuity_costs, shared)

    def towards(self, other: "Costs", share: float) -> "Costs":
        return Costs(
            self.savings + share * (other.savings - self.savings),
            self.annuities + share * (other.annuities - self.annuities),
            self.shared + share * (other.shared - self.shared),
        )


class ContractValues:
    def __init__(self, model: FundModel) -> None:
        self._model, self._book = model, model.insurer.book

    @cached_property
    def by_line(self) -> Floats:
        """Each line's best estimate. They add up to the fund's."""
        detail = self._model.base.explained
        overheads = _total(detail, "overheads") * self._model.policy_shares
        return self._values(NO_LIFE_SHOCK, Costs.of(detail)) + overheads

    @cached_property
    def redistributed_share(self) -> float:
        """Of the discretionary benefits that leavers forgo, the share that others receive."""
        model = self._model
        own, guaranteed = (
            float((self._values(_PROBE, costs) - self._values(NO_LIFE_SHOCK, costs)).sum())
            for costs in map(Costs.of, (model.base.explained, model.base_guaranteed.explained))
        )
        if guaranteed - own <= RISE_TOLERANCE * model.base_case.exposure_values.sum():
            return 0.0
        after = model.project(model.case(NO_STRESS, [Cover(_PROBE)]))
        change = float((after.outgo - model.base.outgo).mean())
        return min(1.0, max(0.0, (change - own) / (guaranteed - own)))

    def covers(self, stress: Stress) -> tuple[list[Cover], int]:
        """Who lives under which of a stress's life shocks, and how many contracts are shocked."""
        ids, contract_of_line = self._book.contracts
        if stress.adverse is not None:
            unshocked = stress.everyone == NO_LIFE_SHOCK
            before = self._unshocked_margins if unshocked else self._margins(stress.everyone)
            after = self._margins(stress.adverse)
            rises = after - before > RISE_TOLERANCE * np.maximum(np.abs(before), np.abs(after))
            if rises.all():
                return [Cover(stress.adverse)], len(ids)
            if rises.any():
                share = rises[contract_of_line].astype(np.float64)
                covers = [Cover(stress.everyone, 1 - share), Cover(stress.adverse, share)]
                return covers, int(rises.sum()) if unshocked else len(ids)
        return [Cover(stress.everyone)], 0 if stress.everyone == NO_LIFE_SHOCK else len(ids)

    @cached_property
    def _unshocked_margins(self) -> Floats:
        return self._margins(NO_LIFE_SHOCK)

    def _margins(self, shock: LifeShock) -> Floats:
        """Each contract's marginal value under a shock, at the base's credited rates."""
        own, guaranteed = self._costs(shock.lapse)
        costs = own.towards(guaranteed, self.redistributed_share)
        return self._book.by_contract(self._values(shock, costs))

    def _costs(self, lapse: LapseShock) -> tuple[Costs, Costs]:
        """With bonuses and without. Weightless copies of the savings cohorts follow shocked
        lapses without moving the fund."""
        model = self._model
        own, guaranteed = Costs.of(model.base.explained), Costs.of(model.base_guaranteed.explained)
        if lapse == NO_LAPSE_SHOCK or not len(own.savings):
            return own, guaranteed
        nobody = Cover(LifeShock(lapse=lapse), np.zeros(len(self._book.lines)))
        case = model.case(NO_STRESS, [Cover(NO_LIFE_SHOCK), nobody])
        copies = slice(len(own.savings), None)
        return (
            replace(own, savings=model.project(case, True).explained.savings_costs[copies]),
            replace(
                guaranteed, savings=model.guaranteed(case, True).explained.savings_costs[copies]
            ),
        )

    def _values(self, shock: LifeShock, costs: Costs) -> Floats:
        """By line, but for the fixed expenses, which no exit would save."""
        side, savings, annuities = self._model.contracts, self._book.savings, self._book.annuities
        saved, acquired = side.amounts(Cover(replace(shock, mass_lapse={})))
        staying = costs.shared * self._model.euro_shares + np.append(
            savings.fold.values(saved, side.series(savings, shock), costs.savings),
            annuities.fold.values(acquired, side.series(annuities, shock), costs.annuities),
        )
        if not shock.mass_lapse:
            return staying
        exits = side.unshocked_exit_flows
        paid = sum(exits["surrenders"]) + sum(exits["expenses"])
        return staying + self._book.mass_lapse(shock) * (paid - staying)


def _total(detail: Detail, *components: str) -> float:
    return float(detail.deflated[:, :, [COMPONENTS.index(name) for name in components]].sum())
