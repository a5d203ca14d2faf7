"""What the reader of a solvency position must know: gaps, approximations and unconfirmed rules."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from perenne.findings import Finding, Severity
from perenne.formats.insurer.assets.holding_columns import SECURITISATIONS
from perenne.messages import Message, first_few
from perenne.solvency import own_funds
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.capital import Figures, solvency_figures, valued_surplus_funds
from perenne.solvency.risks import tree
from perenne.solvency.risks.charges import aggregate, starting_with
from perenne.solvency.risks.spread import BORROWS_ABROAD, securitisation_rule
from perenne.solvency.rules.regime import Regime
from perenne.solvency.stressed import Stressed

_NAMED = 3
_MATERIAL = 0.01
"""As a share of the net basic SCR."""
_SERIOUS = 0.02
"""As a share of the SCR: an amount of own funds worth two points of the ratio."""
_MOST_GROUPED = 0.2
"""The share of assets on which Art. 84(3) allows a look-through by groupings."""
_CLOSE = 0.75
"""The least ratio of two net charges that a small change in markets could reverse."""
_MOST_PARTICIPATIONS = 0.1
"""Of unrestricted tier 1: what Art. 68 lets an insurer hold in banks with no deduction."""
_FIRST_YEAR = 2023
"""Before it, some parameters were not yet those of the 2026 rules."""

_KIND, _CATEGORY = pl.col("asset_class"), pl.col("category")
_DIRECT = ~pl.col("unit_linked") & ~pl.col("looked_through")
_GROUPED = ~pl.col("unit_linked") & pl.col("looked_through")
_FOREIGN = pl.col("currency") != "EUR"

UNTESTED_TAX_ASSET = Finding(
    "tax_asset_not_tested",
    "note",
    "The demonstrated deferred tax asset is taken to respect the limits of Art. 207 on new "
    "business and returns, which Perenne does not test; lower it otherwise.",
)


def position_warnings(stressed: Stressed, figures: Figures) -> list[str]:
    held = stressed.scenarios.exposures.filter(pl.col("market_value") > 0)
    return [
        *_coverage(figures),
        *_missing_inputs(stressed, figures),
        *_symmetric_adjustment(stressed, figures, held),
        *_holdings(held),
        *_groupings(figures, held),
        *_hidden_losses(stressed, figures),
        *_close_directions(stressed, figures),
        *_outside_items(stressed.assumptions),
        *_own_fund_items(figures, held),
        *_tax_and_surplus_funds(stressed, figures),
        *_earlier_rules(stressed.regime),
        *stressed.regime.departures(),
        *_parameters_relied_on(stressed, figures),
    ]


def _is_material(amount: float, figures: Figures) -> bool:
    return amount > _SERIOUS * figures.scr.gross


def severity_of(at_stake: float, figures: Figures) -> Severity:
    return "serious" if _is_material(at_stake, figures) else "note"


def _coverage(figures: Figures) -> Iterator[Finding]:
    nil = own_funds.is_nil(figures.scr.gross)
    yield from own_funds.breaches(None if nil else figures.solvency_ratio, figures.mcr_ratio)
    if nil:
        yield Finding(
            "scr_is_zero",
            "serious",
            "The SCR is zero: solvency_ratio measures own funds against the MCR instead.",
        )


def _missing_inputs(stressed: Stressed, figures: Figures) -> Iterator[Finding]:
    assumptions = stressed.assumptions
    if missing := tree.missing_risks(figures.scr):
        yield Finding(
            "risks_left_out",
            "note",
            "Not calculated, and so left out of the SCR: {risks}. Give each charge "
            "under [solvency.charges], or 0 if there is no such business.",
            about="assumptions.solvency.charges",
            risks=missing,
        )
    if assumptions.premiums is None:
        yield Finding(
            "premiums_missing",
            "note",
            "solvency.premiums is not set: operational risk rests on provisions alone.",
            about="assumptions.solvency.premiums",
        )
    elif assumptions.premiums and assumptions.previous_premiums is None:
        yield Finding(
            "previous_premiums_missing",
            "note",
            "solvency.previous_premiums is not set: operational risk assumes no growth.",
            about="assumptions.solvency.previous_premiums",
        )
    if assumptions.unit_linked_expenses is None and figures.volumes.unit_linked_expenses:
        yield Finding(
            "unit_linked_expenses_missing",
            "note",
            "solvency.unit_linked_expenses is not set: operational risk uses the first projected "
            "year's, {amount:euros}.",
            about="assumptions.solvency.unit_linked_expenses",
            amount=figures.volumes.unit_linked_expenses,
        )
    if stressed.valued.disability_cover:
        yield Finding(
            "disability_recoveries_not_modelled",
            "note",
            "The disability shock raises inception rates; recoveries are not modelled.",
        )


def _symmetric_adjustment(
    stressed: Stressed, figures: Figures, held: pl.DataFrame
) -> Iterator[Finding]:
    if "equity" not in held["asset_class"] and not stressed.assumptions.other_assets:
        return
    regime, key = stressed.regime, "assumptions.solvency.symmetric_adjustment"
    given, applied = (
        stressed.assumptions.symmetric_adjustment,
        stressed.scenarios.symmetric_adjustment,
    )
    if given is None:
        scale = regime.value("symmetric_adjustment_limit") / (
            regime.value("equity_shock_type1") or 1.0
        )
        yield Finding(
            "symmetric_adjustment_missing",
            severity_of(scale * stressed.bscr.by_name()["equity"].net, figures),
            "solvency.symmetric_adjustment is not set: equities were shocked without it. "
            "EIOPA publishes it every month.",
            about=key,
        )
    elif applied != given:
        yield Finding(
            "symmetric_adjustment_bounded",
            "note",
            "The symmetric adjustment of {given:.2%} was held at {applied:.2%}, its bound under "
            "these rules.",
            about=key,
            given=given,
            applied=applied,
        )
    elif _at_the_former_bound(applied, regime):
        yield Finding(
            "symmetric_adjustment_at_former_bound",
            "note",
            "The symmetric adjustment of {applied:.0%} is at the bound of the 2026 rules. "
            "The wider bound of 2027 needs its value before any bound.",
            about=key,
            applied=applied,
        )


def _at_the_former_bound(adjustment: float, regime: Regime) -> bool:
    former = regime.with_rules("equity", "2026").value("symmetric_adjustment_limit")
    return abs(adjustment) == former < regime.value("symmetric_adjustment_limit")


def _holdings(held: pl.DataFrame) -> Iterator[Finding]:
    treatments = {
        "fund_without_look_through": (
            (pl.col("asset_type") == "fund") & _DIRECT,
            Message("Funds with no look-through are charged as type 2 equity"),
        ),
        "fund_without_issuers": (
            _GROUPED & (_KIND != "cash"),
            Message("Funds looked through by asset class are taken to add no concentration risk"),
        ),
        "foreign_bond_on_euro_curve": (
            (_KIND == "bond") & _FOREIGN,
            Message("Bonds in foreign currencies are valued and shocked on the euro curve"),
        ),
        "eea_state_borrows_abroad": (
            BORROWS_ABROAD & _FOREIGN,
            Message(
                "EEA government bonds in a currency from outside the EEA are charged as corporate"
            ),
        ),
        "other_state_borrows_in_euros": (
            BORROWS_ABROAD & ~_FOREIGN,
            Message("Non-EEA government bonds in euros are charged as corporate"),
        ),
        "cash_unrated": (
            (_KIND == "cash")
            & ~pl.col("unit_linked")
            & pl.col("credit_step").is_null()
            & (_CATEGORY != "state_guaranteed")
            & pl.col("issuer_type").is_null(),
            Message("Cash with no rating is taken to be at an unrated bank"),
        ),
        "long_term_equity_not_tested": (
            _CATEGORY.str.starts_with("long_term"),
            Message("Holdings classed as long-term equity are taken to meet its conditions"),
        ),
        "favoured_holdings_not_tested": (
            _CATEGORY.str.starts_with("strategic") | _CATEGORY.str.starts_with("infrastructure"),
            Message(
                "Holdings classed as strategic or as infrastructure are taken to meet the "
                "conditions of their lower charge"
            ),
        ),
    }
    found = held.select(test.any().alias(code) for code, (test, _) in treatments.items())
    for code, (test, treatment) in treatments.items():
        if found[code].item():
            flagged = held.filter(test).sort("market_value", descending=True, maintain_order=True)
            yield Finding(
                code,
                "note",
                "{treatment}: {value:euros} ({names}).",
                about="inputs.assets",
                treatment=treatment,
                value=float(flagged["market_value"].sum()),
                names=first_few(
                    flagged["holding_id"].unique(maintain_order=True).to_list(), _NAMED
                ),
            )


def _groupings(figures: Figures, held: pl.DataFrame) -> Iterator[Finding]:
    """Unit-linked assets are left out of the share (Art. 84(3a))."""
    grouped = float(held.filter(_GROUPED)["market_value"].sum())
    assets = float(held.filter(~pl.col("unit_linked"))["market_value"].sum())
    assets += sum(line.economic for line in figures.lines if line.side == "assets")
    if grouped and grouped > _MOST_GROUPED * assets:
        yield Finding(
            "look_through_above_limit",
            "serious",
            "Funds looked through by asset class are {share:.1%} of the assets other than "
            "unit-linked, and Art. 84(3) allows such groupings on {limit:.0%} at most. Give the "
            "holdings of the largest funds line by line.",
            about="inputs.assets",
            share=grouped / assets,
            limit=_MOST_GROUPED,
        )


def _hidden_losses(stressed: Stressed, figures: Figures) -> Iterator[Finding]:
    """Contracts are chosen one by one for their loss, but the fund's response can undo it."""
    for name, outcome in stressed.outcomes.items():
        gain = outcome.balance.net_assets - stressed.valued.base.net_assets
        if outcome.shock.rows["adverse_only"].any() and gain > _MATERIAL * stressed.bscr.net:
            yield Finding(
                "life_shock_gives_gain",
                severity_of(gain, figures),
                "The {name} shock, applied to the contracts whose own provisions rise, lowers the "
                "fund's by {gain:euros} once profit sharing responds. Its net charge of zero "
                "may hide losses on some of them.",
                name=name,
                gain=gain,
            )


def _close_directions(stressed: Stressed, figures: Figures) -> Iterator[Finding]:
    """The market correlations change with the binding interest shock, so the SCR jumps."""
    interest = stressed.bscr.by_name()["interest"]
    other = next(part for part in interest.parts if part.name != interest.binding)
    if other.net > _CLOSE * interest.net:
        binding = starting_with(stressed.outcomes, str(interest.binding))
        rest = {name: o for name, o in stressed.outcomes.items() if o not in binding}
        bscr = aggregate(rest, stressed.assumptions.charges.given(), stressed.regime)
        ratio = solvency_figures(replace(stressed, bscr=bscr)).solvency_ratio
        yield Finding(
            "interest_shock_binds_narrowly",
            severity_of(abs(ratio - figures.solvency_ratio) * figures.scr.gross, figures),
            "{binding} binds narrowly: its net charge is {charge:euros}, against "
            "{other_charge:euros}. With {other} and its correlations the solvency ratio would "
            "be {other_ratio:.1%}, not {ratio:.1%}.",
            binding=interest.binding,
            charge=interest.net,
            other=other.name,
            other_charge=other.net,
            other_ratio=ratio,
            ratio=figures.solvency_ratio,
        )


def _outside_items(assumptions: SolvencyAssumptions) -> Iterator[Finding]:
    sensitive = ("reinsurance", "derivative", "mortgage", "defaulted_loan")
    fixed = [abs(party.value) for party in assumptions.counterparties if party.kind in sensitive]
    if fixed:
        yield Finding(
            "counterparties_keep_their_value",
            "note",
            "Reinsurance, derivatives and loans given as counterparties keep their value in the "
            "interest and life shocks, and bring no relief: {value:euros}.",
            about="assumptions.solvency.counterparties",
            value=sum(fixed),
        )
    if any(assumptions.charges.given().values()) or assumptions.non_life.premiums:
        yield Finding(
            "other_business_supplied",
            "note",
            "Health and non-life charges do not enter the calculated risk margin, and the MCR's "
            "absolute floor is that of a life insurer. Give their provisions under "
            "[solvency.non_life], and override mcr_absolute_floor for a composite.",
            about="assumptions.solvency.non_life",
        )


def _own_fund_items(figures: Figures, held: pl.DataFrame) -> Iterator[Finding]:
    if debts := figures.subordinated.total:
        yield Finding(
            "subordinated_tiers_not_tested",
            "note",
            "Subordinated debts of {amount:euros} count as own funds in the tiers given, and their "
            "terms are not tested. Those that count only under the transitional rule of R351-27 "
            "cease to on 1 January 2026.",
            about="assumptions.debts",
            amount=debts,
        )
    in_banks = _CATEGORY.str.starts_with("strategic") & (pl.col("issuer_type") == "bank")
    value = float(held.filter(in_banks)["market_value"].sum())
    if value > _MOST_PARTICIPATIONS * max(0.0, figures.basic.tier1_unrestricted):
        yield Finding(
            "participations_not_deducted",
            "serious",
            "Participations in banks are worth {amount:euros}, over {limit:.0%} of unrestricted "
            "tier 1. Art. 68 deducts all or part of them from own funds, unless they are in a "
            "conglomerate's consolidated solvency. Nothing was deducted.",
            about="inputs.assets",
            amount=value,
            limit=_MOST_PARTICIPATIONS,
        )


def _earlier_rules(regime: Regime) -> Iterator[Finding]:
    if regime.valuation_date.year < _FIRST_YEAR:
        yield Finding(
            "rules_later_than_date",
            "note",
            "The parameters are those of the {rules} rules. Some may have differed on {date}, such "
            "as the MCR's floor: check the table regulatory_parameters, and override them.",
            about="valuation_date",
            rules=regime.name,
            date=regime.valuation_date,
        )


def _tax_and_surplus_funds(stressed: Stressed, figures: Figures) -> Iterator[Finding]:
    tax, surplus = stressed.assumptions.deferred_tax, stressed.assumptions.surplus_funds
    unrecognised = figures.deferred_tax - figures.calculated_tax
    if tax.net_liability is None and unrecognised >= 1:
        yield Finding(
            "tax_asset_not_recognised",
            "note",
            "A deferred tax asset of {amount:euros} is not recognised. Set "
            "solvency.deferred_tax.recoverable_asset if future profits justify it.",
            about="assumptions.solvency.deferred_tax.recoverable_asset",
            amount=unrecognised,
        )
    absorbed = -figures.scr.by_name()["adj_dt"].gross
    if tax.demonstrated_asset and absorbed > max(0.0, figures.deferred_tax):
        yield UNTESTED_TAX_ASSET
    ppe, key = (
        sum(stressed.valued.books.ppe_vintages),
        "assumptions.solvency.surplus_funds.admissible",
    )
    if surplus.method != "none" and (surplus.admissible or 0.0) > ppe:
        yield Finding(
            "admissible_ppe_above_books",
            "note",
            "solvency.surplus_funds.admissible was held at the book PPE, {ppe:euros}.",
            about=key,
            ppe=ppe,
        )
    if valued_surplus_funds(stressed, surplus.method) > figures.surplus_funds:
        yield Finding(
            "surplus_funds_above_fdb",
            "note",
            "Surplus funds were held at the value of future discretionary benefits, "
            "{amount:euros}.",
            about="assumptions.solvency.surplus_funds",
            amount=figures.surplus_funds,
        )
    if figures.surplus_funds and surplus.admissible is None:
        yield Finding(
            "admissible_ppe_assumed",
            "rule",
            "The admissible PPE is taken as the book PPE less what must be credited in the coming "
            "year. This is not confirmed, since the ACPR's note was not read; set "
            "solvency.surplus_funds.admissible to use another amount.",
            about=key,
        )


def _parameters_relied_on(stressed: Stressed, figures: Figures) -> Iterator[Finding]:
    """Those that may be unconfirmed, each with the amount that it could move.

    Zero stands where the texts that were read leave it little room to move the solvency ratio.
    """
    scenarios, method = stressed.scenarios, stressed.assumptions.surplus_funds.method
    at_stake: defaultdict[str, float] = defaultdict(float)
    if figures.surplus_funds:
        rule = "surplus_funds_flat_share" if method == "flat" else "surplus_funds_delay"
        at_stake[rule] = figures.surplus_funds
    if figures.mcr.absolute_floor > figures.mcr.combined:
        at_stake["mcr_absolute_floor"] = 0.0
    if figures.run_off.risk_margin:
        at_stake["risk_margin_decay"] = 0.0
    for name in scenarios.names:
        if name.excess(scenarios.concentration_base):
            at_stake |= dict.fromkeys(name.rules, 0.0)
    type1 = stressed.bscr.by_name()["default_type1"].gross
    for claim in scenarios.claims:
        loss = claim.loss_given_default
        for rule in claim.rules:
            at_stake[rule] += min(loss, type1) if claim.factor is None else claim.factor * loss
    positions = scenarios.exposures.filter(_CATEGORY.is_in(SECURITISATIONS))
    for category, step, value in positions.select("category", "credit_step", "market_value").rows():
        if factor := securitisation_rule(category, step):
            at_stake[factor] += value * stressed.regime.value(factor)
    for rule, amount in at_stake.items():
        yield from stressed.regime.caveats(rule, material=_is_material(amount, figures))
