"""The terms of each group of contracts, and the promises that groups share."""

from collections.abc import Mapping

import msgspec
import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints, numbered
from perenne.compiled.records import Records
from perenne.fund.assumptions import FundAssumptions, Tax
from perenne.fund.steps.inputs import NO_LAW, DynamicLaw, Group, Promise
from perenne.portfolio.contracts.products import Product, by_product
from perenne.portfolio.contracts.terms import NO_TERM, term_of


def groups_of(keys: pl.DataFrame, products: Mapping[str, Product], tax: Tax) -> Records:
    def setting(name: str) -> Floats:
        return by_product(products, name, keys)

    copied = set(Group.fields()) & set(Product.__struct_fields__)
    groups = Group.table(len(keys), **{name: setting(name) for name in copied})
    rate = groups["technical_rate"] = keys["guaranteed_rate"].to_numpy()
    groups["guaranteed_rate"] = rate - groups["fee"] * setting("guarantee_bears_fee")
    groups["guarantee_years"] = term_of(keys, "guarantee_years").to_numpy()
    groups["guarantee_drop"] = rate * (groups["guarantee_years"] < NO_TERM)
    groups["has_inflows"] = setting("premium_years") + setting("switches") > 0
    groups["premium_expense"] += tax.turnover
    groups["disability_cost"] = setting("disability_rate") * setting("disability_benefit")
    return groups


def laws_of(assumptions: FundAssumptions) -> Records:
    """The usual dynamic law, then the named ones in the order of their names."""
    laws = [
        assumptions.dynamic_lapses,
        *(law for _, law in sorted(assumptions.dynamic_laws.items())),
    ]
    return np.array([msgspec.structs.astuple(law) for law in laws], DynamicLaw.layout())


def deductions_of(rows: pl.DataFrame, assumptions: FundAssumptions) -> Floats:
    """That of `Promise`, for each of some lines or groups."""
    is_gross = assumptions.profit_sharing.common_rate == "gross"
    fees = by_product(assumptions.products, "fee", rows) * is_gross
    deductions: Floats = fees - term_of(rows, "unit_bonus").to_numpy()
    return deductions


def promises_of(
    keys: pl.DataFrame, groups: Records, assumptions: FundAssumptions
) -> tuple[Records, Ints]:
    """The distinct promises, and that of each group."""
    products, code = assumptions.products, keys["product_code"].to_numpy()
    numbers = {name: number for number, name in enumerate(sorted(assumptions.dynamic_laws), 1)}

    def setting(name: str) -> Floats:
        return by_product(products, name, keys)

    def laws(name: str, applies: Floats, otherwise: int) -> Ints:
        own = np.array([numbers.get(getattr(each, name), otherwise) for each in products.values()])
        return np.where(applies * keys["has_euro"].to_numpy() > 0, own[code], NO_LAW)

    is_savings = 1 - setting("is_annuity")
    terms = {
        **{n: groups[n].copy() for n in ("guaranteed_rate", "guarantee_drop", "guarantee_years")},
        "profit_share": setting("profit_share"),
        "fee": setting("fee") * (setting("profit_share") > 0),
        "deduction": deductions_of(keys, assumptions),
        "levy_rate": assumptions.tax.social_levies * setting("social_levies") * is_savings,
        "lapse_law": laws("lapse_law", setting("dynamic_lapses") * is_savings, 0),
        "partial_surrender_law": laws("partial_surrender_law", is_savings, NO_LAW),
        "is_annuity": setting("is_annuity"),
    }
    distinct, of_group = numbered(pl.DataFrame(terms), list(terms))
    return Promise.table(len(distinct), **{c.name: c.to_numpy() for c in distinct}), of_group
