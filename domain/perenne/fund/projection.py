"""Running the recurrence over fixed blocks of scenarios, and summing them in a fixed order."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from perenne.arrays import Floats
from perenne.compiled.lanes import WIDTH, LaneArray
from perenne.compiled.records import Records, laid_out, lane_array, numbers_of
from perenne.fund.steps.accounts import Accounts, Flows
from perenne.fund.steps.inputs import MEASURES, SEGMENT_CODES
from perenne.fund.steps.state import (
    MOMENTS,
    START,
    Cost,
    Explanation,
    Floor,
    Fund,
    Liabilities,
    Path,
    Persistence,
    Pool,
    Sheet,
    StakeCost,
    Today,
    Totals,
)
from perenne.fund.steps.year import Model, State, project_block
from perenne.parallel.threads import in_order, usable
from perenne.portfolio.contracts.annuities import Expected

BLOCK = 16 * WIDTH
"""Scenarios in a block. Fixed, so that no sum depends on the number of threads."""

COMPONENTS = Flows.fields()

AccountsByItem = Mapping[str, Floats]
"""(years, scenarios) for each field of `Accounts`."""


@dataclass(frozen=True, eq=False)
class OpeningState:
    """What every scenario starts from."""

    sheet: Records
    to_date: Mapping[str, float]
    """Items of the first year's accounts."""
    rungs: Records
    holdings: Records
    credited_rates: Floats
    """Last year's, by promise."""
    flows: Floats
    """(segments, components): paid at once."""
    elapsed: float
    """Of the financial year. The opening reserves have earned interest since it began."""


def _no_cohort() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Detail:
    """The accounts of every scenario, and the means of an `Explanation`."""

    accounts: AccountsByItem
    deflated: Floats
    discretionary: Floats
    nominal: Floats
    in_force: Floats
    savings_costs: Floats = field(default_factory=_no_cohort)
    """With the fields of its records as a last axis. So are the next three."""
    annuity_costs: Floats = field(default_factory=_no_cohort)
    savings_bonuses: Floats = field(default_factory=_no_cohort)
    annuity_bonuses: Floats = field(default_factory=_no_cohort)
    tax_losses: float = 0.0
    """Brought forward at the opening date."""


@dataclass(frozen=True, eq=False)
class Projection:
    """Present values by scenario. With the best estimate, the last four make up the assets."""

    best_estimate: Floats
    """(segments, scenarios). So is `fdb`, the part of it that is not guaranteed."""
    fdb: Floats
    profits: Floats
    shareholders: Floats
    tax: Floats
    own_expenses: Floats
    creditors: Floats
    detail: Detail | None

    @property
    def outgo(self) -> Floats:
        total: Floats = self.best_estimate.sum(axis=0)
        return total

    @property
    def all_payments(self) -> Floats:
        return self.outgo + self.shareholders + self.tax + self.own_expenses + self.creditors

    @property
    def explained(self) -> Detail:
        assert self.detail is not None, "the projection was run without explanation"
        return self.detail


class Memory(NamedTuple):
    """The arrays of `State`, for one scenario or in lanes."""

    sheet: Records
    accounts: Records
    rungs: Records
    holdings: Records
    prices: Records
    persistence: Records
    paths: Records
    annuity_paths: Records
    costs: Records
    bonus_costs: Records
    floors: Records
    pools: Records
    totals: Records
    pending: Records
    posted: Records
    discretionary: Records
    today: Records
    growth: Records


def project(model: Model, opening: OpeningState, threads: int) -> Projection:
    run = _Run(model, opening)
    totals: list[Floats] = []
    # One call needs Python's lock only once, and nothing is summed unless it is to explain.
    size = BLOCK if model.explain or usable(threads) > 1 else run.count
    for _, sums in in_order(partial(run.block, size=size), range(0, run.count, size), threads):
        own = [*sums[:4], *map(numbers_of, sums[4:])]
        totals = [np.add(a, b, out=a) for a, b in zip(totals, own, strict=True)] if totals else own
    closing = Sheet.over(np.ascontiguousarray(run.by_scenario(run.closing_sheets).T))
    accounts = dict(zip(Accounts.fields(), run.by_scenario(run.history), strict=True))
    detail = None
    if model.explain:
        means: list[Any] = [np.divide(total, run.count, out=total) for total in totals]
        detail = Detail(accounts, *means)
        detail = replace(detail, tax_losses=float(opening.sheet["tax_losses"][0]))
    return Projection(
        np.ascontiguousarray(closing["best_estimate"].T),
        np.ascontiguousarray(closing["fdb"].T),
        closing["profits"],
        closing["paid_to_shareholders"],
        closing["paid_in_tax"],
        closing["paid_in_own_expenses"],
        closing["paid_to_creditors"],
        detail,
    )


def project_one_path(model: Model, opening: OpeningState) -> Memory:
    """The closing state of a going concern on a single scenario, with its last accounts."""
    run = _Run(model._replace(settles=False, explain=True), opening)
    numbers = run.block(0)[0]["lanes"][:, 0].copy()
    parts = np.split(numbers, np.cumsum([part.nbytes // 8 for part in run.parts])[:-1])
    return Memory(
        *(a.view(b.dtype).reshape(b.shape) for a, b in zip(parts, run.parts, strict=True))
    )


class _Run:
    """One projection's opening memory, and the outputs that its blocks fill."""

    def __init__(self, model: Model, opening: OpeningState) -> None:
        self.model, self.parts = model, _opening_memory(model, opening)
        self.numbers = np.concatenate([numbers_of(part).ravel() for part in self.parts])
        self.count = model.market.deflator.shape[1]
        self.years = len(model.market.reference_rate) - 1 if model.explain else 0
        sweeps = -(-self.count // WIDTH)
        self.closing_sheets = lane_array(opening.sheet.nbytes // 8, sweeps)
        self.history = lane_array(len(Accounts.fields()), self.years, sweeps)

    def by_scenario(self, output: LaneArray) -> Floats:
        return output.view(np.float64)[..., : self.count]

    def block(self, start: int, size: int = BLOCK) -> tuple[LaneArray, Explanation]:
        memory = lane_array(len(self.numbers))
        own = Memory(*laid_out(memory, self.parts))
        fund = Fund(
            own.sheet[0], own.accounts[0], own.accounts[1], own.rungs, own.holdings, own.prices
        )
        book = Liabilities(
            own.persistence,
            own.paths,
            own.annuity_paths,
            own.costs,
            own.bonus_costs,
            own.floors,
            own.pools,
            own.totals[0],
            own.pending,
            own.posted,
            own.discretionary,
        )
        state = State(
            memory, fund, book, own.today[0], own.growth, self.closing_sheets, self.history
        )
        sums = self._blank_sums()
        project_block(self.model, self.numbers, state, sums, start, min(start + size, self.count))
        return memory, sums

    def _blank_sums(self) -> Explanation:
        contracts, shape = self.model.contracts, (self.years, len(SEGMENT_CODES))
        savings, annuities = (
            weights.shape if self.model.explain else (0,) * weights.ndim
            for weights in (contracts.savings_weights.maturing, contracts.annuity_weights)
        )
        return Explanation(
            np.zeros((*shape, len(COMPONENTS))),
            np.zeros((*shape, len(COMPONENTS))),
            np.zeros((*shape, len(COMPONENTS))),
            np.zeros((*shape, 2)),
            StakeCost.zeros(*savings),
            Expected.zeros(*annuities),
            StakeCost.zeros(*savings),
            Expected.zeros(*annuities),
        )


def _opening_memory(model: Model, opening: OpeningState) -> Memory:
    contracts, market = model.contracts, model.market
    strands, annuities = contracts.strands, contracts.annuity_strands["opening_euro"]
    pending = np.zeros((len(MOMENTS), *opening.flows.shape))
    pending[START] = opening.flows
    covered = strands["opening_units"] if strands["has_floor"].any() else np.zeros(0)
    return Memory(
        opening.sheet,
        Accounts.table(2, **opening.to_date),
        opening.rungs,
        opening.holdings,
        np.zeros((len(model.plan.ladders), market.zero_coupon.shape[1])),
        Persistence.table(len(MEASURES) * len(contracts.bands) + 1, before=1.0, after=1.0),
        Path.table(
            len(strands),
            euro=strands["opening_euro"],
            late=-opening.elapsed * strands["opening_euro"],
            units=strands["opening_units"],
        ),
        Path.table(len(annuities), euro=annuities, late=-opening.elapsed * annuities),
        Cost.zeros(len(strands) * model.explain),
        Cost.zeros(len(strands) * model.explain),
        Floor.table(len(covered), share=1.0, units=covered),
        Pool.table(len(opening.credited_rates), credited_rate=opening.credited_rates),
        Totals.zeros(1),
        Flows.over(pending),
        Flows.zeros(len(SEGMENT_CODES)),
        Flows.zeros(len(SEGMENT_CODES)),
        Today.zeros(1),
        np.zeros(market.growth.shape[1]),
    )
