"""A large bancassurer: a general fund, a ring-fenced PER, hedges, debts, borrowers and treaties.

It is built on the French market's averages for 2025 (ACPR, Analyses et synthèses 179 and 180).
"""

import datetime

import numpy as np

from perenne.examples.insurers import standard
from perenne.examples.insurers.company import contracts, hedges, holdings, terms
from perenne.examples.insurers.parts import (
    FictionalInsurer,
    asset_table,
    assumptions_text,
    contracts_per_row,
    grouped,
    parts_of,
    policy_table,
)
from perenne.fund.membership import GENERAL, SHAREHOLDERS, rows_of
from perenne.fund.year_to_date import elapsed_share
from perenne.market.curve import Curve

DATE = standard.DATE
INPUTS = ("protection", "derivatives", "lapse_table")
SCENARIOS = "credit.volatility = 0.05  # spreads and defaults; fictional\n"
RENEWED = ("tier_1_notes", "tier_2_notes", "repos", "lapse_cover", "borrower", "term_cover")
BUYERS = tuple((f"{product}_branches", *rest) for product, *rest in standard.BUYERS)

ASSET_YIELD, PPE, EXPENSES = 0.028, 0.04, 0.004
_OF_EURO_RESERVES = {
    "share_capital": 0.02,
    "equity": 0.05,
    "tier_1_notes": 0.004,
    "tier_2_notes": 0.016,
    "repos": 0.02,
    "premiums": 0.07,
    "previous_premiums": 0.065,
    "lapse_cover_premium": 0.00004,
    "health_catastrophe": 0.00005,
}


def _opening(key: str, reserves: float, date: datetime.date) -> tuple[str, float]:
    """A fund's opening table, and the book value of its assets before any debt."""
    ppe, capitalisation = round(PPE * reserves), round(0.015 * reserves)
    vintages = parts_of(ppe, standard.PPE_VINTAGES).tolist()
    text = assumptions_text(
        "company/opening", key=key, ppe=ppe, vintages=vintages, capitalisation=capitalisation
    )
    total = reserves + ppe + capitalisation
    if elapsed := elapsed_share(date):
        income, expenses = (
            round(ASSET_YIELD * elapsed * total),
            round(EXPENSES * elapsed * reserves),
        )
        text += f"\n[{key}.year_to_date]\nfinancial_income = {income}\nexpenses = {expenses}\n"
        total += income - expenses
    return text, total


def _year_end(date: datetime.date, years_later: int) -> datetime.date:
    return datetime.date(date.year + years_later, 12, 31)


def build(
    policy_count: int, bond_count: int, date: datetime.date, curve: Curve
) -> FictionalInsurer:
    random = np.random.default_rng(6)
    policies = policy_table(contracts.savings_and_pensions(policy_count, random))
    borrowers = contracts.borrowers(max(1, policy_count // 5), random)
    policies = terms.with_own_terms(policies, date, np.random.default_rng(8))
    count = contracts_per_row(policies)
    policies, borrowers = grouped(policies, count), grouped(borrowers, count)
    euro, units = (float(policies[name].sum()) for name in ("euro_reserve", "unit_linked_reserve"))
    figures = {name: max(1, round(share * euro)) for name, share in _OF_EURO_RESERVES.items()}

    openings, books = [], {}
    for name, key in {GENERAL: "opening", contracts.PER: "euro_funds.per.opening"}.items():
        text, books[name] = _opening(
            key, float(rows_of(policies, name)["euro_reserve"].sum()), date
        )
        openings.append(text)
    books[GENERAL] += figures["repos"]
    books[SHAREHOLDERS] = float(borrowers["reserve"].sum()) + sum(
        figures[name] for name in ("equity", "tier_1_notes", "tier_2_notes")
    )
    derivatives = hedges.of_funds(books, date, curve)
    for name in books:
        books[name] -= float(rows_of(derivatives, name)["book_value"].sum())
    assets = holdings.of_funds(books, bond_count, date, curve, np.random.default_rng(7))
    text = assumptions_text(
        "company/rules",
        "mixed",
        openings="\n".join(openings),
        products=contracts.products_text(),
        fixed_expenses=round(0.0001 * (euro + units)),
        unit_linked_expenses=round(0.005 * units),
        **{f"in_{years}_years": _year_end(date, years) for years in (1, 3, 6, 10)},
        **figures,
    )
    others = {"protection": borrowers, "derivatives": derivatives, "lapse_table": terms.LAPSE_TABLE}
    return FictionalInsurer(policies, asset_table(assets), text, others)
