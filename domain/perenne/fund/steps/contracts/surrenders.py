"""Surrenders of savings, band by band, and the weights that they leave to each strand."""

from typing import NamedTuple

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, in_every_lane, plus_product
from perenne.compiled.records import positions
from perenne.fund.steps.contracts.charges import over_step
from perenne.fund.steps.inputs import OF_POLICIES, OF_RESERVES, Band, Contracts, Strand
from perenne.fund.steps.state import Liabilities, Persistence, Step
from perenne.market.curve import Floats
from perenne.portfolio.contracts.life_shock import shocked_rate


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
def over_stakes(
    strand: Strand, opening: Floats, closing: Floats, contracts: Contracts, book: Liabilities
) -> Stock:
    """Most of a large book's time is spent in this loop."""
    held = living = staying = in_every_lane(0.0)
    for stake in positions(strand.first, strand.last):
        left = book.persistence[contracts.stakes[stake]]
        held = plus_product(held, left.before, opening[stake])
        living = plus_product(living, left.before, closing[stake])
        staying = plus_product(staying, left.after, closing[stake])
    return Stock(held, living, staying)


@compiled
def at_term(strand: Strand, contracts: Contracts, book: Liabilities, step: Step) -> Stock:
    """The part of its weights that matures as the step ends."""
    due = contracts.savings_weights.maturing[step.number]
    return over_stakes(strand, due, due, contracts, book)


@inlined
def going_on(strand: Strand, contracts: Contracts, book: Liabilities, step: Step) -> Stock:
    """The rest."""
    in_force = contracts.savings_weights.in_force
    return over_stakes(strand, in_force[step.number], in_force[step.number + 1], contracts, book)


@inlined
def weights_of(
    strand: Strand, matures: bool, contracts: Contracts, book: Liabilities, step: Step
) -> Stock:
    """How much of a strand the fund has."""
    held, living, staying = going_on(strand, contracts, book, step)
    if matures:
        due = at_term(strand, contracts, book, step)
        living, staying = living + due.living, staying + due.staying
    return Stock(held, living, staying)
