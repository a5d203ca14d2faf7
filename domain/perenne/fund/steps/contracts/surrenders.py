"""Surrenders of savings, band by band, and the weights that they leave to each strand."""

from typing import NamedTuple

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, in_every_lane, plus_product
from perenne.compiled.records import positions
from perenne.fund.steps.contracts.charges import over_step
from perenne.fund.steps.inputs import OF_POLICIES, OF_RESERVES, Band, Contracts, Strand
from perenne.fund.steps.state import Liabilities, Persistence, Step
from perenne.portfolio.contracts.life_shock import shocked_rate

ROUNDING = 1e-13
"""A smaller share of deaths comes from adding the same contracts in two parts."""


class Stock(NamedTuple):
    """One amount as the step opens, after deaths, and after surrenders too."""

    held: Lanes
    living: Lanes
    staying: Lanes


@inlined
def persistence_of(band: int, measure: int, book: Liabilities) -> Persistence:
    persistence: Persistence = book.persistence[2 * band + measure]
    return persistence


@inlined
def not_leaving(rate: Lanes, band: Band, step: Step) -> Lanes:
    """The share that a yearly rate of exits leaves in the step, under the band's lapse shock."""
    if band.lapse_change != 0.0:
        rate = shocked_rate(rate, band.lapse_change, band.lapse_limit)
    if step.length < 1.0:
        rate = over_step(rate, step)
    return 1.0 - rate


@inlined
def not_surrendered(
    number: int, contracts: Contracts, book: Liabilities, step: Step
) -> tuple[Lanes, Lanes]:
    """The share of a band's policies that do not lapse in the step, and the share of their
    reserves that partial surrenders leave."""
    band, schedule = contracts.bands[number], contracts.schedule[step.year, number]
    pool = book.pools[band.pool]
    stay = not_leaving(min(1.0, max(0.0, schedule.lapse + pool.dynamic_lapse)), band, step)
    if band.has_dynamic_partials:
        partial = min(1.0, max(0.0, schedule.partial_surrender + pool.dynamic_partial))
        return stay, not_leaving(partial, band, step)
    return stay, in_every_lane(not_leaving(schedule.partial_surrender, band, step))


@inlined
def keep_share(persistence: Persistence, share: Lanes) -> None:
    persistence.before = persistence.after
    persistence.after *= share


@compiled
def surrender(contracts: Contracts, book: Liabilities, step: Step) -> None:
    for band in range(len(contracts.bands)):
        stay, kept = not_surrendered(band, contracts, book, step)
        keep_share(persistence_of(band, OF_POLICIES, book), stay)
        keep_share(persistence_of(band, OF_RESERVES, book), stay * kept)


@inlined
def weighed(total: Stock, left: Persistence, opening: float, surviving: float) -> Stock:
    """With one more stake."""
    return Stock(
        plus_product(total.held, left.before, opening),
        plus_product(total.living, left.before, surviving),
        plus_product(total.staying, left.after, surviving),
    )


@inlined
def going_on(strand: Strand, contracts: Contracts, book: Liabilities, step: Step) -> Stock:
    """A strand's weights, were those who mature dead. A large book spends most of its time here."""
    nothing, in_force = in_every_lane(0.0), contracts.savings_weights.in_force
    opening, closing = in_force[step.number], in_force[step.number + 1]
    total = Stock(nothing, nothing, nothing)
    for stake in positions(strand.first, strand.last):
        left = book.persistence[contracts.stakes[stake]]
        total = weighed(total, left, opening[stake], closing[stake])
    return total


@compiled
def with_maturing(strand: Strand, contracts: Contracts, book: Liabilities, step: Step) -> Stock:
    nothing, (in_force, maturing) = in_every_lane(0.0), contracts.savings_weights
    total = Stock(nothing, nothing, nothing)
    for stake in range(strand.first, strand.last):
        opening = in_force[step.number, stake]
        surviving = in_force[step.number + 1, stake] + maturing[step.number, stake]
        if opening - surviving < ROUNDING * opening:
            surviving = opening
        total = weighed(total, book.persistence[contracts.stakes[stake]], opening, surviving)
    return total


@inlined
def weights_of(
    strand: Strand, matures: bool, contracts: Contracts, book: Liabilities, step: Step
) -> Stock:
    """How much of a strand the fund has."""
    if matures:
        return with_maturing(strand, contracts, book, step)
    return going_on(strand, contracts, book, step)


@compiled
def maturing_of(strand: Strand, contracts: Contracts, book: Liabilities, step: Step) -> Lanes:
    """The part of its `staying` weight that reaches its term as the step ends."""
    total, due = in_every_lane(0.0), contracts.savings_weights.maturing[step.number]
    for stake in range(strand.first, strand.last):
        total = plus_product(total, book.persistence[contracts.stakes[stake]].after, due[stake])
    return total
