"""`stress`: the company and its market on the morning after an event."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated

import polars as pl
from msgspec.structs import replace as changed

from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.shock_rows import stress_of
from perenne.company.stress.assets import repriced
from perenne.company.stress.contracts import approximations, with_contracts_shocked
from perenne.company.stress.markets import moved, moved_symmetric_adjustment, with_spreads
from perenne.company.value import Position, value
from perenne.findings import Finding
from perenne.formats.settings import Settings, doc
from perenne.messages import Message


class Adjustments(Settings, frozen=True, kw_only=True):
    """Whether the two dampeners respond to an event. If not, the result is the prudent one."""

    symmetric_adjustment: Annotated[bool, doc("It follows the equity index (Art. 172)")] = False
    volatility_adjustment: Annotated[bool, doc("It follows the spreads of bonds")] = False


STILL = Adjustments()


def stress(
    company: Company,
    market: Market,
    shocks: pl.DataFrame,
    moving: Adjustments = STILL,
    *,
    keeps_plan: bool = False,
    before: Position | None = None,
) -> tuple[Company, Market]:
    """`shocks` are the rows of one event. `before` saves valuing the company as it stands.

    The result is what that morning's files would give. With `keeps_plan`, the weights that the
    assumptions leave to the opening holdings stay those of the eve, as in the regulatory shocks.
    """
    before = before or value(company, market)
    effects = stress_of(shocks, before.fund.model)
    fund = repriced(before.fund.model, effects, keeps_plan)
    fund = with_contracts_shocked(fund, effects, before.fund)
    solvency, after = company.solvency, moved(market, shocks, before.curves)
    if moving.symmetric_adjustment and solvency.symmetric_adjustment is not None:
        adjustment = moved_symmetric_adjustment(
            solvency.symmetric_adjustment, shocks, market.regime
        )
        solvency = changed(solvency, symmetric_adjustment=adjustment)
    if moving.volatility_adjustment and after.volatility_adjustment:
        after = with_spreads(after, shocks, before.curves)
    return before.with_its_tax(replace(company, fund=fund, solvency=solvency)), after


def stress_findings(
    events: Mapping[str, pl.DataFrame], moving: Adjustments, before: Position
) -> Iterator[Finding]:
    """Which adjustments follow these events, and what an event's company cannot hold."""
    dampeners = {
        "symmetric_adjustment": (
            "equity",
            before.company.solvency.symmetric_adjustment is not None,
        ),
        "volatility_adjustment": ("spread_widening", before.market.volatility_adjustment),
    }
    words = {
        "symmetric_adjustment": Message("The symmetric adjustment"),
        "volatility_adjustment": Message("The volatility adjustment"),
    }
    for key, (risk, applies) in dampeners.items():
        names = [name for name, rows in events.items() if applies and risk in rows["risk"]]
        if names and getattr(moving, key):
            yield Finding(
                "adjustment_moves",
                "note",
                "{adjustment} follows the whole market's move in {names}, and stays in the others.",
                about=f"moving.{key}",
                adjustment=words[key],
                names=names,
            )
        elif names:
            yield Finding(
                "adjustment_stays",
                "note",
                "{adjustment} keeps its opening value, even in {names}.",
                about=f"moving.{key}",
                adjustment=words[key],
                names=names,
            )
    yield from approximations(events, before.fund.model.fund.assumptions)
