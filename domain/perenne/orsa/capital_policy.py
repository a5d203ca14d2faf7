"""Management's answer to the ratio at which a year opens: its dividend and recovery actions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from perenne.company.age.renewals import at_par
from perenne.company.company import Company
from perenne.fund.assets.targets import class_weights, with_investment
from perenne.fund.debts import Debt
from perenne.fund.euro_fund import EuroFund
from perenne.orsa.sales import with_volume
from perenne.orsa.settings import CapitalPolicy
from perenne.orsa.stages import Stage, Step, next_stage
from perenne.portfolio.dates import years_after

DEBT_YEARS = 10
NO_RULE = 0
_ONCE = ("subordinated_debt", "equities_sold")


def decisions(
    policy: CapitalPolicy, figures: Mapping[str, float]
) -> Iterator[tuple[str, int, float]]:
    """Each action, the recovery rule that asks for it, counted from 1, and its size."""
    ratio, own_funds, scr = (figures[name] for name in ("solvency_ratio", "own_funds", "scr"))
    if policy.floor is not None and ratio < (target := policy.target or policy.floor):
        paid = (ratio - policy.floor) / (target - policy.floor) if ratio > policy.floor else 0.0
        yield "dividend_cut", NO_RULE, 1 - paid
    if policy.ceiling is not None:
        # Never what covers the MCR, nor more than the books hold.
        kept = max(policy.ceiling * scr, figures["mcr"])
        if (excess := min(own_funds - kept, figures["book_equity"])) > 0:
            yield "special_dividend", NO_RULE, excess
    for number, rule in enumerate(policy.recovery, start=1):
        sizes = {name: getattr(rule, name) for name in ("new_business_cut", *_ONCE)}
        sizes["capital_injection"] = (rule.restore_to * scr - own_funds) if rule.restore_to else 0.0
        yield from ((name, number, x) for name, x in sizes.items() if ratio < rule.below and x > 0)


def next_managed_stage(
    stage: Stage, step: Step, found: Mapping[str, Any], policy: CapitalPolicy
) -> Stage:
    """`found` is what `solvency_at` returned for the stage. Of several injections or cuts in new
    business, the largest holds."""
    company, events, year = stage.company, step.year.events, stage.company.date.year + 1
    done = {(name, rule) for _, name, rule, _ in stage.actions if name in _ONCE}
    decided = [each for each in decisions(policy, found["metrics"]) if each[:2] not in done]
    largest = {name: (name, rule, x) for name, rule, x in sorted(decided, key=lambda d: d[2])}
    taken = [each for each in decided if each[0] in _ONCE or each == largest[each[0]]]
    for name, rule, size in taken:
        if name == "subordinated_debt":
            spread, end = (
                policy.recovery[rule - 1].debt_spread,
                years_after(company.date, DEBT_YEARS),
            )
            debt = Debt(
                kind="subordinated", book_value=size, maturity_date=end, spread=spread, tier=2
            )
            debt = at_par(debt, company.date, events.opening_curve)
            company = company.with_debt(company.treasury, f"Recovery {rule}, {year}", debt)
        elif name == "equities_sold":
            company = _with_fewer_equities(company, size)

    def size_of(name: str) -> float:
        return largest[name][2] if name in largest else 0.0

    cut = size_of("new_business_cut")
    events = replace(
        with_volume(events, 1 - cut),
        payout=1 - size_of("dividend_cut"),
        dividend=events.dividend + size_of("special_dividend") - size_of("capital_injection"),
    )
    actions = (*stage.actions, *((year, *each) for each in taken))
    managed = replace(step, year=replace(step.year, events=events), sales_cut=cut)
    return next_stage(replace(stage, company=company, actions=actions), managed)


def _with_fewer_equities(company: Company, share: float) -> Company:
    return replace(company, funds={n: _switched(f, share) for n, f in company.funds.items()})


def _switched(fund: EuroFund, share: float) -> EuroFund:
    """Its target becomes today's allocation, with this share of equities in bonds."""
    target = class_weights(fund.holdings)
    if not target.get("equity"):
        return fund
    target["bonds"] += share * target["equity"]
    target["equity"] *= 1 - share
    return with_investment(fund, method="full", target=target, corridor={}, convergence_year=None)
