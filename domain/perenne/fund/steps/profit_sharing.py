"""One scenario's profit sharing: income, guarantees, the policy, the PPE and the legal minimum."""

from perenne.compiled import Records, compiled, inlined
from perenne.fund.steps.financing import fund_guarantees
from perenne.fund.steps.holdings import (
    measure_available,
    realise_for_policyholders,
    unrealised_gains,
)
from perenne.fund.steps.inputs import (
    COMPETITOR,
    GUARANTEES_ONLY,
    ORIGINAL,
    WEALTH,
    Plan,
    Rules,
)
from perenne.fund.steps.policies import (
    Situation,
    competitor_policy,
    competitor_rate,
    original_policy,
    wealth_policy,
)
from perenne.fund.steps.reserves import age_vintages, pass_through, release_oldest, total_ppe
from perenne.fund.steps.spreading import common_rate, cost_at, set_rates
from perenne.fund.steps.state import Fund

SMALLEST_BASE = 0.005
"""Euros of reserve below which nobody is left to credit: what remains is rounding."""


@inlined
def policyholders_share(provisions: float, own_funds: float) -> float:
    """Of the assets, and so of their income."""
    return provisions / (provisions + max(0.0, own_funds)) if provisions > SMALLEST_BASE else 0.0


@inlined
def legal_minimum(financial_part: float, technical: float, premiums: float, rules: Rules) -> float:
    """A132-11: the financial part, and the technical result but the insurer's share of it."""
    kept = max((1.0 - rules.technical_share) * technical, rules.premium_allowance * premiums)
    return financial_part + technical - min(kept, max(0.0, technical))


@compiled
def set_least_rates(
    fund_yield: float, fund: Fund, rules: Rules, promises: Records, pools: Records
) -> float:
    """Each pool is owed its guarantee or, if it has such a clause, its share of the yield.

    Returns what the clauses ask beyond the legal share, which comes out of the insurer's margin.
    """
    beyond = 0.0
    for number in range(len(promises)):
        promise, pool = promises[number], pools[number]
        least, base = promise.guaranteed_rate, pool.base[fund.lane]
        if promise.profit_share > 0.0:
            legal = max(least, rules.financial_share * fund_yield - promise.fee)
            least = max(least, promise.profit_share * fund_yield - promise.fee)
            beyond += max(0.0, least - legal) * base
        pool.least_rate[fund.lane] = least
        fund.year.guaranteed += least * base
    return beyond


@compiled
def move_ppe(fund: Fund, rules: Rules, owed: float) -> None:
    """Apply the policy's movements, the age limit, the legal minimum and the cap, in that order."""
    year, vintages = fund.year, fund.sheet.ppe
    if rules.ppe_refresh:
        refreshed = max(0.0, year.credited - year.guaranteed - year.ppe_release)
        year.ppe_allocation += refreshed
        year.ppe_release += refreshed
    year.legal_top_up = max(0.0, owed - year.credited - year.ppe_allocation + year.ppe_release)
    if year.credited_base > SMALLEST_BASE:
        forced = pass_through(vintages, year.ppe_allocation, year.ppe_release, rules.ppe_years)
        vintages[0] += year.legal_top_up
        excess = total_ppe(vintages) - rules.ppe_cap * year.credited_base
        year.ppe_forced_release = forced
        year.ppe_cap_release = release_oldest(vintages, excess) if excess > 0.0 else 0.0
    else:
        vintages[0] += year.legal_top_up
    age_vintages(vintages, rules.ppe_years)


@compiled
def spread_credit(fund: Fund, target_rate: float, rules: Rules, pools: Records) -> None:
    year, base = fund.year, fund.year.credited_base
    year.credited += year.ppe_forced_release
    extra = year.ppe_cap_release / base
    if rules.policy == COMPETITOR:
        wanted, raised = year.target - year.guaranteed, year.credited - year.guaranteed
        reached = min(1.0, raised / wanted) if wanted > 0.0 else 0.0
        set_rates(
            target_rate, reached, extra + (raised - reached * wanted) / base, pools, fund.lane
        )
    else:
        set_rates(common_rate(year.credited, base, pools, fund.lane), 1.0, extra, pools, fund.lane)
    year.credited += year.ppe_cap_release
    year.credited_rate = fund.sheet.last_credited_rate = year.credited / base


@compiled
def share_profits(
    fund: Fund,
    mean_reference_rate: float,
    rules: Rules,
    plan: Plan,
    promises: Records,
    pools: Records,
) -> None:
    """Set each group's credited rate, net of its fee."""
    sheet, year = fund.sheet, fund.year
    ppe, base, income = total_ppe(sheet.ppe), year.credited_base, year.financial_income
    provisions = year.opening_reserves + ppe
    legal_share = share = policyholders_share(provisions, sheet.equity)
    if rules.policy == COMPETITOR:
        share = policyholders_share(provisions, sheet.equity + sheet.capitalisation_reserve)
    already_paid = year.euro_fees + year.exit_interest
    year.distributable = rules.financial_share * share * income - already_paid
    has_policyholders = base > SMALLEST_BASE
    fund_yield = (share * income - year.exit_interest) / base if has_policyholders else 0.0
    promised_margin = set_least_rates(fund_yield, fund, rules, promises, pools)
    if rules.policy == GUARANTEES_ONLY or not has_policyholders:
        year.credited = year.guaranteed
        set_rates(0.0, 0.0, 0.0, pools, fund.lane)
        if rules.policy == GUARANTEES_ONLY:
            return

    target_rate = 0.0
    if has_policyholders:
        now = Situation(
            sheet.last_credited_rate,
            mean_reference_rate,
            ppe,
            unrealised_gains(fund),
            income * (1.0 - rules.financial_share * share),
            income * (1.0 - rules.financial_share) * share,
        )
        measure_available(fund, plan)
        fund_guarantees(year, now.retained if rules.policy == COMPETITOR else promised_margin)
        if rules.policy == WEALTH:
            wealth_policy(year, now, rules)
        elif rules.policy == ORIGINAL:
            original_policy(year, now, rules)
        else:
            target_rate = competitor_rate(now.last_rate, year.reference_rate, rules)
            year.market_amount = year.reference_rate * base
            year.target = cost_at(target_rate, pools, fund.lane)[0]
            competitor_policy(year, now, rules)
        realise_for_policyholders(fund, plan)

    realised = year.realised_gains - year.realised_losses
    financial_part = rules.financial_share * legal_share * income - year.euro_fees + realised
    owed = legal_minimum(financial_part, year.technical_result, year.premiums, rules)
    owed -= sheet.legal_deficit
    sheet.legal_deficit = max(0.0, -owed) if rules.carry_losses_forward else 0.0
    year.legal_minimum = owed
    move_ppe(fund, rules, owed - year.exit_interest)
    if has_policyholders:
        spread_credit(fund, target_rate, rules, pools)
