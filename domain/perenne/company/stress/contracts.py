"""A fund's contracts and assumptions after an event on lives, lapses or expenses."""

from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.company.stress.assets import having_paid
from perenne.company.stress.laws import with_laws
from perenne.company.valued.fund import ValuedFund
from perenne.fund.euro_fund import EuroFund
from perenne.fund.stress import Stress
from perenne.portfolio.contracts.life_shock import (
    NO_LIFE_SHOCK,
)
from perenne.portfolio.contracts.lines import SIZES
from perenne.portfolio.contracts.products import COSTS, by_product
from perenne.portfolio.contracts.terms import held

col = pl.col


def with_contracts_shocked(fund: EuroFund, effects: Stress, before: ValuedFund) -> EuroFund:
    """`before` has the same lines, and says which of them an adverse shock reaches."""
    if effects.expense_level or effects.expense_inflation or effects.disability[1]:
        fund = _with_costs(fund, effects)
    if effects.everyone == NO_LIFE_SHOCK and effects.adverse is None:
        return fund
    covers, book = before.contract_values.covers(effects)[0], before.model.fund.book
    leaving, stopping, revised = np.zeros((3, len(fund.lines)))
    rises: Floats = np.append(np.zeros(len(book.savings.lines)), 1.0 * book.annuities.revisable)
    for cover in covers:
        shock, share = cover.shock, 1.0 if cover.share is None else cover.share
        leaving += book.by_policy(share * book.mass_lapse(shock))
        stopping += book.by_policy(share * book.discontinued(shock) * shock.paid_up)
        revised += book.by_policy(share * rises * shock.revision)
    lines = fund.lines.with_columns(col("premium", "additional_premium") * pl.Series(1 - stopping))
    fund = replace(fund, lines=lines)
    fund = with_laws(_revised(fund, revised) if revised.any() else fund, covers, book)
    return _after_exits(fund, leaving, book.by_policy(book.penalties)) if leaving.any() else fund


def _revised(fund: EuroFund, rises: Floats) -> EuroFund:
    """Annuities rise with their reserves, which is a charge of the coming technical account."""
    books, added = fund.books, float(fund.lines["euro_reserve"].to_numpy() @ rises)
    books = replace(
        books,
        reserves=books.reserves + added,
        accrued_on_annuities=books.accrued_on_annuities + added,
    )
    lines = fund.lines.with_columns(col("annuity", "euro_reserve") * pl.Series(1 + rises))
    return replace(fund, lines=lines, books=books)


def _with_costs(fund: EuroFund, effects: Stress) -> EuroFund:
    assumptions, level = fund.assumptions, 1 + effects.expense_level
    products = {
        name: changed(
            product,
            **{cost: getattr(product, cost) * level for cost in COSTS},
            disability_rate=product.disability_rate * (1 + effects.disability[1]),
        )
        for name, product in assumptions.products.items()
    }
    given = assumptions.expenses
    expenses = changed(
        given,
        **{cost: getattr(given, cost) * level for cost in ("fixed", "one_off", "investment")},
        inflation_margin=given.inflation_margin + effects.expense_inflation,
    )
    tax = changed(assumptions.tax, turnover=assumptions.tax.turnover * level)
    assumptions = changed(assumptions, products=products, expenses=expenses, tax=tax)
    lines = fund.lines.with_columns(col(name) * level for name in held(fund.lines, COSTS))
    return replace(fund, assumptions=assumptions, lines=lines)


def _after_exits(fund: EuroFund, leaving: Floats, penalty: Floats) -> EuroFund:
    """This share of each line is paid and gone. Penalties, less handling costs, go to equity."""
    lines, assumptions = fund.lines, fund.assumptions
    euro, units, count = (
        lines[name].to_numpy() * leaving
        for name in ("euro_reserve", "unit_linked_reserve", "policy_count")
    )
    handling, per_claim = (
        by_product(assumptions.products, name, lines)
        for name in ("benefit_expense", "expense_per_claim")
    )
    margin = float((euro + units) @ (penalty - (1 - penalty) * handling) - count @ per_claim)
    books, before = fund.books, float(lines["policy_count"].to_numpy().sum())
    expenses = assumptions.expenses.for_book(before, max(0.0, before - float(count.sum())))
    assumptions = changed(assumptions, expenses=expenses)
    interest = fund.accrued_interest * float(
        euro @ ((1 - penalty) * ~lines["is_annuity"].to_numpy())
    )
    paid = books.to_date.get("exit_interest_to_date", 0.0) + interest
    books = replace(
        books,
        reserves=books.reserves - euro.sum(),
        equity=books.equity + margin,
        to_date={**books.to_date, "exit_interest_to_date": paid},
    )
    lines = lines.with_columns(col(SIZES) * pl.Series(1 - leaving))
    fund = replace(fund, assumptions=assumptions, lines=lines, books=books)
    return having_paid(fund, float(euro.sum()) + interest - margin)
