"""A fund's contracts and assumptions after an event on lives, lapses or expenses."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.company.stress.assets import having_paid
from perenne.company.valued.fund import ValuedFund
from perenne.findings import Finding
from perenne.fund.assumptions import DynamicLapses, FundAssumptions
from perenne.fund.euro_fund import EuroFund
from perenne.fund.preparation.contracts import Cover
from perenne.fund.stress import Stress
from perenne.market.curve import Floats
from perenne.portfolio.contracts.book import Book
from perenne.portfolio.contracts.life_shock import (
    NO_LAPSE_SHOCK,
    NO_LIFE_SHOCK,
    LifeShock,
    shocked_rate,
)
from perenne.portfolio.contracts.lines import SIZES
from perenne.portfolio.contracts.products import COSTS, Product, by_product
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
        leaving += _by_policy(book, share * book.mass_lapse(shock))
        stopping += _by_policy(book, share * book.discontinued(shock) * shock.paid_up)
        revised += _by_policy(book, share * rises * shock.revision)
    lines = fund.lines.with_columns(col("premium", "additional_premium") * pl.Series(1 - stopping))
    fund = replace(fund, lines=lines)
    fund = _with_laws(_revised(fund, revised) if revised.any() else fund, covers, book)
    return _after_exits(fund, leaving, _by_policy(book, book.penalties)) if leaving.any() else fund


def with_structural_lapses(fund: EuroFund, change: float) -> EuroFund:
    """Every contract's structural exit rates take this relative change, from now on."""
    shock, given = LifeShock(lapse=(change, 1.0)), fund.assumptions
    products = {name: _lapsing(product, shock) for name, product in given.products.items()}
    laws = replace(fund.laws, given=fund.laws.shocked(shock.lapse))
    return replace(fund, assumptions=changed(given, products=products), laws=laws)


def approximations(
    events: Mapping[str, pl.DataFrame], assumptions: FundAssumptions
) -> Iterator[Finding]:
    """What these events do to contracts that no assumptions can state."""

    def having(rows: pl.Expr) -> list[str]:
        return [name for name, event in events.items() if len(event.filter(rows))]

    if names := having((col("risk") == "disability") & (col("key") == "1")):
        yield Finding(
            "first_year_disability_ignored",
            "note",
            "In {names}, disability rates take the size of the later years in the first year too.",
            about="inputs.shocks",
            names=names,
        )
    laws = list(assumptions.dynamic_laws.values())
    if any(product.dynamic_lapses for product in assumptions.products.values()):
        laws.append(assumptions.dynamic_lapses)
    reacts = any(law.least or law.most for law in laws)
    if reacts and (names := having((col("risk") == "lapse") & (col("limit") < 1))):
        yield Finding(
            "dynamic_lapses_approximated",
            "serious",
            "In {names}, the limit applies to structural lapses alone: dynamic ones take the "
            "whole relative change.",
            about="inputs.shocks",
            names=names,
        )


def _by_policy(book: Book, by_line: Floats) -> Floats:
    """From the book's order to the fund's. The pockets that the book adds come last."""
    found, count = np.zeros(len(book.policies)), len(book.policies)
    found[book.lines["position"].to_numpy()[:count]] = by_line[:count]
    return found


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


def _with_laws(fund: EuroFund, covers: list[Cover], book: Book) -> EuroFund:
    """Contracts that live under other laws than the rest take a copy of their product."""
    first, own = covers[0].shock, fund.assumptions.products
    products = {name: _lapsing(product, first) for name, product in own.items()}
    codes, lines = {code: code for code in range(len(own))}, fund.lines
    apart = [cover for cover in covers[1:] if _laws(cover.shock) != _laws(first)]
    tables, given = fund.tables, fund.laws.shocked(first.lapse)
    usual, named = fund.assumptions.dynamic_lapses, fund.assumptions.dynamic_laws
    laws = {name: _reacting(law, first) for name, law in named.items()}
    if apart:
        shock, suffix = apart[0].shock, f" (stressed {len(own)})"
        chosen = sum((cover.share for cover in apart if cover.share is not None), np.zeros(1))
        products |= {
            name + suffix: _with_own_laws(_lapsing(product, shock), suffix)
            for name, product in own.items()
        }
        laws |= {name + suffix: _reacting(law, shock) for name, law in {"": usual, **named}.items()}
        given |= fund.laws.shocked(shock.lapse, suffix)
        moved = pl.Series(_by_policy(book, chosen) > 0)
        lines = lines.with_columns(
            product_code=col("product_code") + len(own) * moved.cast(pl.Int64)
        )
        copies = {code + len(own): code for code in codes}
        tables = tables.stressed(copies, shock.mortality, shock.catastrophe)
    tables = tables.stressed(codes, first.mortality, first.catastrophe)
    assumptions = changed(
        fund.assumptions,
        products=products,
        dynamic_lapses=_reacting(usual, first),
        dynamic_laws=laws,
    )
    structural = replace(fund.laws, given=given)
    return replace(fund, assumptions=assumptions, lines=lines, tables=tables, laws=structural)


def _reacting(law: DynamicLapses, shock: LifeShock) -> DynamicLapses:
    factor = 1 + shock.lapse[0]
    return changed(law, least=law.least * factor, most=law.most * factor)


def _with_own_laws(product: Product, suffix: str) -> Product:
    """It follows the copies of its dynamic laws that bear this suffix."""
    if product.is_annuity:
        return product
    partial = product.partial_surrender_law
    return changed(
        product,
        lapse_law=(product.lapse_law or "") + suffix if product.dynamic_lapses else None,
        partial_surrender_law=partial and partial + suffix,
    )


def _laws(shock: LifeShock) -> tuple[object, ...]:
    return shock.mortality, shock.catastrophe, shock.lapse


def _lapsing(product: Product, shock: LifeShock) -> Product:
    if shock.lapse == NO_LAPSE_SHOCK:
        return product
    return changed(
        product,
        lapse=tuple(shocked_rate(rate, *shock.lapse) for rate in product.lapse),
        partial_surrender=tuple(shocked_rate(r, *shock.lapse) for r in product.partial_surrender),
        exit_rate=shocked_rate(product.exit_rate, *shock.lapse),
        paid_up_rate=product.paid_up_rate
        if product.is_annuity
        else shocked_rate(product.paid_up_rate, *shock.lapse),
    )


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
    books, expenses = fund.books, assumptions.expenses
    if expenses.fixed_follows_book and count.any():
        kept = 1 - count.sum() / lines["policy_count"].to_numpy().sum()
        assumptions = changed(assumptions, expenses=changed(expenses, fixed=expenses.fixed * kept))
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
