"""`stress`: the company and its market on the morning after an event."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated

import polars as pl
from msgspec.structs import replace as changed

from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.outside.protection import after_event
from perenne.company.shock_rows import on_contracts, stress_of
from perenne.company.stress.assets import repriced
from perenne.company.stress.contracts import with_contracts_shocked
from perenne.company.stress.laws import approximations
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
    valued, funds = before.valued, {}
    for name, fund in valued.funds.items():
        effects = stress_of(valued.rows_for(name, shocks), fund.model)
        funds[name] = with_contracts_shocked(
            repriced(fund.model, effects, keeps_plan), effects, fund
        )
    stressed = _outside_the_funds(replace(company, funds=funds), shocks, before)
    solvency, after = company.solvency, moved(market, shocks, before.curves)
    if moving.symmetric_adjustment and solvency.symmetric_adjustment is not None:
        adjustment = moved_symmetric_adjustment(
            solvency.symmetric_adjustment, shocks, market.regime
        )
        solvency = changed(solvency, symmetric_adjustment=adjustment)
    if moving.volatility_adjustment and after.volatility_adjustment:
        after = with_spreads(after, shocks, before.curves)
    return before.with_its_tax(replace(stressed, solvency=solvency)), after


def _outside_the_funds(company: Company, shocks: pl.DataFrame, before: Position) -> Company:
    """Other business takes the event too. A mass-lapse cover that pays is then used up."""
    valued, effects, after = before.valued, on_contracts(shocks), company
    if valued.business:
        book, regime = valued.business.book, before.market.regime
        after = replace(
            company,
            protection=after_event(book, valued.scenarios.curve, effects) if book else None,
            supplied={name: each.after(effects, regime) for name, each in company.supplied.items()},
        )
    recovered = {}
    if "mass_lapse" in shocks["risk"] and company.treaties:
        now, then = valued.cessions(), valued.cessions(shocks)
        covers = (name for name, treaty in company.treaties.items() if treaty.kind == "mass_lapse")
        recovered = {
            n: paid for n in covers if (paid := float((then[n].net - now[n].net)[0].mean())) > 0
        }
    after = replace(
        after, treaties={n: t for n, t in company.treaties.items() if n not in recovered}
    )
    return after.settled(sum(recovered.values()), after.other_provisions - company.other_provisions)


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
    yield from approximations(events, before.company.main_fund.assumptions)
