"""The laws of mortality and of lapse that contracts follow after an event."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.company.company import Company
from perenne.company.outside.protection import lapsing
from perenne.findings import Finding
from perenne.fund.assumptions import DynamicLapses, FundAssumptions
from perenne.fund.euro_fund import EuroFund
from perenne.fund.preparation.contracts import Cover
from perenne.portfolio.contracts.book import Book
from perenne.portfolio.contracts.life_shock import (
    NO_LAPSE_SHOCK,
    LifeShock,
    shocked_rate,
)
from perenne.portfolio.contracts.products import Product

col = pl.col


def with_structural_lapses(company: Company, change: float) -> Company:
    """Every contract's structural exit rates take this relative change, from now on. Unlike
    `stress`, it leaves dynamic lapses alone and needs no valuation."""
    if not change:
        return company
    shock, funds = LifeShock(lapse=(change, 1.0)), {}
    for name, fund in company.funds.items():
        products = {key: _lapsing(each, shock) for key, each in fund.assumptions.products.items()}
        laws = replace(fund.laws, given=fund.laws.shocked(shock.lapse))
        funds[name] = replace(
            fund, assumptions=changed(fund.assumptions, products=products), laws=laws
        )
    if protection := company.protection:
        covers = {key: lapsing(each, shock.lapse) for key, each in protection.products.items()}
        protection = replace(protection, products=covers)
    return replace(company, funds=funds, protection=protection)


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


def with_laws(fund: EuroFund, covers: list[Cover], book: Book) -> EuroFund:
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
        moved = pl.Series(book.by_policy(chosen) > 0)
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
