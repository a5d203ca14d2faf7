"""Protection cover under a shock, after an event, and a year on."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.fund.stress import NO_STRESS, Stress
from perenne.market.curve import Curve
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK, LapseShock, shocked_rate
from perenne.portfolio.protection.contracts import SIZES, Protection, ProtectionProduct
from perenne.portfolio.protection.projection import Basis, ProtectionBook


def contract_values(
    book: ProtectionBook, curve: Curve, effects: Stress = NO_STRESS, recovery: float = 0.0
) -> Floats:
    """(LINES, contracts). An adverse shock counts only where it raises the provision."""
    basis = Basis(
        effects.everyone,
        effects.expense_level,
        effects.expense_inflation,
        effects.disability,
        recovery,
    )
    values = book.values(curve, basis)
    if effects.adverse is None:
        return values
    return np.maximum(values, book.values(curve, replace(basis, lives=effects.adverse)))


def lapsing(cover: ProtectionProduct, shock: LapseShock) -> ProtectionProduct:
    return changed(cover, lapse=tuple(shocked_rate(rate, *shock) for rate in cover.lapse))


def after_event(book: ProtectionBook, curve: Curve, effects: Stress) -> Protection:
    """An adverse shock reaches all of the contracts if it raises their total provision, or none."""
    before, shock, level = book.protection, effects.everyone, 1 + effects.expense_level
    if effects.adverse is not None:
        totals = [book.values(curve, Basis(each)).sum() for each in (shock, effects.adverse)]
        shock = effects.adverse if totals[1] > totals[0] else shock
    if shock == NO_LIFE_SHOCK and (level, effects.expense_inflation, effects.disability[1]) == (
        1,
        0,
        0,
    ):
        return before
    products = {
        name: changed(
            lapsing(cover, shock.lapse),
            commission=cover.commission * level,
            expense_per_policy=cover.expense_per_policy * level,
            disability_rates={
                age: rate * (1 + effects.disability[1])
                for age, rate in cover.disability_rates.items()
            },
        )
        for name, cover in before.products.items()
    }
    codes = {code: code for code in range(len(products))}
    return Protection(
        before.lines.with_columns(pl.col(SIZES) * pl.Series(1 - book.leaving(shock))),
        products,
        before.tables.stressed(codes, shock.mortality, shock.catastrophe),
        before.inflation_margin + effects.expense_inflation,
    )


def a_year_on(
    protection: Protection, inflation: float, mortality: tuple[float, ...], renewed: Collection[str]
) -> tuple[Protection | None, float]:
    """Those who stay, and the year's net outgo. A claim is paid at once, in full.

    New contracts keep the book of each `renewed` product as it is.
    """
    book = ProtectionBook(protection, Curve.flat(inflation))
    premiums, commissions, claims, expenses = (
        each[:, 0].sum() for each in book.totals(Curve.flat(0.0))
    )
    after, prices = book.a_year_on(renewed), (1 + inflation) * (1 + protection.inflation_margin)
    if after is not None:
        products = {
            name: changed(cover, expense_per_policy=cover.expense_per_policy * prices)
            for name, cover in after.products.items()
        }
        after = replace(after, products=products, tables=after.tables.changed(mortality))
    return after, float(claims + commissions + expenses - premiums)
