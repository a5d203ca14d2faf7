"""A book of contracts, shocked or not, in the form that the recurrence reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.caching import computed_once
from perenne.compiled.records import Records
from perenne.fund.assumptions import FundAssumptions, Tax
from perenne.fund.preparation.strands import annuity_strands, by_strand, savings_strands
from perenne.fund.steps.inputs import (
    ANNUITIES,
    EURO_SAVINGS,
    SEGMENT_CODES,
    UNIT_LINKED,
    Contracts,
    Group,
    Promise,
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
from perenne.portfolio.contracts.products import Product, by_product
from perenne.portfolio.contracts.savings import GROUP_KEY, Savings, Survival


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
        keys, groups = zip(*(numbered(part.fold.cohorts, GROUP_KEY) for part in parts), strict=True)
        self.keys, self._savings_groups = pl.concat(keys), len(keys[0])
        self._group_of_cohort = (groups[0], groups[1] + self._savings_groups)
        self.groups = _groups(self.keys, book.products, assumptions.tax)
        self._is_gross = assumptions.profit_sharing.common_rate == "gross"
        self.promises, self.groups["pool"] = _promises(
            self.keys, self.groups, book.products, assumptions.tax, self._is_gross
        )
        self.groups["has_units"] = self.keys["fund_code"].to_numpy() >= 0
        self.groups["index"] = index_of_fund[self.keys["fund_code"].to_numpy()]
        group_of_line, count = groups[0][book.savings.fold.cohort_of_line], len(self.groups)
        policies = book.savings.amounts[POLICIES]
        in_units = sum_by(group_of_line, policies * book.split(book.unit_linked_share)[0], count)
        in_all = sum_by(group_of_line, policies, count)
        self.groups["unit_linked_share_of_policies"] = in_units / np.where(in_all > 0, in_all, 1)
        lapse, bought = book.savings.by_seniority("lapse").T, book.annuities.annuity_bought().T
        partial = book.savings.by_seniority("partial_surrender").T
        self._savings_schedule = Schedule.table(
            *lapse.shape, lapse=lapse, partial_surrender=partial
        )
        self._annuity_schedule = Schedule.table(*bought.shape, annuity_bought=bought)
        self._recent_series: dict[tuple[object, ...], Floats] = {}

    def rates_around(self, mean_rate: float) -> Floats:
        """What each promise was credited, for want of its own record, given the fund's mean."""
        reserves, gaps = self.book.column("euro_reserve"), np.zeros(len(self.promises))
        if self._is_gross and reserves.any():
            gaps = self.promises["fee"] - np.average(self.book.setting("fee"), weights=reserves)
        rates: Floats = np.maximum(self.promises["guaranteed_rate"], mean_rate - gaps)
        return rates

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
        return Contracts(
            groups,
            self._savings_groups,
            self.promises,
            np.concatenate([saving, paying]),
            self._savings_schedule.take(saving["cohort"], axis=1, mode="wrap"),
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
        penalty, handling = book.setting("surrender_penalty"), book.setting("benefit_expense")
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


def _groups(keys: pl.DataFrame, products: Mapping[str, Product], tax: Tax) -> Records:
    def setting(name: str) -> Floats:
        return by_product(products, name, keys)

    copied = set(Group.fields()) & set(Product.__struct_fields__)
    groups = Group.table(len(keys), **{name: setting(name) for name in copied})
    groups["technical_rate"] = keys["guaranteed_rate"].to_numpy()
    groups["guaranteed_rate"] = groups["technical_rate"] - setting("fee_within_guarantee")
    groups["has_inflows"] = setting("premium_years") + setting("switches") > 0
    groups["premium_expense"] += tax.turnover
    groups["disability_cost"] = setting("disability_rate") * setting("disability_benefit")
    return groups


def _promises(
    keys: pl.DataFrame, groups: Records, products: Mapping[str, Product], tax: Tax, is_gross: bool
) -> tuple[Records, Ints]:
    """The distinct promises, and that of each group."""

    def setting(name: str) -> Floats:
        return by_product(products, name, keys)

    is_savings = 1 - setting("is_annuity")
    terms = {
        "guaranteed_rate": groups["guaranteed_rate"].copy(),
        "profit_share": setting("profit_share"),
        "fee": setting("fee") * ((setting("profit_share") > 0) | is_gross),
        "levy_rate": tax.social_levies * setting("social_levies") * is_savings,
        "dynamic_lapses": setting("dynamic_lapses") * is_savings * keys["has_euro"].to_numpy(),
        "is_annuity": setting("is_annuity"),
    }
    distinct, of_group = numbered(pl.DataFrame(terms), list(terms))
    return Promise.table(len(distinct), **{c.name: c.to_numpy() for c in distinct}), of_group
