"""The company's accounts for a year, from those of its funds."""

from collections.abc import Mapping
from dataclasses import replace

from perenne.company.company import Company
from perenne.fund.explanation.totals import total_accounts


def closed_accounts(
    company: Company,
    accounts: Mapping[str, Mapping[str, float]],
    cash: tuple[float, float],
    provisions: float,
    payout: float,
) -> tuple[Company, dict[str, float]]:
    """Each fund has paid tax and a dividend as if it stood alone. The treasury settles the
    difference with those of the whole company."""
    whole, rules = total_accounts([*accounts.values()]), company.funds[company.treasury].assumptions
    business, reinsurance = cash[0] - provisions, cash[1]
    taxable = whole["taxable_profit"] + business + reinsurance - company.tax_losses
    company = replace(company, tax_losses=max(0.0, -taxable))
    whole |= {"other_business_result": business, "reinsurance_result": reinsurance}
    if len(accounts) == 1 and not any(cash) and not provisions:
        return company, whole
    notional = rules.tax.corporate * sum(
        accounts[name]["capitalisation_transfer"]
        * fund.assumptions.investment.capitalisation_net_of_tax
        for name, fund in company.funds.items()
    )
    more_tax = rules.tax.corporate * max(0.0, taxable) - notional - whole["tax"]
    result = whole["net_result"] + business + reinsurance - more_tax
    profits = sum(max(0.0, year["net_result"]) for year in accounts.values())
    more_dividend = max(
        -whole["dividend"],
        payout * rules.profit_sharing.dividend_share * (max(0.0, result) - profits),
    )
    received = sum(cash) - more_tax - more_dividend
    changes = {
        "tax": more_tax,
        "dividend": more_dividend,
        "debts": provisions,
        "equity": received - provisions,
    }
    changes |= dict.fromkeys(("cash", "market_assets", "book_assets"), received)
    changes |= {"net_cash_paid": -received, "taxable_profit": business + reinsurance}
    whole |= {name: whole[name] + change for name, change in changes.items()} | {
        "net_result": result
    }
    return company.settled(received, provisions), whole
