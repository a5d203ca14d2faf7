"""Profit sharing: income, guarantees, the policy, the PPE and the legal minimum."""

import math

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, anywhere, in_every_lane, ratio, where
from perenne.compiled.records import Records, items
from perenne.fund.steps.assets.holdings import (
    measure_available,
    realise_for_policyholders,
    shared_gains,
)
from perenne.fund.steps.inputs import (
    ANNUITIES,
    COMPETITOR,
    EURO_SAVINGS,
    GUARANTEES_ONLY,
    ORIGINAL,
    WEALTH,
    Calendar,
    Rules,
)
from perenne.fund.steps.profit_sharing.financing import fund_guarantees
from perenne.fund.steps.profit_sharing.policies import (
    Situation,
    budget_policy,
    competitor_policy,
    competitor_rate,
    original_policy,
    wealth_policy,
)
from perenne.fund.steps.profit_sharing.spreading import (
    common_rate,
    cost_at,
    set_gaps,
    set_rates,
)
from perenne.fund.steps.reserves import age_vintages, pass_through, release_oldest, total_ppe
from perenne.fund.steps.state import Fund

SMALLEST_BASE = 0.005
"""Euros of reserve below which nobody is left to credit: what remains is rounding."""


@inlined
def per_euro(amount: Lanes, reserves: Lanes) -> Lanes:
    """Zero if nobody is left."""
    return amount / where(reserves > SMALLEST_BASE, reserves, math.inf)


@inlined
def policyholders_share(provisions: Lanes, own_funds: Lanes) -> Lanes:
    """Of the assets, and so of their income."""
    share = ratio(provisions, provisions + max(0.0, own_funds))
    return where(provisions > SMALLEST_BASE, share, 0.0)


@inlined
def measure_policyholders_share(fund: Fund, flows: Records, other_funding: float) -> None:
    """A132-14: the year's mean technical provisions, over all the investments at book value.

    Those that repos fund are left out, as their income is net of the repos' interest. A PRE is
    among those provisions, but gives no share in a fund that owes nothing to any policyholder.
    """
    sheet, reserves = fund.sheet, flows[EURO_SAVINGS].exposure + flows[ANNUITIES].exposure
    owed = reserves + total_ppe(sheet.ppe)
    provisions = owed + where(owed > SMALLEST_BASE, sheet.liquidity_reserve, 0.0)
    own_funds = sheet.equity + sheet.capitalisation_reserve + other_funding
    fund.year.policyholders_share = policyholders_share(provisions, own_funds)


@inlined
def income_to_share(fund: Fund, provisions: Lanes) -> Lanes:
    """What a ruined fund's overdraft earns at negative rates comes from nobody's assets."""
    sheet, year = fund.sheet, fund.year
    assets = provisions + sheet.equity + sheet.capitalisation_reserve + sheet.liquidity_reserve
    return year.financial_income - where(
        assets + sheet.debts < 0.0, max(0.0, year.cash_interest), 0.0
    )


@inlined
def legal_minimum(financial_part: Lanes, technical: Lanes, premiums: Lanes, rules: Rules) -> Lanes:
    """A132-11: the financial part, and the technical result but the insurer's share of it."""
    kept = max((1.0 - rules.technical_share) * technical, rules.premium_allowance * premiums)
    return financial_part + technical - min(kept, max(0.0, technical))


@inlined
def set_least_rates(
    fund_yield: Lanes, fund: Fund, rules: Rules, promises: Records, pools: Records
) -> Lanes:
    """Each pool is owed its guarantee or, if it has such a clause, its share of the yield.

    Returns what the clauses ask beyond the legal share, which comes out of the insurer's margin.
    """
    owed = beyond = in_every_lane(0.0)
    for number in range(len(promises)):
        promise, pool = promises[number], pools[number]
        least = pool.guaranteed_rate
        if promise.profit_share > 0.0:
            legal = max(least, rules.financial_share * fund_yield - promise.fee)
            least = max(least, promise.profit_share * fund_yield - promise.fee)
            beyond += max(0.0, least - legal) * pool.base
        pool.least_rate = least
        owed += least * pool.base
    fund.year.guaranteed = fund.year.credited = owed
    return beyond


@inlined
def apply_policy(
    fund: Fund,
    now: Situation,
    margin: Lanes,
    calendar: Calendar,
    rules: Rules,
    pots: Records,
    pools: Records,
) -> None:
    """Fund the guarantees, then set a target and finance it. Where nobody is left, do nothing.

    `margin` is what the guarantees take from the insurer before any gain is realised.
    """
    year, saved = items(fund.year), items(fund.saved_year)
    nobody_left = fund.year.credited_base <= SMALLEST_BASE
    if anywhere(nobody_left):
        for item in range(len(year)):
            saved[item] = year[item]
    measure_available(fund, pots)
    fund_guarantees(fund.year, margin)
    if calendar.has_budget:
        budget_policy(fund.year, now, calendar.budget)
    elif rules.policy == WEALTH:
        wealth_policy(fund.year, now, rules)
    elif rules.policy == ORIGINAL:
        original_policy(fund.year, now, rules)
    else:
        rate = competitor_rate(now.last_rate, fund.year.expected_rate, rules)
        fund.year.market_amount = fund.year.expected_rate * fund.year.credited_base
        fund.year.target = cost_at(rate, pools)[0]
        competitor_policy(fund.year, now, rules)
    if anywhere(nobody_left):
        for item in range(len(year)):
            year[item] = where(nobody_left, saved[item], year[item])
    realise_for_policyholders(fund, pots)


@inlined
def move_ppe(fund: Fund, rules: Rules, owed: Lanes, years: float) -> None:
    """Apply the policy's movements, the age limit, the legal minimum and the cap, in that order."""
    year, vintages = fund.year, fund.sheet.ppe
    has_policyholders = year.credited_base > SMALLEST_BASE
    if rules.ppe_refresh:
        refreshed = max(0.0, year.credited - year.guaranteed - year.ppe_release)
        year.ppe_allocation += refreshed
        year.ppe_release += refreshed
    year.legal_top_up = max(0.0, owed - year.credited - year.ppe_allocation + year.ppe_release)
    year.ppe_forced_release = pass_through(
        vintages, year.ppe_allocation, year.ppe_release, rules.ppe_years, has_policyholders
    )
    vintages[0] += year.legal_top_up
    cap = rules.ppe_cap / years * year.credited_base
    excess = where(has_policyholders, total_ppe(vintages) - cap, 0.0)
    if anywhere(excess > 0.0):
        year.ppe_cap_release = release_oldest(vintages, excess)
    age_vintages(vintages, rules.ppe_years)


@inlined
def spread_credit(fund: Fund, calendar: Calendar, rules: Rules, pools: Records) -> None:
    sheet, year, base = fund.sheet, fund.year, fund.year.credited_base
    has_policyholders = base > SMALLEST_BASE
    year.credited += year.ppe_forced_release
    extra = per_euro(year.ppe_cap_release, base)
    if rules.policy == COMPETITOR and not calendar.has_budget:
        rate = competitor_rate(sheet.last_credited_rate, year.expected_rate, rules)
        wanted, raised = year.target - year.guaranteed, year.credited - year.guaranteed
        reached = min(1.0, ratio(raised, wanted))
        extra += per_euro(raised - reached * wanted, base)
    else:
        rate, reached = common_rate(year.credited, base, pools), in_every_lane(1.0)
    set_rates(rate, where(has_policyholders, reached, 0.0), extra, pools)
    year.credited += year.ppe_cap_release
    year.credited_rate = per_euro(year.credited, base)
    sheet.last_credited_rate = where(
        has_policyholders, year.credited_rate, sheet.last_credited_rate
    )


@compiled
def share_profits(
    fund: Fund,
    mean_reference_rate: Lanes,
    calendar: Calendar,
    rules: Rules,
    pots: Records,
    promises: Records,
    pools: Records,
) -> None:
    """Set each group's credited rate, net of its fee."""
    sheet, year = fund.sheet, fund.year
    ppe = total_ppe(sheet.ppe)
    income, share = income_to_share(fund, year.opening_reserves + ppe), year.policyholders_share
    already_paid = year.euro_fees + year.exit_interest
    year.distributable = rules.financial_share * share * income - already_paid
    fund_yield = per_euro(share * income - year.exit_interest - year.exit_fees, year.credited_base)
    promised_margin = set_least_rates(fund_yield, fund, rules, promises, pools)
    if rules.policy == GUARANTEES_ONLY:
        nothing = in_every_lane(0.0)
        set_rates(nothing, nothing, nothing, pools)
        return
    if rules.has_deductions:
        set_gaps(year.credited_base, promises, pools)

    retained = income * (1.0 - rules.financial_share) * share
    now = Situation(
        sheet.last_credited_rate,
        year.expected_rate if rules.aims_at_expected_rate else mean_reference_rate,
        ppe,
        shared_gains(fund, pots),
        rules.margin_limit * income * (1.0 - rules.financial_share * share),
        rules.margin_limit * retained,
        calendar.account_years,
    )
    margin = retained if rules.policy == COMPETITOR else promised_margin
    apply_policy(fund, now, margin, calendar, rules, pots, pools)

    realised = year.realised_gains - year.realised_losses
    financial_part = rules.financial_share * (share * income + realised) - year.euro_fees
    owed = legal_minimum(financial_part, year.technical_result, year.premiums, rules)
    year.legal_minimum = owed - sheet.legal_deficit
    # The legal account is drawn up before the fees are taken from what it gives.
    debit = max(0.0, -(year.legal_minimum + year.euro_fees))
    sheet.legal_deficit = debit if rules.carry_losses_forward else 0.0
    move_ppe(fund, rules, year.legal_minimum - year.exit_interest, calendar.account_years)
    spread_credit(fund, calendar, rules, pools)
