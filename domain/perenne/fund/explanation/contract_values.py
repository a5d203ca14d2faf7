"""Each contract's own best estimate, and which contracts a life shock makes dearer.

A contract's best estimate is not what its exit would save. The PPE and the unrealised gains behind
its bonuses stay in the fund, and part of them goes to those who remain. So the test of Regulation
2015/35 (Art. 137, 138, 142 and 143), whether *provisions* rise, is made on a marginal value: the
contract's best estimate, less that part of its discretionary benefits. The part is measured on the
whole fund: by a mass lapse, or for a change in lapse rates by that change itself.
"""

from dataclasses import replace

import numpy as np

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.fund.explanation.costs import Costs, total_of
from perenne.fund.model import FundModel
from perenne.fund.preparation.annuity_strands import by_cohort
from perenne.fund.preparation.contracts import Cover, lapses_of
from perenne.fund.projection import Projection
from perenne.fund.stress import NO_STRESS, Stress
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK, LifeShock

RISE_TOLERANCE = 1e-9
"""Of a contract's size: a smaller rise in its provision is rounding, and selects nothing."""

_PROBE = LifeShock(mass_lapse={(None, None): 0.4})


class ContractValues:
    def __init__(self, model: FundModel) -> None:
        self._model, self._book = model, model.fund.book

    @computed_once
    def by_line(self) -> Floats:
        """Each line's best estimate. They add up to the fund's."""
        detail = self._model.base.explained
        overheads = total_of(detail, "overheads") * self._model.policy_shares
        return self._values(NO_LIFE_SHOCK, Costs.of(detail)) + overheads

    def under(self, covers: list[Cover], costs: Costs) -> Floats:
        """By line and but for the fixed expenses, given the costs of a projection with `covers`."""
        lapses = lapses_of(covers)
        values, side = np.zeros(len(self._book.lines)), self._model.contracts
        for cover in covers:
            copy = lapses.index(cover.shock.lapse)
            own = costs.of_stakes(side.stakes_of_copy(copy)) if lapses[1:] else costs
            values += self._values(cover.shock, own) * (1.0 if cover.share is None else cover.share)
        return values

    @computed_once
    def _marginal_costs(self) -> Costs:
        model, detail = self._model, self._model.base.explained
        leaving, case = self._book.mass_lapse(_PROBE), model.case(NO_STRESS, [Cover(_PROBE)])
        own, bonuses = Costs.of(detail), Costs.discretionary(detail)
        own_change, bonus_change = (
            costs.total(case.model.contracts)
            - costs.total(model.contracts.unshocked)
            - costs.shared * float((leaving * model.euro_shares).sum())
            for costs in (own, bonuses)
        )
        own_change += float((leaving * self._exit_costs).sum())
        return own.less(self._redistributed(model.project(case), own_change, bonus_change), bonuses)

    def _redistributed(self, after: Projection, own: float, bonuses: float) -> float:
        """Of the bonuses that a shock moves, the share that merely passes between contracts.

        `own` is the change in the contracts' values, of which `bonuses` are a part, and `after` is
        the fund with every contract shocked.
        """
        if abs(bonuses) <= RISE_TOLERANCE * abs(self._model.base_case.assets):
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
            np.maximum(chosen, number * rises, out=chosen)
            if shock is not shocks[-1]:
                dearest = np.where(rises, margins, dearest)
        count = int(np.count_nonzero(chosen)) if unshocked else len(ids)
        used = [number for number in range(len(shocks)) if (chosen == number).any()]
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
        model, side = self._model, self._model.contracts
        case = model.case(NO_STRESS, [Cover(before, np.zeros(len(self._book.lines))), Cover(after)])
        shocked = model.project(case, explain=True)
        former = side.for_everyone(before)
        changed = former._replace(annuity_weights=case.model.contracts.annuity_weights)
        own, bonuses = (
            [costs(shocked.explained).of_stakes(side.stakes_of_copy(copy)) for copy in range(2)]
            for costs in (Costs.of, Costs.discretionary)
        )
        changes = (costs[1].total(changed) - costs[0].total(former) for costs in (own, bonuses))
        share = self._redistributed(shocked, *changes)
        return own[0].less(share, bonuses[0]), own[1].less(share, bonuses[1])

    @computed_once
    def _exit_costs(self) -> Floats:
        exits = self._model.contracts.unshocked_exit_flows
        costs: Floats = np.add(*exits["surrenders"]) + np.add(*exits["expenses"])
        return costs

    def _values(self, shock: LifeShock, costs: Costs) -> Floats:
        """By line, but for the fixed expenses, which no exit would save."""
        side, savings, annuities = self._model.contracts, self._book.savings, self._book.annuities
        saved, acquired = side.amounts(shock)
        of_annuities = by_cohort(costs.annuities, side.unshocked.annuity_strands)
        staying = costs.shared * self._model.euro_shares + np.append(
            savings.fold.values(
                saved, side.series(savings, shock), side.stakes().rows[0], costs.of_series
            ),
            annuities.fold.values(
                acquired, side.series(annuities, shock), annuities.fold.rows, of_annuities
            ),
        )
        if not shock.mass_lapse:
            return staying
        return staying + self._book.mass_lapse(shock) * (self._exit_costs - staying)
