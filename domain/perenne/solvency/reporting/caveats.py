"""What the reader of a solvency position must know: gaps, approximations and unconfirmed rules."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from perenne.formats.insurer.holdings import IS_EXEMPT
from perenne.solvency import own_funds, tree
from perenne.solvency.charges import aggregate, currency_scenarios, starting_with
from perenne.solvency.figures import Figures, Stressed, solvency_figures, valued_surplus_funds
from perenne.solvency.regime import Regime
from perenne.solvency.shocks import currency_rule
from perenne.solvency.spread import BORROWS_ABROAD

_NAMED = 3
_MATERIAL = 0.01
"""As a share of the net basic SCR."""
_CLOSE = 0.75
"""The least ratio of two net charges that a small change in markets could reverse."""

_KIND, _CATEGORY = pl.col("asset_class"), pl.col("category")
_DIRECT = ~pl.col("unit_linked") & ~pl.col("looked_through")
_FOREIGN = pl.col("currency") != "EUR"


def position_warnings(stressed: Stressed, figures: Figures) -> list[str]:
    regime = stressed.regime
    held = stressed.scenarios.exposures.filter(pl.col("market_value") > 0)
    return [
        *_breaches(figures),
        *_missing_inputs(stressed, figures, held),
        *_holdings(held),
        *_hidden_losses(stressed),
        *_close_directions(stressed, figures),
        *_outside_items(stressed, figures),
        *tree.tree_caveats(figures.scr, regime),
        *own_funds.tier_caveats(figures.available, figures.eligible, figures.scr.gross, regime),
        *regime.caveats(*_rules_relied_on(stressed, figures, held)),
    ]


def warning_kind(text: str) -> str:
    """A warning without its figures, so that the same one is known at another date."""
    return re.sub(r"-?\d[\d,.]*", "", text)


def _euros(amount: float) -> str:
    return f"{amount:,.0f} euros"


def _breaches(figures: Figures) -> Iterator[str]:
    if own_funds.is_nil(figures.scr.gross):
        yield "The SCR is zero: solvency_ratio measures own funds against the MCR instead."
    elif figures.solvency_ratio < 1:
        yield f"Own funds do not cover the SCR: the ratio is {figures.solvency_ratio:.1%}."
    if figures.mcr_ratio < 1:
        yield f"Own funds do not cover the MCR: the ratio is {figures.mcr_ratio:.1%}."


def _missing_inputs(stressed: Stressed, figures: Figures, held: pl.DataFrame) -> Iterator[str]:
    assumptions, applied = stressed.assumptions, stressed.scenarios.symmetric_adjustment
    if missing := tree.missing_risks(figures.scr):
        yield (
            f"Not calculated, and so left out of the SCR: {', '.join(missing)}. Give each charge "
            "under [solvency.charges], or 0 if there is no such business."
        )
    if "equity" in held["asset_class"] or assumptions.other_assets:
        if assumptions.symmetric_adjustment is None:
            yield (
                "solvency.symmetric_adjustment is not set: equities were shocked without it. "
                "EIOPA publishes it every month."
            )
        elif applied != assumptions.symmetric_adjustment:
            yield (
                f"The symmetric adjustment of {assumptions.symmetric_adjustment:.2%} was held at "
                f"{applied:.2%}, its bound under these rules."
            )
        elif _at_the_former_bound(applied, stressed.regime):
            yield (
                f"The symmetric adjustment of {applied:.0%} is at the bound of the 2026 rules. "
                "The wider bound of 2027 needs its value before any bound."
            )
    if assumptions.premiums is None:
        yield "solvency.premiums is not set: operational risk rests on provisions alone."
    elif assumptions.premiums and assumptions.previous_premiums is None:
        yield "solvency.previous_premiums is not set: operational risk assumes no growth."
    if assumptions.unit_linked_expenses is None and figures.volumes.unit_linked_expenses:
        yield (
            "solvency.unit_linked_expenses is not set: operational risk uses the first projected "
            f"year's, {_euros(figures.volumes.unit_linked_expenses)}."
        )
    if stressed.valued.disability_cover:
        yield "The disability shock raises inception rates; recoveries are not modelled."


def _at_the_former_bound(adjustment: float, regime: Regime) -> bool:
    former = regime.with_rules("equity", "2026").value("symmetric_adjustment_limit")
    return abs(adjustment) == former < regime.value("symmetric_adjustment_limit")


def _holdings(held: pl.DataFrame) -> Iterator[str]:
    bond, unrated = _KIND == "bond", pl.col("credit_step").is_null()
    flags = [
        (
            (pl.col("asset_type") == "fund") & _DIRECT,
            "Funds with no look-through are charged as type 2 equity",
        ),
        (
            pl.col("looked_through") & ~pl.col("unit_linked") & (_KIND != "cash"),
            "Funds looked through by asset class are taken to add no concentration risk",
        ),
        (
            bond & _FOREIGN,
            "Bonds in foreign currencies are valued and shocked on the euro curve",
        ),
        (
            BORROWS_ABROAD & _FOREIGN,
            "EEA government bonds in a currency from outside the EEA are charged as corporate",
        ),
        (
            BORROWS_ABROAD & ~_FOREIGN,
            "Non-EEA government bonds in euros are charged as corporate",
        ),
        (
            (_KIND == "cash")
            & ~pl.col("unit_linked")
            & unrated
            & (_CATEGORY != "state_guaranteed")
            & pl.col("issuer_type").is_null(),
            "Cash with no rating is taken to be at an unrated bank",
        ),
    ]
    found = held.select(test.any().alias(treatment) for test, treatment in flags).row(0)
    for (test, treatment), is_found in zip(flags, found, strict=True):
        if is_found:
            flagged = held.filter(test).sort("market_value", descending=True, maintain_order=True)
            names = flagged["holding_id"].unique(maintain_order=True).to_list()
            more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
            value = _euros(float(flagged["market_value"].sum()))
            yield f"{treatment}: {value} ({', '.join(names[:_NAMED])}{more})."


def _hidden_losses(stressed: Stressed) -> Iterator[str]:
    """Contracts are chosen one by one for their loss, but the fund's response can undo it."""
    for name, outcome in stressed.outcomes.items():
        gain = outcome.balance.net_assets - stressed.valued.base.net_assets
        if outcome.shock.rows["adverse_only"].any() and gain > _MATERIAL * stressed.bscr.net:
            yield (
                f"The {name} shock, applied to the contracts whose own provisions rise, lowers the "
                f"fund's by {_euros(gain)} once profit sharing responds. Its net charge of zero "
                "may hide losses on some of them."
            )


def _close_directions(stressed: Stressed, figures: Figures) -> Iterator[str]:
    """The market correlations change with the binding interest shock, so the SCR jumps."""
    interest = stressed.bscr.by_name()["interest"]
    other = next(part for part in interest.parts if part.name != interest.binding)
    if other.net > _CLOSE * interest.net:
        binding = starting_with(stressed.outcomes, str(interest.binding))
        rest = {name: o for name, o in stressed.outcomes.items() if o not in binding}
        bscr = aggregate(rest, stressed.assumptions.charges.given(), stressed.regime)
        ratio = solvency_figures(replace(stressed, bscr=bscr)).solvency_ratio
        yield (
            f"{interest.binding} binds narrowly: its net charge is {_euros(interest.net)}, against "
            f"{_euros(other.net)}. With {other.name} and its correlations the solvency ratio would "
            f"be {ratio:.1%}, not {figures.solvency_ratio:.1%}."
        )


def _outside_items(stressed: Stressed, figures: Figures) -> Iterator[str]:
    assumptions = stressed.assumptions
    sensitive = ("reinsurance", "derivative", "mortgage", "defaulted_loan")
    fixed = [abs(party.value) for party in assumptions.counterparties if party.kind in sensitive]
    if fixed:
        yield (
            "Reinsurance, derivatives and loans given as counterparties keep their value in the "
            f"interest and life shocks, and bring no relief: {_euros(sum(fixed))}."
        )
    if any(assumptions.charges.given().values()):
        yield (
            "Health and non-life charges do not enter the calculated risk margin, and the MCR's "
            "absolute floor is that of a life insurer. Give their provisions under "
            "[solvency.non_life], and override mcr_absolute_floor for a composite."
        )
    unrecognised = figures.deferred_tax - figures.calculated_tax
    if assumptions.deferred_tax.net_liability is None and unrecognised >= 1:
        yield (
            f"A deferred tax asset of {_euros(unrecognised)} is not recognised. Set "
            "solvency.deferred_tax.recoverable_asset if future profits justify it."
        )
    surplus = assumptions.surplus_funds
    ppe = sum(stressed.valued.books.ppe_vintages)
    if surplus.method != "none" and (surplus.admissible or 0.0) > ppe:
        yield f"solvency.surplus_funds.admissible was held at the book PPE, {_euros(ppe)}."
    if valued_surplus_funds(stressed, surplus.method) > figures.surplus_funds:
        yield (
            "Surplus funds were held at the value of future discretionary benefits, "
            f"{_euros(figures.surplus_funds)}."
        )


def _rules_relied_on(stressed: Stressed, figures: Figures, held: pl.DataFrame) -> Iterator[str]:
    regime, assumptions, scenarios = stressed.regime, stressed.assumptions, stressed.scenarios
    charged = [name for name in scenarios.names if name.excess(scenarios.concentration_base)]
    in_excess = pl.col("exposure_id").is_in([key for name in charged for key in name.exposure_ids])
    by_rating = _KIND.is_in(["bond", "cash"]) & ~IS_EXEMPT & (_CATEGORY != "state_guaranteed")
    lettered = pl.col("credit_step").is_not_null() & pl.col("rating").str.contains("[A-Za-z/]")
    surplus, tax = assumptions.surplus_funds, assumptions.deferred_tax
    absorbed = -figures.scr.by_name()["adj_dt"].gross
    relied_on = {
        "rating_scale": len(held.filter(lettered & (by_rating | in_excess))),
        "long_term_equity_conditions": held["category"].str.starts_with("long_term").any(),
        "spread_keeps_volatility_adjustment": stressed.curves.volatility_adjustment
        and len(stressed.outcomes["spread"].shock.rows),
        "surplus_funds_admissible": figures.surplus_funds and surplus.admissible is None,
        "surplus_funds_flat_share": figures.surplus_funds and surplus.method == "flat",
        "surplus_funds_delay": figures.surplus_funds and surplus.method == "cash_flow",
        "deferred_tax_demonstration": tax.demonstrated_asset
        and absorbed > max(0.0, figures.deferred_tax),
        "usual_tax_rate": stressed.valued.tax_rate == regime.value("usual_tax_rate")
        and (absorbed or figures.deferred_tax),
        "mcr_absolute_floor": figures.mcr.absolute_floor > figures.mcr.combined,
    }
    yield from (rule for rule, relied in relied_on.items() if relied)
    yield from (currency_rule(name, regime) for name in currency_scenarios(stressed.outcomes))
    yield from (rule for name in charged for rule in name.rules)
    yield from (rule for claim in scenarios.claims for rule in claim.rules)
