"""Running the recurrence over fixed blocks of scenarios, and summing them in a fixed order."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from perenne.compiled import BLOCK, Records
from perenne.fund.steps.inputs import SEGMENT_CODES
from perenne.fund.steps.state import (
    START,
    Accounts,
    Flows,
    Funds,
    Ledger,
    Liabilities,
    Path,
    Pool,
    Today,
    Volumes,
)
from perenne.fund.steps.year import Block, Model, project_block
from perenne.market.curve import Floats
from perenne.portfolio.annuities import Expected
from perenne.portfolio.savings import Survival

COMPONENTS = Flows.fields()


@dataclass(frozen=True, eq=False)
class OpeningState:
    """What every scenario starts from."""

    sheet: Records
    rungs: Records
    holdings: Records
    credited_rates: Floats
    """Last year's, by promise."""
    flows: Floats
    """(segments, components): paid at once."""


@dataclass(frozen=True, eq=False)
class Detail:
    """Means over scenarios, but for `accounts`."""

    accounts: Records
    """(years, scenarios) of `Accounts`."""
    deflated: Floats
    """(years, segments, components). So is `nominal`."""
    nominal: Floats
    in_force: Floats
    savings_costs: Floats
    annuity_costs: Floats


@dataclass(frozen=True, eq=False)
class Projection:
    """Present values by scenario. With the best estimate, the last three make up the assets."""

    best_estimate: Floats
    """(segments, scenarios)"""
    profits: Floats
    shareholders: Floats
    tax: Floats
    own_expenses: Floats
    detail: Detail | None

    @property
    def outgo(self) -> Floats:
        total: Floats = self.best_estimate.sum(axis=0)
        return total

    @property
    def all_payments(self) -> Floats:
        return self.outgo + self.shareholders + self.tax + self.own_expenses

    @property
    def explained(self) -> Detail:
        assert self.detail is not None, "the projection was run without explanation"
        return self.detail


def project(model: Model, opening: OpeningState, threads: int) -> Projection:
    years, count = len(model.market.reference_rate) - 1, model.market.deflator.shape[1]
    history = Accounts.zeros(years if model.explain else 0, count)
    best_estimate, sheets, sums = [], [], None
    for block in _projected_blocks(model, opening, history, threads):
        ledger, book = block.ledger, block.book
        sheets.append(block.funds.sheets)
        best_estimate.append(ledger.best_estimate[:, : len(block.funds.sheets)])
        if model.explain:
            costs = [_numbers(book.savings_costs), _numbers(book.annuity_costs)]
            own = [ledger.deflated, ledger.nominal, ledger.in_force, *costs]
            sums = (
                own
                if sums is None
                else [np.add(a, b, out=a) for a, b in zip(sums, own, strict=True)]
            )
    closing = np.concatenate(sheets)
    return Projection(
        np.concatenate(best_estimate, axis=1),
        closing["profits"],
        closing["paid_to_shareholders"],
        closing["paid_in_tax"],
        closing["paid_in_own_expenses"],
        None if sums is None else Detail(history, *(total / count for total in sums)),
    )


def project_one_path(model: Model, opening: OpeningState) -> Block:
    """The closing state of a going concern on a single scenario, with its accounts."""
    history = Accounts.zeros(len(model.market.reference_rate) - 1, 1)
    model = model._replace(settles=False, explain=True)
    return next(_projected_blocks(model, opening, history, 1))


def _numbers(records: Records) -> Floats:
    return records[..., None].view(np.float64)


def _projected_blocks(
    model: Model, opening: OpeningState, history: Records, threads: int
) -> Iterator[Block]:
    """In order, and with few alive at once: a block's memory grows with the cohorts."""

    def run(first: int) -> Block:
        block = _open_block(model, opening, history, first)
        project_block(model, block)
        return block

    firsts = range(0, history.shape[1], BLOCK)
    if threads == 1 or len(firsts) == 1:
        yield from map(run, firsts)
        return
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Block]] = deque()
        for first in firsts:
            running.append(pool.submit(run, first))
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def _open_block(model: Model, opening: OpeningState, history: Records, first: int) -> Block:
    contracts, lanes = model.contracts, min(BLOCK, history.shape[1] - first)
    years, shape = len(history), (len(SEGMENT_CODES), len(COMPONENTS))
    pending, year_to_date = np.zeros((3, *shape, BLOCK)), np.zeros((*shape, BLOCK))
    pending[START, :, :, :lanes] = opening.flows[:, :, None]
    strands = contracts.strands
    savings_shape, annuity_shape = (
        weights.shape if model.explain else (0, 0, 0)
        for weights in (contracts.savings_weights, contracts.annuity_weights)
    )
    book = Liabilities(
        Path.table(
            len(strands),
            euro=strands["opening_euro"][:, None],
            units=strands["opening_units"][:, None],
            in_force=1.0,
        ),
        Pool.table(len(contracts.promises), credited_rate=opening.credited_rates[:, None]),
        Volumes.zeros(1)[0],
        Today.zeros(1)[0],
        Flows.over(pending.reshape(3, len(SEGMENT_CODES), -1)),
        Survival.zeros(*savings_shape),
        Expected.zeros(*annuity_shape),
    )
    ledger = Ledger(
        pending,
        year_to_date,
        Flows.over(year_to_date.reshape(len(SEGMENT_CODES), -1)),
        np.zeros((len(SEGMENT_CODES), BLOCK)),
        np.zeros((years, *shape)),
        np.zeros((years, *shape)),
        np.zeros((years, len(SEGMENT_CODES), 2)),
    )
    funds = Funds(
        _copies(opening.sheet, lanes)[:, 0],
        Accounts.zeros(lanes),
        _copies(opening.rungs, lanes),
        _copies(opening.holdings, lanes),
        history,
    )
    return Block(first, book, ledger, funds)


def _copies(records: Records, count: int) -> Records:
    """Copied as plain numbers, which NumPy does far faster than field by field."""
    return np.repeat(_numbers(records)[None], count, axis=0).view(records.dtype)[..., 0]
