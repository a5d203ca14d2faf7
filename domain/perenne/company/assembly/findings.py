"""What the reader must know of how a company's parts are put together."""

from collections.abc import Iterator

from perenne.company.assembly.funds import prefix_of
from perenne.company.company import Company
from perenne.findings import Finding
from perenne.fund.membership import SHAREHOLDERS
from perenne.messages import Message


def company_findings(company: Company) -> Iterator[Finding]:
    if standing := company.funds[company.treasury].funding.standing_debts:
        yield Finding(
            "debts_known_by_amount",
            "note",
            "Debts of {amount:euros} are known by their amount alone. They bear the short rate at "
            "the shareholders' cost, are never repaid, and keep their value in shocks. Describe "
            "them under assumptions.debts instead.",
            about="assumptions.solvency",
            amount=standing,
        )
    debts = company.debts.items()
    if names := [name for name, (_, debt) in debts if debt.spread is None and not debt.floats]:
        yield Finding(
            "debts_taken_at_par",
            "note",
            "With no spread at issue, these debts are taken to be worth their book value today: "
            "{names}.",
            about="assumptions.debts",
            names=names,
        )
    if SHAREHOLDERS in company.funds:
        yield Finding(
            "shareholders_income_not_shared",
            "note",
            "The legal minimum is worked on each fund's own yield. A132-14 takes that of the "
            "shareholders' assets too, which may be higher or lower.",
            about="inputs.assets",
        )
    for name in company.ring_fenced:
        if company.funds[name].assumptions.investment.liquidity_spreading_years:
            key = f"assumptions.{prefix_of(name)}investment.liquidity_spreading_years"
            yield Finding(
                "departs_from_law",
                "serious",
                "{key} departs from the law: {rule}.",
                about=key,
                key=key,
                rule=Message("R343-6 does not spread the PRE's charge within separate books"),
            )
    if company.protection:
        yield Finding(
            "protection_outside_legal_account",
            "note",
            "The result of protection cover goes to shareholders. A132-11 puts death cover in the "
            "general fund's legal account, whose minimum may therefore be understated.",
            about="inputs.protection",
        )
    transitional, year = company.solvency.transitional, company.date.year
    if transitional.deduction(year):
        yield Finding(
            "transitional_deduction",
            "note",
            "Technical provisions are net of a transitional deduction of {amount:euros}, which "
            "falls to {later:euros} on 1 January.",
            about="assumptions.solvency.transitional",
            amount=transitional.deduction(year),
            later=transitional.deduction(year + 1),
        )
