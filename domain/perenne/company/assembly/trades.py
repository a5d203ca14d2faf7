"""`inputs.trades`, done before any study starts."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from perenne.company.assembly.funds import prefix_of
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.trade import ceded_scales, trade
from perenne.company.value import value
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.fund.assets.targets import class_weights
from perenne.fund.preparation.investment_plan import plan_faults
from perenne.messages import Message

NOTICEABLE = 0.005
"""Of a fund: how far trades may take a class from its target before the reader is told."""

PROPOSED = Finding(
    "after_proposed_trades",
    "serious",
    "These figures are those after inputs.trades, not of the actual holdings: they are not for "
    "reporting.",
    about="inputs.trades",
)
WITH_ALLOCATION = Fault(
    "study",
    Message("are done on the actual holdings, so no other allocation or portfolio goes with them"),
    column="inputs.trades",
)


def with_trades(company: Company, market: Market, inputs: Mapping[str, Dataset]) -> Company:
    """A deferred tax that is stated for the actual holdings moves with the trades."""
    if "allocation" in inputs:
        raise InputError(WITH_ALLOCATION)
    trades = inputs["trades"]
    after, deals = trade(company, trades, ceded_scales(company, inputs["assets"]))
    source = inputs["assumptions"].name
    if faults := [
        replace(
            fault, cause=Message("{cause} (after {trades})", cause=fault.cause, trades=trades.name)
        )
        for name, fund in after.funds.items()
        for fault in plan_faults(fund.holdings, fund.assumptions, source, prefix_of(name))
    ]:
        raise InputError(*faults)
    if company.solvency.deferred_tax.net_liability is not None:
        after = value(company, market).with_its_tax(after)
    findings = [PROPOSED, *_undone(company, after)]
    if not deals["cost"].sum():
        free = Finding(
            "no_dealing_cost",
            "note",
            "The trades bear no dealing cost, which flatters them.",
            about="inputs.trades",
        )
        findings.append(free)
    return replace(after, findings=(*after.findings, *findings))


def _undone(before: Company, after: Company) -> Iterator[Finding]:
    for name, fund in after.funds.items():
        target = fund.assumptions.investment.target
        old, new = class_weights(before.funds[name].holdings), class_weights(fund.holdings)
        away = [
            kind
            for kind in new
            if abs(new[kind] - target.get(kind, 0.0))
            - abs(old.get(kind, 0.0) - target.get(kind, 0.0))
            > NOTICEABLE
        ]
        if target and away:
            key = f"assumptions.{prefix_of(name)}investment.target"
            yield Finding(
                "trades_leave_the_target",
                "note",
                "The trades take {classes:and} away from {key}, to which the projection returns. "
                "Change it too if they are to last.",
                about=key,
                classes=away,
                key=key,
            )
