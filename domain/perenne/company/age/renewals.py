"""Debts and treaties that a plan renews when they end."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

from msgspec.structs import replace as changed

from perenne.company.company import Company
from perenne.fund.debts import Debt
from perenne.market.curve import Curve
from perenne.portfolio.dates import years_after


def renewable(company: Company) -> dict[str, int]:
    """By name, each one's new term in whole years. A debt's is what it has left, and at least
    the ten years of Art. 73 if it is own funds.
    """
    covers = company.protection.products if company.protection else ()
    terms = dict.fromkeys([*company.treaties, *covers, *company.supplied], 1)
    return terms | {
        name: max(10 if debt.tier else 1, round(debt.years(company.date)))
        for name, (_, debt) in company.debts.items()
    }


def prolonged(company: Company, renewed: Mapping[str, int]) -> tuple[Company, list[str]]:
    """Before a year: a lapse cover gains one, and a debt that would fall due a new term. Also the
    names of those debts."""
    due = [
        name
        for name, (_, debt) in company.debts.items()
        if name in renewed and debt.years(company.date) <= 1 + 1e-9
    ]
    for name in due:
        owner, debt = company.debts[name]
        end = years_after(company.date, 1 + renewed[name])
        company = company.with_debt(owner, name, changed(debt, maturity_date=end))
    treaties = {
        name: changed(treaty, end_date=years_after(treaty.end_date, 1))
        for name, treaty in company.treaties.items()
        if name in renewed and treaty.end_date
    }
    return replace(company, treaties={**company.treaties, **treaties}), due


def at_par(debt: Debt, date: datetime.date, curve: Curve) -> Debt:
    """With the coupon that its spread asks for on that day."""
    low, high = (changed(debt, rate=rate).value(date, curve) for rate in (0.0, 1.0))
    return changed(debt, rate=(debt.book_value - low) / (high - low))


def reissued(company: Company, names: list[str], curve: Curve) -> Company:
    for name in names:
        owner, debt = company.debts[name]
        company = company.with_debt(owner, name, at_par(debt, company.date, curve))
    return company
