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
    copy: int | None = None
    """Which of the two is meant, if the projection held each savings cohort twice."""

    @classmethod
    def of(cls, detail: Detail) -> "Costs":
        shared = _total(detail, "investment_expenses", "terminal_bonus")
        return cls(detail.savings_costs, detail.annuity_costs, shared)

    @classmethod
    def discretionary(cls, detail: Detail) -> "Costs":
        """The part of those that bonuses make."""
        return cls(detail.savings_bonuses, detail.annuity_bonuses, _total(detail, "terminal_bonus"))

    @classmethod
    def marginal(cls, detail: Detail, redistributed: float) -> "Costs":
        """Without this share of the bonuses."""
        own, bonuses = cls.of(detail), cls.discretionary(detail)
        return cls(
            own.savings - redistributed * bonuses.savings,
            own.annuities - redistributed * bonuses.annuities,
            own.shared - redistributed * bonuses.shared,
        )

    def of_weights(self, savings: Floats, annuities: Floats) -> float:
        pairs = (savings, self.savings), (annuities, self.annuities)
        return sum(float(np.einsum("rsf,rsf->", *pair)) for pair in pairs)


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
        model, detail = self._model, self._model.base.explained
        leaving = self._book.mass_lapse(_PROBE)
        weights = model.contracts.weights([Cover(NO_LIFE_SHOCK, leaving)])
        own, bonuses = (
            costs.of_weights(*weights) + costs.shared * float((leaving * model.euro_shares).sum())
            for costs in (Costs.of(detail), Costs.discretionary(detail))
        )
        paid = float((leaving * self._exit_costs).sum())
        after = model.project(model.case(NO_STRESS, [Cover(_PROBE)]))
        return Costs.marginal(detail, self._redistributed(after, paid - own, -bonuses))

    def _redistributed(self, after: Projection, own: float, bonuses: float) -> float:
        """Of the bonuses that a shock moves, the share that merely passes between contracts.

        `own` is the change in the contracts' values, of which `bonuses` are a part, and `after` is
        the fund with every contract shocked.
        """
        if abs(bonuses) <= RISE_TOLERANCE * self._model.base_case.assets:
            return 0.0
        change = float((after.outgo - self._model.base.outgo).mean())
        return min(1.0, max(0.0, (own - change) / bonuses))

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
        model, none = self._model, np.zeros(len(self._book.lines))
        case = model.case(NO_STRESS, [Cover(before, none), Cover(after)])
        shocked = model.project(case, explain=True)
        moved = model.contracts.weights([Cover(before, none - 1), Cover(after)])
        own, bonuses = (
            costs(shocked.explained).of_weights(*moved) for costs in (Costs.of, Costs.discretionary)
        )
        marginal = Costs.marginal(shocked.explained, self._redistributed(shocked, own, bonuses))
        return replace(marginal, copy=0), replace(marginal, copy=1)

    @computed_once
    def _exit_costs(self) -> Floats:
        exits = self._model.contracts.unshocked_exit_flows
        costs: Floats = np.add(*exits["surrenders"]) + np.add(*exits["expenses"])
        return costs

    def _values(self, shock: LifeShock, costs: Costs) -> Floats:
        """By line, but for the fixed expenses, which no exit would save."""
        side, savings, annuities = self._model.contracts, self._book.savings, self._book.annuities
        saved, acquired = side.amounts(shock)
        rows = side.stakes().rows[0] if costs.copy is None else side.stakes(2).rows[costs.copy]
        staying = costs.shared * self._model.euro_shares + np.append(
            savings.fold.values(saved, side.series(savings, shock), rows, costs.savings),
            annuities.fold.values(
                acquired, side.series(annuities, shock), annuities.fold.rows, costs.annuities
            ),
        )
        if not shock.mass_lapse:
            return staying
        return staying + self._book.mass_lapse(shock) * (self._exit_costs - staying)


def _total(detail: Detail, *components: str) -> float:
    return float(detail.deflated[:, :, [COMPONENTS.index(name) for name in components]].sum())
