"""The year of the business outside the funds, and of the treaties."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from perenne.company.company import Company
from perenne.company.outside.protection import a_year_on
from perenne.company.outside.supplied import Supplied
from perenne.company.outside.treaties import PROTECTION, Treaty
from perenne.company.valued.reinsurance import reinsurers_part
from perenne.fund.roll_forward.year import RealWorldYear


def outside_aged(
    company: Company,
    opening: Company,
    events: RealWorldYear,
    renewed: Collection[str],
    accounts: Mapping[str, Mapping[str, float]],
) -> tuple[Company, tuple[float, float]]:
    """Other business and treaties a year on, and the cash that each of the two has brought."""
    protection, outgo, ceded = company.protection, 0.0, 0.0
    supplied: dict[str, Supplied] = {}
    if protection:
        protection, outgo = a_year_on(protection, events.inflation, events.mortality, renewed)
    for treaty in company.treaties.values():
        if treaty.kind == "mass_lapse":
            ceded += treaty.premium * min(1.0, treaty.years(opening.date))
        elif treaty.covers == PROTECTION:
            ceded -= treaty.share * outgo
        else:
            ceded += _owed_to_reinsurer(treaty, opening, company, accounts[treaty.covers])
    for name, business in company.supplied.items():
        later = business.renewed if name in renewed else business.a_year_on
        left, paid = later(events.closing_curve)
        supplied |= {name: left} if left else {}
        outgo += paid
    treaties = {
        name: treaty
        for name, treaty in company.treaties.items()
        if (treaty.end_date is None or treaty.end_date > company.date)
        and (protection or treaty.covers != PROTECTION)
    }
    return replace(company, protection=protection, supplied=supplied, treaties=treaties), (
        -outgo,
        -ceded,
    )


def _owed_to_reinsurer(
    treaty: Treaty, opening: Company, closing: Company, year: Mapping[str, float]
) -> float:
    """Its share of the result. Its part of the holdings also changes hands, at market value."""
    before, after = opening.funds[treaty.covers], closing.funds[treaty.covers]
    result = treaty.share * _result_on_provisions(year)
    if treaty.covers == closing.treasury:
        after = replace(after, books=replace(after.books, assets=after.books.assets - result))
    gains = float((after.holdings["market_value"] - after.holdings["book_value"]).sum())
    return result + (reinsurers_part(treaty, before) - reinsurers_part(treaty, after)) * gains


def _result_on_provisions(year: Mapping[str, float]) -> float:
    """Before tax: what the euro business and the assets behind its provisions have earned. That
    includes their part of what went to the capitalisation reserve and the PRE, which the insurer
    keeps."""
    share = year["policyholders_share"]
    own = (1 - share) * year["financial_income"] + year["shareholders_gains"]
    own -= share * (year["capitalisation_transfer"] + year["liquidity_charge"])
    return (
        year["net_result"] + year["tax"] + year["debt_interest"] - year["unit_linked_result"] - own
    )
