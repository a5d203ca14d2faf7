"""What the reporting templates ask of a company's contracts and treaties."""

from collections import defaultdict

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.company.outside.treaties import PROTECTION
from perenne.company.valued.company import ValuedCompany
from perenne.company.valued.fund import ValuedFund
from perenne.fund.preparation.contracts import Cover
from perenne.fund.stress import NO_STRESS
from perenne.portfolio.contracts.life_shock import LifeShock
from perenne.solvency.reporting.templates.cells import SEGMENTS_OF_LINE, Disclosures
from perenne.solvency.valued_fund import by_segment

_NO_MORE_PREMIUMS = LifeShock(mass_lapse={(None, None): 1.0}, paid_up=True)


def disclosures(valued: ValuedCompany, phased_in: bool) -> Disclosures:
    profits = {name: _future_profits(fund) for name, fund in valued.funds.items()}
    surrenderable: defaultdict[str, float] = defaultdict(float)
    for fund in valued.funds.values():
        for segment, amount in _surrenderable(fund).items():
            surrenderable[segment] += amount
    outside, supplied = profits[valued.company.treasury], defaultdict[str, float](float)
    for segment, best_estimate in _groups_outside_the_funds(valued):
        outside[segment] = outside.get(segment, 0.0) + max(0.0, -best_estimate)
    for each in valued.company.supplied.values():
        supplied[each.terms.segment] += float(each.deflated_flows(valued.basic).sum())
    return Disclosures(profits, surrenderable, supplied, *_treaties(valued), phased_in)


def _future_profits(fund: ValuedFund) -> dict[str, float]:
    """The rise in each segment's best estimate if every contract is paid up (Art. 260(2)).

    A segment that loses on its premiums offsets no other (Art. 260(4)).
    """
    model = fund.model
    if not model.fund.book.takes_premiums:
        return {}
    paid_up = model.project(model.case(NO_STRESS, [Cover(_NO_MORE_PREMIUMS)]))
    rises = (paid_up.best_estimate - model.base.best_estimate).mean(axis=1)
    return by_segment(np.maximum(rises, 0.0))


def _groups_outside_the_funds(valued: ValuedCompany) -> list[tuple[str, float]]:
    """The segment and best estimate of each product. Without its premiums, its cover would end."""
    company = valued.company
    groups = [
        (each.terms.segment, float(each.deflated_flows(valued.basic).sum()))
        for each in company.supplied.values()
    ]
    if company.protection and valued.business:
        products = company.protection.lines["product_code"].to_numpy()
        lines = zip(("other_life", "health"), valued.business.contract_values, strict=True)
        for segment, values in lines:
            groups += [(segment, float(total)) for total in np.bincount(products, values)]
    return groups


def _surrenderable(fund: ValuedFund) -> dict[str, float]:
    """All savings can be surrendered, and some deferred annuities."""
    book = fund.model.fund.book
    annuities = book.split(fund.contract_values.by_line * book.surrenderable)[1]
    return {**fund.base.best_estimate, "annuities": float(annuities.sum())}


def _treaties(valued: ValuedCompany) -> tuple[dict[str, float], dict[str, list[Floats]]]:
    """By line: the adjustment for reinsurers' default, and the flows of the quota shares."""
    defaults: defaultdict[str, float] = defaultdict(float)
    ceded: defaultdict[str, list[Floats]] = defaultdict(list)
    for name, cession in valued.cessions().items():
        treaty = valued.company.treaties[name]
        if treaty.kind != "quota_share":
            continue
        if treaty.covers == PROTECTION and valued.business:
            flows, lines = valued.business.protection_flows, ["other_life", "health"]
        else:
            flows, lines = valued.funds[treaty.covers].cash_flows, ["life"]
        defaults[lines[0]] += cession.expected_default
        for line in lines:
            own = flows.filter(pl.col("segment").is_in(SEGMENTS_OF_LINE[line]))
            by_year = np.bincount(own["year"].to_numpy() - 1, own["net_outgo"].to_numpy())
            ceded[line].append(treaty.share * by_year.astype(np.float64))
    return defaults, ceded
