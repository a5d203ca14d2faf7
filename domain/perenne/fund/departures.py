"""Settings that depart from the law. They are allowed, to reconcile with other models."""

from collections.abc import Iterator

from perenne.findings import Finding, Severity
from perenne.fund.assumptions import FundAssumptions, Investment, ProfitSharing
from perenne.messages import Message


def departures(assumptions: FundAssumptions) -> Iterator[Finding]:
    """The defaults are the legal reading. Giving policyholders more than it is no departure."""
    sharing, investment = assumptions.profit_sharing, assumptions.investment
    legal, usual = ProfitSharing(), Investment()
    table: list[tuple[bool, Severity, str, Message]] = [
        (
            sharing.financial_share < legal.financial_share,
            "serious",
            "profit_sharing.financial_share",
            Message("A132-11 gives policyholders at least 85% of their financial income"),
        ),
        (
            sharing.technical_share < legal.technical_share,
            "serious",
            "profit_sharing.technical_share",
            Message("A132-11 gives policyholders at least 90% of a technical profit"),
        ),
        (
            sharing.premium_allowance > 0,
            "serious",
            "profit_sharing.premium_allowance",
            Message("A132-11 allows a share of the premiums of temporary death cover alone"),
        ),
        (
            not sharing.carry_losses_forward,
            "serious",
            "profit_sharing.carry_losses_forward",
            Message("A132-11 carries a debit balance to the next year's account"),
        ),
        (
            sharing.ppe_years > legal.ppe_years,
            "note",
            "profit_sharing.ppe_years",
            Message("A132-16 allows over eight years only to pension funds and separate PER books"),
        ),
        (
            sharing.fdb_definition != legal.fdb_definition,
            "serious",
            "profit_sharing.fdb_definition",
            Message(
                "Art. 1(35) of Regulation 2015/35 counts bonuses alone, not what dynamic lapses "
                "and switches cost, so the gross SCR may be too low"
            ),
        ),
        (
            not investment.capitalisation_net_of_tax and assumptions.tax.corporate > 0,
            "serious",
            "investment.capitalisation_net_of_tax",
            Message("A343-3-1 moves the capitalisation reserve net of notional tax"),
        ),
        (
            investment.liquidity_reserve != usual.liquidity_reserve,
            "note",
            "investment.liquidity_reserve",
            Message("R343-5 provides for a third of the net unrealised loss each year"),
        ),
    ]
    for departs, severity, key, rule in table:
        if departs:
            yield Finding(
                "departs_from_law",
                severity,
                "{key} departs from the law: {rule}.",
                about=f"assumptions.{key}",
                key=f"assumptions.{key}",
                rule=rule,
            )
