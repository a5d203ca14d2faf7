"""Where the calculation itself departs from the law, for a company that is concerned."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from perenne.company.valued.company import ValuedCompany
from perenne.findings import Finding
from perenne.portfolio.contracts.products import by_product
from perenne.portfolio.contracts.terms import held
from perenne.solvency.capital import Figures
from perenne.solvency.reporting.caveats import severity_of
from perenne.solvency.stressed import Stressed

col = pl.col
DEEP_LOSS = 0.2
"""Of cost: the usual threshold of a lasting impairment."""
THIN_YIELD = 0.8
"""The share of the yield that guarantees may take before a PAF is usually due."""
_AT_COST = ("equity", "property", "infrastructure", "fund")


def departures(valued: ValuedCompany, stressed: Stressed, figures: Figures) -> Iterator[Finding]:
    yield from _options_not_shocked(valued, stressed, figures)
    yield from _ring_fenced_units(stressed, figures)
    yield from _pension_plans(valued)
    yield from _provisions_not_booked(valued)


def _options_not_shocked(
    valued: ValuedCompany, stressed: Stressed, figures: Figures
) -> Iterator[Finding]:
    """Art. 142(4). The charges are taken to grow as the exits that they reach."""
    withdrawals = premiums = 0.0
    for fund in (each.model.fund for each in valued.funds.values()):
        lines, products = fund.lines, fund.assumptions.products
        if held(lines, ["withdrawal"]):
            withdrawals += float(lines["withdrawal"].sum())
        if any(p.is_annuity and p.paid_up_rate and p.premium_years for p in products.values()):
            stops = by_product(products, "paid_up_rate", lines) * lines["is_annuity"].to_numpy()
            stops *= by_product(products, "premium_years", lines) > 0
            premiums += float(
                (lines["premium"] + lines["additional_premium"]).filter(stops > 0).sum()
            )
    if withdrawals:
        charges = stressed.bscr.by_name()
        gradual = max(charges[name].net for name in ("lapse_up", "lapse_down"))
        shocked = float(valued.cash_flows.filter(year=1)["surrenders"].sum()) - withdrawals
        at_stake = gradual * (1 + withdrawals / shocked) if shocked > 0 else gradual + withdrawals
        yield Finding(
            "withdrawals_not_shocked",
            severity_of(at_stake - charges["lapse"].net, figures),
            "The rise and the fall in lapses leave alone fixed withdrawals of {amount:euros} a "
            "year, although Art. 142(4) covers them. Give them as a rate of partial_surrender to "
            "have them shocked.",
            about="inputs.policies",
            amount=withdrawals,
        )
    if premiums:
        yield Finding(
            "paid_up_annuities_not_shocked",
            "note",
            "The rise and the fall in lapses leave alone the paid_up_rate of deferred annuities, "
            "although Art. 142(4) covers it. Their premiums are {amount:euros} a year.",
            about="assumptions.products",
            amount=premiums,
        )


def _ring_fenced_units(stressed: Stressed, figures: Figures) -> Iterator[Finding]:
    """Guideline 8 on ring-fenced funds has future transfers for business with profits alone."""
    at_stake = 0.0
    for name in stressed.valued.structure.ring_fenced:
        fund, part = stressed.parts[name], figures.parts[name]
        profit = fund.valued.books.reserves["unit_linked"] - fund.base.best_estimate["unit_linked"]
        worth = fund.base.net_assets + part.surplus_funds - part.share * figures.run_off.risk_margin
        restricted = min(worth, part.restricted_own_funds + profit)
        at_stake += max(
            0.0, replace(part, restricted_own_funds=restricted).deduction - part.deduction
        )
    if at_stake >= 1:
        yield Finding(
            "ring_fenced_unit_profit_not_restricted",
            severity_of(at_stake, figures),
            "Future profit on the units of ring-fenced funds is taken to pass freely to "
            "shareholders. If it cannot, own funds are too high by about {amount:euros} (Art. 80).",
            about="assumptions.euro_funds",
            amount=at_stake,
        )


def _pension_plans(valued: ValuedCompany) -> Iterator[Finding]:
    funds = {name: valued.company.funds[name] for name in valued.company.ring_fenced}
    if names := [
        name
        for name, fund in funds.items()
        if fund.assumptions.profit_sharing.financial_share < 1 and fund.lines["is_annuity"].any()
    ]:
        yield Finding(
            "perp_account_not_built_in",
            "note",
            "These ring-fenced funds hold annuities and keep part of their investment income: "
            "{names}. For a PERP, A132-11 credits all of it: set that fund's "
            "profit_sharing.financial_share to 1.",
            about="assumptions.euro_funds",
            names=names,
        )


def _provisions_not_booked(valued: ValuedCompany) -> Iterator[Finding]:
    """R343-3 and R343-10. They would move the profit that is shared, and so the bonuses."""
    loss, thin = 0.0, []
    is_deep = col("market_value") < (1 - DEEP_LOSS) * col("book_value")
    for name, each in valued.funds.items():
        fund, accounts = each.model.fund, each.model.base.explained.accounts
        if not fund.has_contracts:
            continue
        if fund.assumptions.investment.impairment_threshold is None:
            gap = (col("book_value") - col("market_value")).filter(
                is_deep & col("asset_type").is_in(_AT_COST)
            )
            loss += float(fund.holdings.select(gap.sum()).item())
        earned = (accounts["policyholders_share"][0] * accounts["financial_income"][0]).mean()
        if accounts["guaranteed"][0].mean() > max(0.0, THIN_YIELD * earned):
            thin.append(name)
    if loss:
        yield Finding(
            "deep_losses_not_impaired",
            "note",
            "Holdings at cost that are over {threshold:.0%} below it have lost {amount:euros}, and "
            "are never impaired. Set assumptions.investment.impairment_threshold to provide for a "
            "loss that lasts (R343-10).",
            about="assumptions.investment.impairment_threshold",
            threshold=DEEP_LOSS,
            amount=loss,
        )
    if thin:
        yield Finding(
            "financial_risk_provision_not_booked",
            "note",
            "Guaranteed interest takes over {share:.0%} of the coming year's investment income in "
            "{names}. A provision for financial risks (PAF, R343-3) may be due, and none is "
            "projected: it would delay profits and bonuses.",
            about="inputs.policies",
            share=THIN_YIELD,
            names=thin,
        )
