"""Savings contracts. Exits, premiums and switches fall mid-step; maturities at the year-end.

A strand follows one unit of money in a contract that goes on; its weights then bring in the size of
the contracts, their deaths and their surrenders.
"""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, in_every_lane, plus_product, ratio
from perenne.compiled.records import items, positions
from perenne.fund.steps.contracts.charges import policy_expenses, variable_expenses
from perenne.fund.steps.contracts.floors import advance_floor, pay_maturity_floor
from perenne.fund.steps.contracts.savings_costs import cost_interest, cost_step, cost_year_end
from perenne.fund.steps.contracts.savings_flows import (
    Terms,
    Volumes,
    exit_value,
    pay_bonuses,
    pay_euro_side,
    pay_unit_linked_side,
    terms_of,
)
from perenne.fund.steps.contracts.surrenders import (
    Stock,
    going_on,
    maturing_of,
    not_surrendered,
    persistence_of,
    weights_of,
)
from perenne.fund.steps.inputs import (
    ALL_POLICIES,
    EURO_SAVINGS,
    MONEY,
    OF_POLICIES,
    SHARED,
    UNIT_LINKED,
    UNIT_POLICIES,
    Contracts,
    Group,
    GroupStep,
    Strand,
)
from perenne.fund.steps.state import END, MIDDLE, Liabilities, Path, Step


@inlined
def own_movements(
    strand: Strand, path: Path, terms: Terms, contracts: Contracts, book: Liabilities, step: Step
) -> tuple[Lanes, Lanes]:
    """Of a strand that is not shared: what surrenders leave of it, and the premium that it gets.

    Each policy draws its fixed withdrawal, or all that it has.
    """
    stay, kept = not_surrendered(strand.band, contracts, book, step)
    in_force = persistence_of(strand.band, OF_POLICIES, book)
    if strand.withdrawal > 0.0:
        units = path.units * step.today.half_growth * terms.after_half_fee
        worth = exit_value(path.euro, path.late, terms) + units
        kept = max(0.0, kept - ratio(strand.withdrawal * step.length * in_force.before, worth))
    paying = contracts.schedule[step.year, strand.band].paying
    return stay * kept, in_force.after * (terms.premium * paying if strand.takes_premiums else 0.0)


@inlined
def counted_in(total: Stock, amount: Lanes, left: Lanes, weights: Stock) -> Stock:
    """Add a strand that held `amount`, of which its own surrenders have `left` a share."""
    return Stock(
        plus_product(total.held, amount, weights.held),
        plus_product(total.living, amount, weights.living),
        plus_product(total.staying, amount * left, weights.staying),
    )


@inlined
def scale(path: Path, share: Lanes) -> None:
    amounts = items(path)
    for item in range(len(amounts)):
        amounts[item] *= share


@inlined
def invest(path: Path, terms: Terms, paid: Lanes, after_fee: float, step: Step) -> None:
    """Premiums and switches. Euros that come in are marked with their date.

    All units are then charged the step's fee, which leaves `after_fee`: new ones owe half of it.
    """
    to_units = terms.to_units * exit_value(path.euro, path.late, terms)
    to_euro = terms.to_euro * terms.after_half_fee * path.units * step.today.half_growth
    euro_in = paid * terms.euro_bought + to_euro * terms.kept_on_switch
    units_in = paid * terms.units_bought + to_units * terms.kept_on_switch
    path.euro = path.euro * (1.0 - terms.to_units) + euro_in
    path.late = path.late * (1.0 - terms.to_units) + euro_in * terms.date
    path.bonus *= 1.0 - terms.to_units
    units_in *= terms.after_half_fee / after_fee
    path.units = path.units * (1.0 - terms.to_euro) + units_in * step.today.half_discount


@inlined
def advance_savings(
    group: Group, known: GroupStep, contracts: Contracts, book: Liabilities, step: Step
) -> Volumes:
    """One group's step: deaths, surrenders, premiums, switches, fees and expenses."""
    pool, terms = book.pools[group.pool], terms_of(group, known.surrender_penalty, step)
    after_fee = 1.0 - group.unit_linked_fee * step.length
    premiums = closing_units = nothing = in_every_lane(0.0)
    euro = late = bonus = units = Stock(nothing, nothing, nothing)
    for position in positions(group.first + MONEY, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        weights = weights_of(strand, known.matures, contracts, book, step)
        left, paid = in_every_lane(1.0), nothing
        if strand.band != SHARED:
            left, paid = own_movements(strand, path, terms, contracts, book, step)
        if step.explain:
            cost_step(position, strand, group, terms, left, paid, book, step)
        if strand.has_euro:
            euro = counted_in(euro, path.euro, left, weights)
            bonus = counted_in(bonus, path.bonus, left, weights)
        if strand.has_units:
            units = counted_in(units, path.units, left, weights)
        if group.has_inflows:
            late = counted_in(late, path.late, left, weights)
        if strand.band != SHARED:
            scale(path, left)
        if group.has_inflows:
            premiums += paid * weights.staying
            invest(path, terms, paid, after_fee, step)
        if strand.has_units:
            growth = after_fee * step.growth[strand.index]
            path.units *= growth
            if strand.has_floor:
                staying = left * (1.0 - terms.to_euro)
                advance_floor(position, strand, group, growth, staying, weights, book, step)
            closing_units = plus_product(closing_units, path.units, weights.staying)
        if known.matures and strand.has_euro:
            book.totals.maturing += path.euro * maturing_of(strand, contracts, book, step)
    counts = contracts.strands[group.first :]
    policies = weights_of(counts[ALL_POLICIES], known.matures, contracts, book, step)
    in_units = weights_of(counts[UNIT_POLICIES], known.matures, contracts, book, step)
    total = Volumes(euro, late, bonus, units, policies, in_units, premiums)
    pay_euro_side(group, terms, total, pool, book.pending[MIDDLE, EURO_SAVINGS], step)
    pay_bonuses(group, terms, bonus, pool, book.discretionary[EURO_SAVINGS], step)
    if group.has_units:
        pay_unit_linked_side(group, terms, total, book.pending[MIDDLE, UNIT_LINKED], step)
        book.totals.unit_linked_reserves += closing_units
    return total


@compiled
def mature(group: Group, contracts: Contracts, book: Liabilities, step: Step) -> None:
    """Pay the contracts that reach their term, this year's bonus included."""
    euro, units = book.pending[END, EURO_SAVINGS], book.pending[END, UNIT_LINKED]
    rate = variable_expenses(group, step, 0.0, 1.0, 0.0, 0.0)
    for position in range(group.first + MONEY, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        weight = maturing_of(strand, contracts, book, step)
        euro_due, units_due = path.euro * weight, path.units * weight
        euro.maturities += euro_due
        book.discretionary[EURO_SAVINGS].maturities += path.bonus * weight * step.today.end_deflator
        euro.expenses += euro_due * rate
        units.maturities += units_due
        units.units_sold += units_due
        units.expenses += units_due * rate
        book.totals.unit_linked_reserves -= units_due
        if strand.maturity_floor > 0.0:
            pay_maturity_floor(strand, book.floors[position], weight, units)
    claims = maturing_of(contracts.strands[group.first + ALL_POLICIES], contracts, book, step)
    in_units = maturing_of(contracts.strands[group.first + UNIT_POLICIES], contracts, book, step)
    handling = policy_expenses(group, step, 0.0, 1.0) * step.today.expense_index
    euro.expenses += handling * (claims - in_units)
    units.expenses += handling * in_units
    book.totals.policies -= claims


@compiled
def bonus_remaining(group: Group, contracts: Contracts, book: Liabilities, step: Step) -> Lanes:
    """What past bonuses make of the reserves that are left after the step."""
    total = in_every_lane(0.0)
    for position in range(group.first + MONEY, group.last):
        staying = going_on(contracts.strands[position], contracts, book, step).staying
        total += book.paths[position].bonus * staying
    return total


@inlined
def credit_savings(
    group: Group, known: GroupStep, contracts: Contracts, book: Liabilities, step: Step
) -> None:
    """Add the year's interest, less social levies, to one group's contracts."""
    pool = book.pools[group.pool]
    for position in positions(group.first + MONEY, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        if strand.has_euro:
            earning = path.euro - path.late
            if step.explain:
                cost_interest(position, pool, book, step)
            path.bonus += pool.kept_rate * earning - pool.kept_guarantee * (earning - path.bonus)
            path.euro += pool.kept_rate * earning
            path.late = 0.0
        if step.explain and (known.matures or step.is_last):
            cost_year_end(position, strand, group, book, step)
    if step.is_last:
        remaining = bonus_remaining(group, contracts, book, step)
        book.discretionary[EURO_SAVINGS].terminal_reserves += remaining * step.today.end_deflator
    if known.matures:
        mature(group, contracts, book, step)
