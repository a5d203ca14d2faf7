"""A book of contracts, shocked or not, in the form that the recurrence reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints, distinct, numbered
from perenne.caching import computed_once
from perenne.compiled.records import Records
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.preparation.annuity_strands import annuity_strands, by_strand
from perenne.fund.preparation.groups import deductions_of, groups_of, laws_of, promises_of
from perenne.fund.preparation.stakes import Stakes, stakes_of
from perenne.fund.steps.inputs import (
    ANNUITIES,
    EURO_SAVINGS,
    NO_LAW,
    SEGMENT_CODES,
    UNIT_LINKED,
    Band,
    Contracts,
    GroupStep,
    Schedule,
)
from perenne.portfolio.contracts.annuities import Annuities, Expected
from perenne.portfolio.contracts.book import Book
from perenne.portfolio.contracts.fold import FIRST, PREMIUM, SECOND, Series
from perenne.portfolio.contracts.life_shock import (
    NO_LAPSE_SHOCK,
    NO_LIFE_SHOCK,
    LapseShock,
    LifeShock,
)
from perenne.portfolio.contracts.savings import GROUP_KEY, IN_UNITS, Savings, Survival
from perenne.portfolio.contracts.terms import NO_TERM, held


@dataclass(frozen=True, eq=False)
class Cover:
    """The share of each line that lives under one life shock. None means all of it."""

    shock: LifeShock
    share: Floats | None = None


def lapses_of(covers: Sequence[Cover]) -> list[LapseShock]:
    return list(dict.fromkeys(cover.shock.lapse for cover in covers))


class ContractSide:
    """Turns a book into groups, bands, strands and weights."""

    def __init__(self, book: Book, assumptions: FundAssumptions, index_of_fund: Ints) -> None:
        self.book, self._steps = book, book.steps
        parts: tuple[Savings, Annuities] = (book.savings, book.annuities)
        folded = (part.fold.cohorts for part in parts)
        keys, groups = zip(*(numbered(each, held(each, GROUP_KEY)) for each in folded), strict=True)
        self._savings_groups, terms = len(keys[0]), pl.concat(keys, how="diagonal")
        self._group_of_cohort = (groups[0], groups[1] + self._savings_groups)
        self.groups = groups_of(terms, book.products, assumptions.tax)
        self._assumptions, self._laws = assumptions, laws_of(assumptions)
        self.promises, self.groups["pool"] = promises_of(terms, self.groups, assumptions)
        savings, self._index_of_fund = book.savings, index_of_fund
        cohorts, pool = savings.fold.cohorts, self.groups["pool"][groups[0]]
        has_units = cohorts["fund_code"].to_numpy() >= 0
        self.groups["has_units"][groups[0][has_units | savings.holds[:, IN_UNITS]]] = True
        self._banded, self.band_of_cohort = distinct(
            pool, *savings.band_key, cohorts["separate"].to_numpy()
        )
        pool = pool[self._banded]
        has_law = self.promises["partial_surrender_law"][pool] != NO_LAW
        self._bands = Band.table(len(pool), pool=pool, has_dynamic_partials=has_law)
        laws = {name: savings.law(name, self._banded).T for name in ("lapse", "partial_surrender")}
        self._schedule = Schedule.table(*laws["lapse"].shape, **laws)
        penalties = savings.law("surrender_penalty", distinct(groups[0])[0]).T
        self._penalties = penalties.repeat(book.steps_per_year, axis=0)
        self._stakes: dict[int, Stakes] = {}
        self._recent_series: dict[tuple[object, ...], Series] = {}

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

    def series(self, part: Savings | Annuities, shock: LifeShock) -> Series:
        """Kept for the unshocked lives and for the two latest shocks, which are asked for twice."""

        def key(which: LifeShock) -> tuple[object, ...]:
            lapse = which.lapse if part is self.book.annuities else NO_LAPSE_SHOCK
            return part, which.mortality, which.catastrophe, lapse

        kept = self._recent_series
        if (found := kept.get(key(shock))) is None:
            shocked = [old for old in list(kept) if old[0] is part and old != key(NO_LIFE_SHOCK)]
            for stale in shocked[:-1]:
                kept.pop(stale, None)
            found = kept[key(shock)] = part.series(shock)
        return found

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

    def for_everyone(self, shock: LifeShock) -> Contracts:
        return self.unshocked if shock == NO_LIFE_SHOCK else self.contracts([Cover(shock)])

    @computed_once
    def unshocked(self) -> Contracts:
        return self.contracts([Cover(NO_LIFE_SHOCK)])

    def stakes(self, copies: int = 1) -> Stakes:
        if copies not in self._stakes:
            group, band = self._group_of_cohort[0], self.band_of_cohort
            stakes = stakes_of(self.book.savings, self.groups, group, band, copies)
            stakes.strands["index"] = self._index_of_fund[stakes.strands["fund"]]
            self._stakes[copies] = stakes
        return self._stakes[copies]

    def stakes_of_copy(self, copy: int) -> Ints:
        """Where each stake stands for one of two copies of the cohorts."""
        one, held = self.stakes(), self.book.savings.holds
        places = np.empty(len(one.persistence), np.int64)
        places[one.rows[0][held]] = self.stakes(2).rows[copy][held]
        return places

    def _weights(self, covers: Sequence[Cover]) -> tuple[Floats, Floats]:
        """By stake of savings, and by row of the annuities' fold. Savings have a copy of their
        cohorts for each distinct lapse shock, in order of appearance."""
        savings, annuities, lapses = self.book.savings, self.book.annuities, lapses_of(covers)
        stakes, rows = self.stakes(len(lapses)), annuities.fold.rows
        saved = np.zeros((len(stakes.persistence), 2 * self._steps + 1))
        acquired = np.zeros((rows.size, self._steps, len(Expected.fields())))
        for cover in covers:
            shock, shares = cover.shock, self.book.split(self._staying(cover))
            amounts, own = self.amounts(shock), stakes.rows[lapses.index(shock.lapse)]
            savings.fold.add(amounts[0], shares[0], self.series(savings, shock), own, saved)
            annuities.fold.add(amounts[1], shares[1], self.series(annuities, shock), rows, acquired)
        return saved, acquired

    def contracts(self, covers: Sequence[Cover]) -> Contracts:
        savings, lapses = self.book.savings, lapses_of(covers)
        stakes, (saved, acquired) = self.stakes(len(lapses)), self._weights(covers)
        paying, paying_group = self._annuity_strands
        groups, count = self.groups.copy(), self._savings_groups
        numbers = np.arange(len(groups))
        for part, of_strand in (
            (slice(count), stakes.group_of_strand),
            (slice(count, None), paying_group),
        ):
            groups["first"][part] = np.searchsorted(of_strand, numbers[part])
            groups["last"][part] = np.searchsorted(of_strand, numbers[part], side="right")
        bands, schedule = np.tile(self._bands, len(lapses)), np.tile(self._schedule, len(lapses))
        bands["lapse_change"], bands["lapse_limit"] = np.repeat(lapses, len(self._bands), axis=0).T
        if stakes.strands["takes_premiums"].any():
            by_copy = [savings.paying(lapse, self._banded) for lapse in lapses]
            schedule["paying"] = np.concatenate(by_copy).T
        return Contracts(
            groups,
            count,
            self.promises,
            self._laws,
            self._group_steps,
            bands,
            schedule,
            stakes.strands,
            stakes.persistence.astype(np.uint32),
            Survival.of(np.ascontiguousarray(saved.T)),
            paying,
            self._annuity_bought,
            Expected.over(by_strand(acquired, paying)),
        )

    @computed_once
    def _group_steps(self) -> Records:
        fold, known = self.book.savings.fold, GroupStep.zeros(*self._penalties.shape)
        known["surrender_penalty"] = self._penalties
        last = fold.lives["term"].to_numpy()[fold.life_of_cell] * self.book.steps_per_year - 1
        due = (last >= 0) & (last < self._steps)
        known["matures"][last[due], self._group_of_cohort[0][fold.cohort_of_cell[due]]] = True
        return known

    @computed_once
    def _annuity_strands(self) -> tuple[Records, Ints]:
        """In the order of their groups, which come second."""
        strands = annuity_strands(self.book.annuities)
        group = self._group_of_cohort[1][strands["cohort"]]
        return strands[np.argsort(group, kind="stable")], np.sort(group)

    @computed_once
    def _annuity_bought(self) -> Floats:
        by_cohort = self.book.annuities.annuity_bought()
        return np.ascontiguousarray(by_cohort[self._annuity_strands[0]["cohort"]].T)

    def by_segment(self, euro: Floats, units: Floats) -> Floats:
        """Sum amounts by line into segments."""
        totals = np.zeros(len(SEGMENT_CODES))
        savings, annuities = self.book.split(euro)
        totals[[EURO_SAVINGS, UNIT_LINKED, ANNUITIES]] = savings.sum(), units.sum(), annuities.sum()
        return totals

    @computed_once
    def unshocked_exit_flows(self) -> dict[str, tuple[Floats, Floats]]:
        return self.exit_flows(np.ones(len(self._index_of_fund)), 1.0)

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
