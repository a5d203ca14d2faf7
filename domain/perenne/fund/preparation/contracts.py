"""A book of contracts, shocked or not, in the form that the recurrence reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.caching import computed_once
from perenne.compiled.records import Records
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.preparation.groups import deductions_of, groups_of, laws_of, promises_of
from perenne.fund.preparation.strands import annuity_strands, by_strand, savings_strands
from perenne.fund.steps.inputs import (
    ANNUITIES,
    EURO_SAVINGS,
    NO_LAW,
    SEGMENT_CODES,
    UNIT_LINKED,
    Contracts,
    Schedule,
)
from perenne.market.curve import Floats
from perenne.portfolio.contracts.annuities import Annuities, Expected
from perenne.portfolio.contracts.book import Book
from perenne.portfolio.contracts.fold import (
    AMOUNTS,
    FIRST,
    POLICIES,
    PREMIUM,
    SECOND,
    numbered,
    sum_by,
)
from perenne.portfolio.contracts.life_shock import (
    NO_LAPSE_SHOCK,
    NO_LIFE_SHOCK,
    LapseShock,
    LifeShock,
)
from perenne.portfolio.contracts.mortality import Ints
from perenne.portfolio.contracts.products import by_product
from perenne.portfolio.contracts.savings import GROUP_KEY, Savings, Survival
from perenne.portfolio.contracts.terms import NO_TERM, held


@dataclass(frozen=True, eq=False)
class Cover:
    """The share of each line that lives under one life shock. None means all of it."""

    shock: LifeShock
    share: Floats | None = None


class ContractSide:
    """Turns a book into groups, strands and weights."""

    def __init__(self, book: Book, assumptions: FundAssumptions, index_of_fund: Ints) -> None:
        self.book, self._steps = book, book.steps
        parts: tuple[Savings, Annuities] = (book.savings, book.annuities)
        cohorts = (part.fold.cohorts for part in parts)
        keys, groups = zip(
            *(numbered(each, held(each, GROUP_KEY)) for each in cohorts), strict=True
        )
        self.keys, self._savings_groups = pl.concat(keys, how="diagonal"), len(keys[0])
        self._group_of_cohort = (groups[0], groups[1] + self._savings_groups)
        self.groups = groups_of(self.keys, book.products, assumptions.tax)
        self._assumptions, self._laws = assumptions, laws_of(assumptions)
        self.promises, self.groups["pool"] = promises_of(self.keys, self.groups, assumptions)
        partial_laws = self.promises["partial_surrender_law"][self.groups["pool"]]
        self.groups["has_dynamic_partials"] = partial_laws != NO_LAW
        self.groups["has_units"] = self.keys["fund_code"].to_numpy() >= 0
        self.groups["index"] = index_of_fund[self.keys["fund_code"].to_numpy()]
        group_of_line, count = groups[0][book.savings.fold.cohort_of_line], len(self.groups)
        policies = book.savings.amounts[POLICIES]
        in_units = sum_by(group_of_line, policies * book.split(book.unit_linked_share)[0], count)
        in_all = sum_by(group_of_line, policies, count)
        self.groups["unit_linked_share_of_policies"] = in_units / np.where(in_all > 0, in_all, 1)
        laws = {
            n: book.savings.law(n).T for n in ("lapse", "partial_surrender", "surrender_penalty")
        }
        self._savings_schedule = Schedule.table(*laws["lapse"].shape, **laws)
        bought = book.annuities.annuity_bought().T
        self._annuity_schedule = Schedule.table(*bought.shape, annuity_bought=bought)
        self._recent_series: dict[tuple[object, ...], Floats] = {}

    def rates_around(self, mean_rate: float) -> Floats:
        """What each promise was credited, for want of its own record, given the fund's mean."""
        reserves, gaps = self.book.column("euro_reserve"), np.zeros(len(self.promises))
        promises = self.promises
        if promises["deduction"].any() and reserves.any():
            deductions = deductions_of(self.book.lines, self._assumptions)
            gaps = promises["deduction"] - np.average(deductions, weights=reserves)
        ended = promises["guarantee_drop"] * (promises["guarantee_years"] <= 0)
        rates: Floats = np.maximum(promises["guaranteed_rate"] - ended, mean_rate - gaps)
        return rates

    def promise_keys(self, years_on: int = 0) -> list[tuple[float, ...]]:
        """What decides each promise's credited rate, as it will read some years on."""
        promises = self.promises.copy()
        promises["guarantee_years"] -= years_on * (promises["guarantee_years"] < NO_TERM)
        promises["lapse_law"] = promises["partial_surrender_law"] = NO_LAW
        keys: list[tuple[float, ...]] = promises.tolist()
        return keys

    def series(self, part: Savings | Annuities, shock: LifeShock) -> Floats:
        """Kept for the unshocked lives and for the latest shock, which is asked for twice."""

        def key(which: LifeShock) -> tuple[object, ...]:
            lapse = which.lapse if part is self.book.annuities else NO_LAPSE_SHOCK
            return part, which.mortality, which.catastrophe, lapse

        kept = self._recent_series
        if key(shock) not in kept:
            for stale in [old for old in kept if old[0] is part and old != key(NO_LIFE_SHOCK)]:
                del kept[stale]
            kept[key(shock)] = part.series(shock)
        return kept[key(shock)]

    def amounts(self, shock: LifeShock) -> tuple[Floats, Floats]:
        """(AMOUNTS, lines) of savings and of annuities, after any revision or stop to premiums."""
        book, savings, annuities = self.book, self.book.savings.amounts, self.book.annuities.amounts
        if shock.paid_up:
            savings, annuities = savings.copy(), annuities.copy()
            stopped = book.split(book.discontinued(shock))
            savings[PREMIUM] *= 1 - stopped[0]
            annuities[PREMIUM] *= 1 - stopped[1]
        if shock.revision:
            annuities = annuities.copy()
            annuities[[FIRST, SECOND]] *= 1 + shock.revision * book.annuities.revisable
        return savings, annuities

    def _staying(self, cover: Cover) -> Floats:
        """The share of each line that is under the cover, once any mass lapse has left."""
        share = np.ones(len(self.book.lines)) if cover.share is None else cover.share
        return share * (1 - self.book.mass_lapse(cover.shock)) if cover.shock.mass_lapse else share

    @computed_once
    def unshocked(self) -> Contracts:
        return self.contracts([Cover(NO_LIFE_SHOCK)])

    def contracts(self, covers: Sequence[Cover]) -> Contracts:
        """Savings cohorts are repeated for each distinct lapse shock, in order of appearance."""
        savings, annuities = self.book.savings, self.book.annuities
        lapses = list(dict.fromkeys(cover.shock.lapse for cover in covers))
        cohorts, shape = len(savings.fold.cohorts), (len(AMOUNTS), self._steps)
        savings_weights = np.zeros((len(lapses), cohorts, *shape, len(Survival.fields())))
        annuity_weights = np.zeros((len(annuities.fold.cohorts), *shape, len(Expected.fields())))
        for cover in covers:
            shock, shares = cover.shock, self.book.split(self._staying(cover))
            saved, acquired = self.amounts(shock)
            own_weights = savings_weights[lapses.index(shock.lapse)]
            savings.fold.add(saved, shares[0], self.series(savings, shock), own_weights)
            annuities.fold.add(acquired, shares[1], self.series(annuities, shock), annuity_weights)

        saving = np.concatenate([self._savings_strands(*copy) for copy in enumerate(lapses)])
        saving_group = self._group_of_cohort[0][saving["cohort"] % max(1, cohorts)]
        saving = saving[np.argsort(saving_group, kind="stable")]
        paying, paying_group = self._annuity_strands
        groups, group = self.groups.copy(), np.append(np.sort(saving_group), paying_group)
        bounds = np.searchsorted(group, np.arange(len(groups) + 1))
        groups["first"], groups["last"] = bounds[:-1], bounds[1:]
        schedule = self._savings_schedule.take(saving["cohort"], axis=1, mode="wrap")
        if saving["takes_premiums"].any():
            by_copy = np.concatenate([savings.paying(lapse) for lapse in lapses])
            schedule["paying"] = by_copy[saving["cohort"]].T
        return Contracts(
            groups,
            self._savings_groups,
            self.promises,
            self._laws,
            np.concatenate([saving, paying]),
            schedule,
            self._annuity_schedule.take(paying["cohort"], axis=1),
            Survival.over(
                by_strand(savings_weights.reshape(-1, *savings_weights.shape[2:]), saving)
            ),
            Expected.over(by_strand(annuity_weights, paying)),
        )

    @computed_once
    def _unshocked_strands(self) -> Records:
        savings = self.book.savings
        switches = by_product(self.book.products, "switches", savings.fold.cohorts) > 0
        return savings_strands(savings, switches)

    def _savings_strands(self, copy: int, lapse: LapseShock) -> Records:
        strands = self._unshocked_strands.copy()
        strands["cohort"] += copy * len(self.book.savings.fold.cohorts)
        strands["lapse_change"], strands["lapse_limit"] = lapse
        return strands

    @computed_once
    def _annuity_strands(self) -> tuple[Records, Ints]:
        """In the order of their groups, which come second."""
        strands = annuity_strands(self.book.annuities)
        group = self._group_of_cohort[1][strands["cohort"]]
        return strands[np.argsort(group, kind="stable")], np.sort(group)

    def by_segment(self, euro: Floats, units: Floats) -> Floats:
        """Sum amounts by line into segments."""
        totals = np.zeros(len(SEGMENT_CODES))
        savings, annuities = self.book.split(euro)
        totals[[EURO_SAVINGS, UNIT_LINKED, ANNUITIES]] = savings.sum(), units.sum(), annuities.sum()
        return totals

    @computed_once
    def unshocked_exit_flows(self) -> dict[str, tuple[Floats, Floats]]:
        return self.exit_flows(np.ones(self.keys["fund_code"].to_numpy().max() + 2), 1.0)

    def exit_flows(
        self, unit_prices: Floats, expense_factor: float
    ) -> dict[str, tuple[Floats, Floats]]:
        """What each line would pay if it left today, on its euro side and on its unit-linked one.

        `unit_prices` has the shocked value of one euro of each fund, and a last one for none.
        """
        book = self.book
        units = book.column("unit_linked_reserve") * unit_prices[book.lines["fund_code"].to_numpy()]
        reserves = (book.column("euro_reserve"), units)
        penalty, handling = book.penalties, book.setting("benefit_expense")
        claims = book.column("policy_count") * book.setting("expense_per_claim")
        shares = (1 - book.unit_linked_share, book.unit_linked_share)
        euro, unit = (
            expense_factor * (reserve * (1 - penalty) * handling + claims * share)
            for reserve, share in zip(reserves, shares, strict=True)
        )
        return {
            "surrenders": (reserves[0] * (1 - penalty), units * (1 - penalty)),
            "loadings": (reserves[0] * penalty, units * penalty),
            "expenses": (euro, unit),
            "units_sold": (0 * units, units),
        }
