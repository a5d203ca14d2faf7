"""From a company under its shocks to its SCR, own funds and ratios, with no explanation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import structs

from perenne.solvency import balance_sheet, own_funds, ring_fencing, run_off
from perenne.solvency.assumptions import SurplusMethod
from perenne.solvency.own_funds import Tiers
from perenne.solvency.risks import tree
from perenne.solvency.risks.charges import aggregate, recharged
from perenne.solvency.risks.default import counterparty_claims, default_charges
from perenne.solvency.risks.mitigation import treaty_claims
from perenne.solvency.rules import formulas
from perenne.solvency.stressed import Stressed, Unshocked
from perenne.solvency.valued_fund import ALL_SEGMENTS, Balance, Line

LINES = ("life", "unit_linked", "other_life", "health")
"""Of business, as the balance sheet names them. The first is that with profits."""


@dataclass(frozen=True, eq=False)
class Figures:
    """The solvency position with one way of counting surplus funds."""

    surplus_funds: float
    fdb: float
    """Less surplus funds. `net_fdb` is also net of reinsurance."""
    net_fdb: float
    volumes: formulas.Volumes
    run_off: run_off.RunOff
    lines: list[Line]
    """The balance sheet, but for the holdings of the fund."""
    excess_of_assets: float
    calculated_tax: float
    """The net deferred tax liability, before the limit on a net asset."""
    deferred_tax: float
    scr: tree.Charge
    obligations: formulas.LifeObligations
    mcr: formulas.Mcr
    basic: Tiers
    available: Tiers
    eligible: Tiers
    eligible_for_mcr: Tiers
    subordinated: Tiers
    transitional: float
    parts: Mapping[str, ring_fencing.Part]

    @property
    def restriction(self) -> float:
        """What ring-fencing takes from own funds."""
        return sum((part.deduction for part in self.parts.values()), 0.0)

    @property
    def solvency_ratio(self) -> float:
        """With an SCR of zero, own funds are measured against the MCR."""
        nil = own_funds.is_nil(self.scr.gross)
        return self.eligible.total / (max(self.mcr.amount, 1.0) if nil else self.scr.gross)

    @property
    def mcr_ratio(self) -> float:
        nil = own_funds.is_nil(self.mcr.amount)
        return self.eligible_for_mcr.total / (1.0 if nil else self.mcr.amount)

    def amount(self, *items: str) -> float:
        """The economic value of some lines of the balance sheet."""
        return _amount(self.lines, *items)

    def metrics(self) -> dict[str, float]:
        best_estimate = self.amount(*(f"{line}_best_estimate" for line in LINES))
        optional = {"transitional_deduction": self.transitional} if self.transitional else {}
        optional |= {"ring_fencing_deduction": self.restriction} if self.parts else {}
        return (
            tree.tree_metrics(self.scr)
            | optional
            | {
                "risk_margin": self.run_off.risk_margin,
                "surplus_funds": self.surplus_funds,
                "technical_provisions": best_estimate
                + self.run_off.risk_margin
                - self.transitional,
                "net_deferred_tax_liability": self.deferred_tax,
                "excess_of_assets": self.excess_of_assets,
                "basic_own_funds": self.basic.total,
                "own_funds": self.eligible.total,
                "solvency_ratio": self.solvency_ratio,
                "linear_mcr": self.mcr.linear,
                "mcr": self.mcr.amount,
                "own_funds_for_mcr": self.eligible_for_mcr.total,
                "mcr_ratio": self.mcr_ratio,
            }
        )


def solvency_figures(stressed: Stressed, surplus_method: SurplusMethod | None = None) -> Figures:
    """By default with the assumptions' method for surplus funds."""
    valued, regime, assumptions = stressed.valued, stressed.regime, stressed.assumptions
    method = surplus_method or assumptions.surplus_funds.method
    surplus, fdb = _surplus_and_fdb(stressed, method)
    volumes = _volumes(stressed, surplus)
    projected = _project_capital(stressed.reference, method)

    sheet = _sheet(stressed, surplus, projected.by_segment)
    lines, transitional, before_tax, calculated_tax, tax, debts = sheet

    scr, parts = _scr(stressed, surplus, volumes, tax, projected.risk_margin)
    obligations = formulas.LifeObligations(
        guaranteed=_amount(lines, "life_best_estimate") - fdb - _amount(lines, "life_recoverables"),
        discretionary=fdb,
        unit_linked=_amount(lines, "unit_linked_best_estimate")
        - _amount(lines, "unit_linked_recoverables"),
        other_life=sum(
            _amount(lines, f"{line}_best_estimate") - _amount(lines, f"{line}_recoverables")
            for line in LINES[2:]
        ),
        capital_at_risk=valued.capital_at_risk,
    )
    linear = formulas.linear_mcr(obligations, regime) + assumptions.non_life.linear_mcr
    mcr = formulas.minimum_capital(linear, scr.gross, regime)

    items, tax_asset = assumptions.own_funds, max(0.0, -tax)
    set_apart = (
        items.own_shares + items.foreseeable_dividends + sum(p.deduction for p in parts.values())
    )
    basic = debts + Tiers(before_tax - tax - set_apart - tax_asset, tier3=tax_asset)
    available = basic + Tiers(tier2=items.ancillary_tier2, tier3=items.ancillary_tier3)
    return Figures(
        surplus_funds=surplus,
        fdb=fdb + stressed.base.ceded_fdb,
        net_fdb=fdb,
        volumes=volumes,
        run_off=projected,
        lines=lines,
        excess_of_assets=before_tax - tax,
        calculated_tax=calculated_tax,
        deferred_tax=tax,
        scr=scr,
        obligations=obligations,
        mcr=mcr,
        basic=basic,
        available=available,
        eligible=own_funds.eligible_for_scr(available, scr.gross, regime),
        eligible_for_mcr=own_funds.eligible_for_mcr(basic, mcr.amount, regime),
        subordinated=debts,
        transitional=transitional,
        parts=parts,
    )


class _Sheet(NamedTuple):
    lines: list[Line]
    transitional: float
    before_tax: float
    calculated_tax: float
    tax: float
    subordinated: Tiers


def _sheet(
    stressed: Stressed | Unshocked, surplus: float, risk_margin: Mapping[str, float]
) -> _Sheet:
    valued, regime, assumptions = stressed.valued, stressed.regime, stressed.assumptions
    lines = [*balance_sheet.outside_lines(assumptions), *valued.structure.lines]
    if transitional := assumptions.transitional.deduction(regime.valuation_date.year):
        lines.append(Line("liabilities", "transitional_deduction", -transitional, 0.0))
    lines += balance_sheet.provision_lines(valued.books, stressed.base, surplus, risk_margin)
    economic, statutory = balance_sheet.net_assets(lines)
    # On a part of the scenarios, the treaties are not quite worth what their lines say.
    before_tax = stressed.base.assets + economic + stressed.base.outside - valued.base.outside
    # Surplus funds will reach policyholders, so they never become taxable profit.
    untaxed = before_tax - surplus - valued.books.assets - statutory
    calculated_tax = valued.tax_rate * (untaxed - valued.books.tax_losses)
    tax = assumptions.deferred_tax.net_liability
    if tax is None:
        tax = max(calculated_tax, -assumptions.deferred_tax.recoverable_asset) + 0.0
    lines.append(balance_sheet.deferred_tax_line(tax))
    items = assumptions.own_funds
    debts = Tiers(0.0, items.subordinated_tier1, items.subordinated_tier2, items.subordinated_tier3)
    debts += valued.structure.subordinated
    return _Sheet(lines, transitional, before_tax, calculated_tax, tax, debts)


def funds_before_deductions(company: Unshocked, risk_margin: Mapping[str, float]) -> float:
    """The excess of assets and the subordinated debts (Directive 2009/138/EC, Art. 88), with a
    risk margin that is given by segment. It takes no shock."""
    surplus, _ = _surplus_and_fdb(company, company.assumptions.surplus_funds.method)
    sheet = _sheet(company, surplus, risk_margin)
    return sheet.before_tax - sheet.tax + sheet.subordinated.total


def with_moved_tax(calculated: float, other: Stressed) -> Stressed:
    """`other`, whose deferred tax was stated when it was `calculated` at that amount.

    The stated one moves as the calculated one does. It becomes an asset only as far as one is
    stated or allowed.
    """
    tax = other.assumptions.deferred_tax
    if tax.net_liability is None:
        return other
    moved = solvency_figures(other).calculated_tax - calculated
    net = max(tax.net_liability + moved, min(tax.net_liability, -tax.recoverable_asset))
    changed = structs.replace(tax, net_liability=net)
    return replace(other, assumptions=structs.replace(other.assumptions, deferred_tax=changed))


def valued_surplus_funds(stressed: Stressed | Unshocked, method: SurplusMethod) -> float:
    """Surplus funds by one method, before they are limited to the discretionary benefits."""
    books, given = stressed.valued.books, stressed.assumptions.surplus_funds.admissible
    admissible = books.admissible_ppe if given is None else min(given, sum(books.ppe_vintages))
    if method == "none":
        return 0.0
    if method == "flat":
        return own_funds.surplus_funds_flat(admissible, stressed.regime)
    benefits = run_off.by_segment_and_year(stressed.valued.cash_flows, *run_off.BENEFITS)
    shared = benefits[[ALL_SEGMENTS.index(name) for name in ("euro_savings", "annuities")]].sum(
        axis=0
    )
    prices = stressed.curves.discount.discount(np.arange(1, len(shared) + 1))
    return own_funds.surplus_funds_by_cash_flows(admissible, shared, prices, stressed.regime)


def _amount(lines: list[Line], *items: str) -> float:
    return sum((line.economic for line in lines if line.item in items), 0.0)


def _surplus_and_fdb(stressed: Stressed | Unshocked, method: SurplusMethod) -> tuple[float, float]:
    """The FDB that remains is net of reinsurance."""
    whole_fdb = stressed.base.net_fdb
    surplus = min(valued_surplus_funds(stressed, method), max(0.0, whole_fdb))
    return surplus, whole_fdb - surplus


def _volumes(stressed: Stressed, surplus: float) -> formulas.Volumes:
    assumptions = stressed.assumptions
    premiums, non_life = assumptions.premiums or 0.0, assumptions.non_life
    previous, previous_non_life = assumptions.previous_premiums, non_life.previous_premiums
    expenses = assumptions.unit_linked_expenses
    if expenses is None:
        expenses = stressed.valued.unit_linked_expenses
    by_segment, (other, previous_other) = (
        stressed.base.best_estimate,
        stressed.valued.structure.premiums,
    )
    return formulas.Volumes(
        life_premiums=premiums + other,
        previous_life_premiums=(premiums if previous is None else previous) + previous_other,
        life_provisions=sum(v for name, v in by_segment.items() if name != "unit_linked") - surplus,
        unit_linked_expenses=expenses,
        non_life_premiums=non_life.premiums,
        previous_non_life_premiums=(
            non_life.premiums if previous_non_life is None else previous_non_life
        ),
        non_life_provisions=non_life.best_estimate,
    )


def _project_capital(stressed: Stressed, method: SurplusMethod) -> run_off.RunOff:
    """The risk margin of business whose charges are supplied as totals is supplied too.

    A mass-lapse treaty brings its relief, and its reinsurer's risk, only for as long as it runs.
    """
    regime, (surplus, fdb) = stressed.regime, _surplus_and_fdb(stressed, method)
    volumes = replace(
        _volumes(stressed, surplus),
        non_life_premiums=0.0,
        previous_non_life_premiums=0.0,
        non_life_provisions=0.0,
    )
    structure = stressed.valued.structure
    standing = counterparty_claims(stressed.assumptions.counterparties, regime)
    standing = [claim for claim in standing if claim.kind in run_off.INSURANCE_CLAIMS]

    def with_ended(ended: list[str]) -> run_off.RunOff:
        base, outcomes = stressed.base, stressed.outcomes
        for treaty in ended:
            outcomes = recharged(base, outcomes, partial(Balance.without, treaty=treaty))
            base = base.without(treaty)
        reinsurers = {
            name: party for name, party in structure.reinsurers.items() if name not in ended
        }
        claims = standing + treaty_claims(reinsurers, base, outcomes, regime)
        default = tree.basic_scr(default_charges(claims, regime), regime).gross
        has_health = "health" in base.best_estimate
        charges = (
            aggregate(outcomes, {}, regime) if ended or has_health else stressed.bscr
        ).by_name()
        health = charges["health_slt"] if has_health else run_off.NO_HEALTH
        basic = stressed.curves.basic
        return run_off.project_capital(
            stressed.patterns, charges["life"], default, fdb, volumes, basic, regime, health
        )

    by_end = sorted(structure.lapse_covers, key=structure.lapse_covers.__getitem__)
    projected = with_ended(by_end)
    for place in reversed(range(len(by_end))):
        projected = with_ended(by_end[:place]).until(
            structure.lapse_covers[by_end[place]], projected
        )
    return projected


def _scr(
    stressed: Stressed, surplus: float, volumes: formulas.Volumes, tax: float, risk_margin: float
) -> tuple[tree.Charge, dict[str, ring_fencing.Part]]:
    bscr, assumptions = stressed.bscr, stressed.assumptions
    operational = formulas.operational_risk(bscr.gross, volumes, stressed.regime)
    fdb = stressed.base.net_fdb - surplus
    by_provisions = formulas.loss_absorbed_by_provisions(bscr.gross, bscr.net, fdb)
    added = {"operational": operational, "adj_tp": -by_provisions}
    loss = bscr.gross + operational - by_provisions
    parts = _notional(stressed, surplus, operational, risk_margin)
    if parts:
        added["ring_fencing"] = sum(part.notional_scr for part in parts.values()) - loss
        loss += added["ring_fencing"]
    demonstrated = assumptions.deferred_tax.demonstrated_asset
    by_tax = formulas.loss_absorbed_by_deferred_tax(
        loss, stressed.valued.tax_rate, tax, demonstrated
    )
    added["adj_dt"] = -by_tax
    if assumptions.capital_add_on:
        added["add_on"] = assumptions.capital_add_on
    after_tax = 1 - by_tax / loss if loss > 0 else 1.0
    parts = {name: replace(p, notional_scr=p.notional_scr * after_tax) for name, p in parts.items()}
    return tree.total_scr(bscr, added), parts


def _notional(
    stressed: Stressed, surplus: float, operational: float, risk_margin: float
) -> dict[str, ring_fencing.Part]:
    """Each part's SCR before tax, which is the company's. Parts share operational risk and the
    risk margin by their best estimates, and surplus funds by their PPE."""
    sizes = {n: max(0.0, sum(p.base.best_estimate.values())) for n, p in stressed.parts.items()}
    parts = {}
    for name, part in stressed.parts.items():
        share, books = sizes[name] / (sum(sizes.values()) or 1.0), part.valued.books
        own_surplus = surplus * books.admissible_ppe / (stressed.valued.books.admissible_ppe or 1.0)
        outcomes = ring_fencing.in_the_directions_of(
            stressed.bscr, stressed.outcomes, part.outcomes
        )
        bscr = aggregate(outcomes, part.assumptions.charges.given(), stressed.regime)
        fdb = part.base.net_fdb - own_surplus
        absorbed = formulas.loss_absorbed_by_provisions(bscr.gross, bscr.net, fdb)
        restricted = ring_fencing.restricted_own_funds(
            part.base.net_assets + own_surplus - share * risk_margin,
            books.equity + books.capitalisation_reserve + own_surplus,
        )
        notional = bscr.gross - absorbed + share * operational
        is_fenced = name != ring_fencing.REMAINING
        parts[name] = ring_fencing.Part(
            bscr.gross,
            bscr.net,
            notional,
            restricted * is_fenced,
            0.0 - absorbed,
            own_surplus,
            share,
        )
    return parts
