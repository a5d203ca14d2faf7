"""The profit-sharing policies. Each sets the year's target and finances what it can of it.

They are called once the guarantees are funded, and count only while some reserve earns interest.
"""

from typing import NamedTuple

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, ratio, where
from perenne.fund.steps.accounts import Accounts
from perenne.fund.steps.inputs import Rules
from perenne.fund.steps.profit_sharing.financing import (
    give_up_margin,
    put_surplus_aside,
    realise_gains,
    release_ppe,
)


class Situation(NamedTuple):
    """What a policy may look at, besides the year's accounts."""

    last_rate: Lanes
    market_rate: Lanes
    """The rate that policyholders expect, or the year's mean reference rate."""
    ppe: Lanes
    unrealised_gains: Lanes
    margin: Lanes
    """The insurer's share of financial income, as far as a target may take it."""
    retained: Lanes
    """The part of that margin that comes from policyholders' assets, likewise."""
    years: float = 1.0
    """For which the rate is credited."""


class WealthTarget(NamedTuple):
    rate: Lanes
    lowest_rate: Lanes
    lower_threshold: Lanes
    upper_threshold: Lanes
    full_threshold: Lanes


@compiled
def wealth_target(
    wealth: Lanes,
    market_rate: Lanes,
    income: Lanes,
    guaranteed: Lanes,
    rules: Rules,
    years: float = 1.0,
) -> WealthTarget:
    """Bellmane (2022), equations 32 to 47: a plateau at the market rate between two ramps.

    Wealth is a share of the euro reserves, and the rest are yearly rates on them. What income
    lacks must be found for all the `years` of the account.
    """
    base = max(market_rate, guaranteed)
    lowest = max(guaranteed, rules.lowest_factor * min(income, base))
    highest = rules.highest_factor * max(income, base)
    cushion = years * ((highest if rules.literal_thresholds else base) - income)
    lower = max(rules.least_wealth, rules.decrease_factor * base + cushion)
    upper = max(lower, rules.increase_factor * base + cushion)
    full = max(upper, rules.increase_factor * base + years * (highest - income))
    climbed = ratio(max(0.0, wealth - rules.least_wealth), lower - rules.least_wealth)
    first_ramp = lowest + (base - lowest) * climbed
    second_ramp = highest - (highest - base) * ratio(max(0.0, full - wealth), full - upper)
    rate = where(wealth <= lower, first_ramp, where(wealth <= upper, base, second_ramp))
    return WealthTarget(max(rate, guaranteed), lowest, lower, upper, full)


@compiled
def wealth_policy(year: Accounts, now: Situation, rules: Rules) -> None:
    base = year.credited_base
    market_rate = (
        rules.last_rate_weight * now.last_rate + rules.market_rate_weight * now.market_rate
    )
    usable = rules.usable_ppe * now.ppe + rules.usable_gains * now.unrealised_gains
    year.wealth = usable * now.years / base
    target = wealth_target(
        year.wealth,
        market_rate,
        year.distributable / base,
        year.guaranteed / base,
        rules,
        now.years,
    )
    year.market_amount, year.target = market_rate * base, target.rate * base
    year.lower_threshold = target.lower_threshold
    year.upper_threshold = target.upper_threshold
    year.full_threshold = target.full_threshold
    put_surplus_aside(year)
    realise_gains(year, year.target - year.credited, rules.realisable_gains)
    release_ppe(year, year.target - year.credited, rules.usable_ppe * now.ppe)
    give_up_margin(year, target.lowest_rate * base - year.credited, now.margin)


@compiled
def original_policy(year: Accounts, now: Situation, rules: Rules) -> None:
    """Bellmane (2022), section 4: the upper bonus if income alone exceeds it, else the lower."""
    rate, base = now.market_rate, year.credited_base
    upper = max(0.0, rules.upper_margin + rules.upper_multiple * rate) * base
    lower = max(0.0, rules.lower_margin + rules.lower_multiple * rate) * base
    aims_high = year.distributable > upper
    year.market_amount = rate * base
    year.target = year.guaranteed + where(aims_high, upper, lower)
    put_surplus_aside(year)
    realise_gains(year, year.target - year.credited, 1.0)
    release_ppe(year, year.target - year.credited, now.ppe)
    give_up_margin(year, where(aims_high, 0.0, year.target - year.credited), now.margin)


@compiled
def budget_policy(year: Accounts, now: Situation, rate: float) -> None:
    """A budgeted rate is met from the PPE and then from gains, but never from the margin."""
    year.market_amount = rate * year.credited_base
    year.target = max(year.guaranteed, year.market_amount)
    put_surplus_aside(year)
    release_ppe(year, year.target - year.credited, now.ppe)
    realise_gains(year, year.target - year.credited, 1.0)


@inlined
def competitor_rate(last_rate: Lanes, market_rate: Lanes, rules: Rules) -> Lanes:
    """Dobresco (2025): close part of the gap to the market, without falling too fast."""
    gap = market_rate - last_rate
    followed = last_rate + gap * where(gap > 0.0, rules.upward_speed, rules.downward_speed)
    return max(rules.lowest_share * last_rate, followed)


@compiled
def competitor_policy(year: Accounts, now: Situation, rules: Rules) -> None:
    """The caller has set the target, which is each group's better of its clause and that rate."""
    compulsory = rules.compulsory_release * now.ppe
    unused = max(0.0, year.credited - max(year.guaranteed, year.target - compulsory))
    year.ppe_allocation = unused
    year.credited -= unused
    release_ppe(year, compulsory, now.ppe)
    release_ppe(year, year.target - year.credited, now.ppe)
    give_up_margin(year, year.target - year.credited, now.retained)
    realise_gains(year, year.target - year.credited, 1.0)
