"""Each contract's own best estimate, and which contracts a life shock makes dearer.

A contract's best estimate is not what its exit would save. The PPE and the unrealised gains behind
its bonuses stay in the fund, and part of them goes to those who remain. So the test of Regulation
2015/35 (Art. 137, 138, 142 and 143), whether *provisions* rise, is made on a marginal value: the
contract's best estimate, less that part of its discretionary benefits. The part is measured on the
whole fund: by a mass lapse, or for a change in lapse rates by that change itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from perenne.caching import computed_once
from perenne.fund.model import FundModel
from perenne.fund.preparation.contracts import Cover
from perenne.fund.projection import COMPONENTS, Detail, Projection
from perenne.fund.stress import NO_STRESS, Stress
from perenne.market.curve import Floats
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK, LifeShock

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

    @classmethod
    def guaranteed(cls, detail: Detail) -> "Costs":
        """Without the discretionary benefits."""
        return cls(
            detail.savings_costs - detail.savings_bonuses,
            detail.annuity_costs - detail.annuity_bonuses,
            _total(detail, "investment_expenses"),
        )

    def halves(self) -> tuple["Costs", "Costs"]:
        """Of a projection that holds each savings cohort twice."""
        first, second = np.split(self.savings, 2)
        return replace(self, savings=first), replace(self, savings=second)

    def towards(self, other: "Costs", share: float) -> "Costs":
        return Costs(
            self.savings + share * (other.savings - self.savings),
            self.annuities + share * (other.annuities - self.annuities),
            self.shared + share * (other.shared - self.shared),
        )


class ContractValues:
    def __init__(self, model: FundModel) -> None:
        self._model, self._book = model, model.fund.book

    @computed_once
    def by_line(self) -> Floats:
        """Each line's best estimate. They add up to the fund's."""
        detail = self._model.base.explained
        overheads = _total(detail, "overheads") * self._model.policy_shares
        return self._values(NO_LIFE_SHOCK, Costs.of(detail)) + overheads

    @computed_once
    def _marginal_costs(self) -> Costs:
        model = self._model
        own, guaranteed = Costs.of(model.base.explained), Costs.guaranteed(model.base.explained)
        own_change, guaranteed_change = (
            (self._values(_PROBE, costs) - self._values(NO_LIFE_SHOCK, costs)).sum()
            for costs in (own, guaranteed)
        )
        after = model.project(model.case(NO_STRESS, [Cover(_PROBE)]))
        return own.towards(guaranteed, self._redistributed(after, own_change, guaranteed_change))

    def _redistributed(self, after: Projection, own: float, guaranteed: float) -> float:
        """Of the bonuses that a shock moves, the share that merely passes between contracts.

        `own` and `guaranteed` are the changes in the contracts' values, with bonuses and without,
        and `after` is the fund with every contract shocked.
        """
        if abs(guaranteed - own) <= RISE_TOLERANCE * self._model.base_case.assets:
            return 0.0
        change = float((after.outgo - self._model.base.outgo).mean())
        return min(1.0, max(0.0, (change - own) / (guaranteed - own)))

    def covers(self, stress: Stress) -> tuple[list[Cover], int]:
        """Who lives under which of a stress's life shocks, and how many contracts are shocked."""
        ids, contract_of_line = self._book.contracts
        unshocked = stress.everyone == NO_LIFE_SHOCK
        if stress.adverse is None:
            return [Cover(stress.everyone)], 0 if unshocked else len(ids)
        shocks = [stress.everyone, stress.adverse]
        if stress.adverse.mass_lapse != stress.everyone.mass_lapse and self._book.takes_premiums:
            # Art. 142(6): each contract takes the kind of discontinuance that costs most.
            shocks.append(replace(stress.adverse, paid_up=True))
        before, after = self._lapse_costs(stress)
        if unshocked and before is None:
            dearest = self._unshocked_margins
        else:
            dearest = self._margins(stress.everyone, before or self._marginal_costs)
        chosen = np.zeros(len(ids), np.int64)
        for number, shock in enumerate(shocks[1:], 1):
            margins = self._margins(shock, after or self._marginal_costs)
            size = np.maximum(np.abs(dearest), np.abs(margins))
            rises = margins - dearest > RISE_TOLERANCE * size
            chosen[rises], dearest = number, np.where(rises, margins, dearest)
        count = int(np.count_nonzero(chosen)) if unshocked else len(ids)
        used = np.flatnonzero(np.bincount(chosen)).tolist()
        if len(used) == 1:
            return [Cover(shocks[used[0]])], count
        by_line = chosen[contract_of_line]
        return [Cover(shocks[number], 1.0 * (by_line == number)) for number in used], count

    @computed_once
    def _unshocked_margins(self) -> Floats:
        return self._margins(NO_LIFE_SHOCK, self._marginal_costs)

    def _margins(self, shock: LifeShock, costs: Costs) -> Floats:
        return self._book.by_contract(self._values(shock, costs))

    def _lapse_costs(self, stress: Stress) -> tuple[Costs | None, Costs | None]:
        """Marginal costs before and after a change in the lapses of savings, if there is one.

        Lapses change a cohort's path, so this takes a projection. Every contract is shocked in it,
        and weightless copies of the cohorts keep their former lapses at the same credited rates.
        """
        assert stress.adverse is not None
        before, after = (
            LifeShock(lapse=shock.lapse) for shock in (stress.everyone, stress.adverse)
        )
        if before == after or not len(self._book.savings.lines):
            return None, None
        model = self._model
        case = model.case(NO_STRESS, [Cover(before, np.zeros(len(self._book.lines))), Cover(after)])
        shocked = model.project(case, explain=True)
        own = Costs.of(shocked.explained).halves()
        guaranteed = Costs.guaranteed(shocked.explained).halves()
        own_change, guaranteed_change = (
            (self._values(after, costs[1]) - self._values(before, costs[0])).sum()
            for costs in (own, guaranteed)
        )
        share = self._redistributed(shocked, own_change, guaranteed_change)
        return own[0].towards(guaranteed[0], share), own[1].towards(guaranteed[1], share)

    def _values(self, shock: LifeShock, costs: Costs) -> Floats:
        """By line, but for the fixed expenses, which no exit would save."""
        side, savings, annuities = self._model.contracts, self._book.savings, self._book.annuities
        saved, acquired = side.amounts(shock)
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
