"""From a valued fund to its SCR, own funds and ratios, with no table and no explanation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from perenne.results import Progress, no_progress, within
from perenne.solvency import balance_sheet, own_funds, run_off
from perenne.solvency.assumptions import SolvencyAssumptions, SurplusMethod
from perenne.solvency.balance_sheet import Line, with_profit
from perenne.solvency.curves import RegimeCurves
from perenne.solvency.own_funds import Tiers
from perenne.solvency.risks import tree
from perenne.solvency.risks.charges import Outcome, aggregate, revalue_all, scenario_charge
from perenne.solvency.risks.default import default_charges
from perenne.solvency.risks.scenarios import Scenarios, Shock, regulatory_scenarios
from perenne.solvency.rules import formulas
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import SEGMENTS, Balance, Valued


@dataclass(frozen=True, eq=False)
class Stressed:
    """A fund under every regulatory shock: all that needs a projection."""

    valued: Valued
    curves: RegimeCurves
    regime: Regime
    assumptions: SolvencyAssumptions
    scenarios: Scenarios
    base: Balance
    outcomes: Mapping[str, Outcome]
    bscr: tree.Charge
    patterns: run_off.Patterns
    unadjusted: "Stressed | None" = None
    """With a volatility adjustment: the fund without it, under the life shocks alone."""

    @property
    def reference(self) -> "Stressed":
        """What the undertaking that takes the book over would see."""
        return self.unadjusted or self

    def on(self, scenarios: NDArray[np.bool_]) -> "Stressed":
        """As it would be on some of its scenarios, with the same patterns of run-off."""
        base, outcomes = self.base.on(scenarios), {}
        for name, outcome in self.outcomes.items():
            shock = outcome.shock
            balance = outcome.balance.on(scenarios) if len(shock.rows) else base
            charge = scenario_charge(name, base, balance, shock.outside_loss)
            outcomes[name] = Outcome(shock, balance, charge)
        bscr = aggregate(outcomes, self.assumptions.charges.given(), self.regime)
        unadjusted = self.unadjusted and self.unadjusted.on(scenarios)
        return replace(self, base=base, outcomes=outcomes, bscr=bscr, unadjusted=unadjusted)


@dataclass(frozen=True, eq=False)
class Figures:
    """The solvency position with one way of counting surplus funds."""

    surplus_funds: float
    fdb: float
    """Less surplus funds."""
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
        best_estimate = self.amount("life_best_estimate", "unit_linked_best_estimate")
        return tree.tree_metrics(self.scr) | {
            "risk_margin": self.run_off.risk_margin,
            "surplus_funds": self.surplus_funds,
            "technical_provisions": best_estimate + self.run_off.risk_margin,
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


def under_shocks(
    valued: Valued,
    curves: RegimeCurves,
    regime: Regime,
    assumptions: SolvencyAssumptions,
    progress: Progress = no_progress,
    life_only: bool = False,
) -> Stressed:
    """Value the fund again under each shock to which it is exposed.

    The life shocks alone give the risk margin, and so the balance sheet, but no SCR.
    """
    supplied = assumptions.charges.given()
    tree.basic_scr(supplied, regime)  # refuses contradictory charges before the long work
    scenarios = regulatory_scenarios(valued, curves, regime, assumptions)
    shocks = _on_lives(scenarios.shocks) if life_only else scenarios.shocks
    return _revalued(valued, curves, regime, assumptions, scenarios, shocks, progress)


def _on_lives(shocks: Sequence[Shock]) -> list[Shock]:
    return [shock for shock in shocks if shock.name in (*tree.PARTS["life"], *tree.PARTS["lapse"])]


def with_shocks(stressed: Stressed, shocks: Sequence[Shock], progress: Progress) -> Stressed:
    """The same fund, had some of its scenarios other sizes."""
    basis = stressed.valued, stressed.curves, stressed.regime, stressed.assumptions
    by_name = {shock.name: shock for shock in (*stressed.scenarios.shocks, *shocks)}
    return _revalued(*basis, stressed.scenarios, list(by_name.values()), progress)


def _revalued(
    valued: Valued,
    curves: RegimeCurves,
    regime: Regime,
    assumptions: SolvencyAssumptions,
    scenarios: Scenarios,
    shocks: Sequence[Shock],
    progress: Progress,
) -> Stressed:
    unadjusted, share = None, 0.6 if curves.is_adjusted else 1.0
    outcomes = revalue_all(valued, shocks, within(progress, 0.0, share))
    if curves.is_adjusted:
        basic = replace(curves, discount=curves.basic, volatility_adjustment=0.0)
        life, rest = _on_lives(shocks), within(progress, share, 1.0)
        unadjusted = _revalued(valued.unadjusted, basic, regime, assumptions, scenarios, life, rest)
    bscr = aggregate(outcomes, assumptions.charges.given(), regime)
    patterns = run_off.run_off_patterns(
        valued.cash_flows,
        curves.discount,
        valued.base,
        outcomes,
        bscr.by_name()["life"],
        assumptions.risk_margin,
    )
    basis = valued, curves, regime, assumptions, scenarios
    return Stressed(*basis, valued.base, outcomes, bscr, patterns, unadjusted)


def solvency_figures(stressed: Stressed, surplus_method: SurplusMethod | None = None) -> Figures:
    """By default with the assumptions' method for surplus funds."""
    valued, regime, assumptions = stressed.valued, stressed.regime, stressed.assumptions
    method = surplus_method or assumptions.surplus_funds.method
    surplus, fdb = _surplus_and_fdb(stressed, method)
    volumes = _volumes(stressed, surplus)
    projected = _project_capital(stressed.reference, method)

    lines = balance_sheet.outside_lines(assumptions)
    lines += balance_sheet.provision_lines(
        valued.books, stressed.base, surplus, projected.by_segment
    )
    economic, statutory = balance_sheet.net_assets(lines)
    before_tax = stressed.base.assets + economic
    # Surplus funds will reach policyholders, so they never become taxable profit.
    untaxed = before_tax - surplus - valued.books.assets - statutory
    calculated_tax = valued.tax_rate * (untaxed - valued.books.tax_losses)
    tax = assumptions.deferred_tax.net_liability
    if tax is None:
        tax = max(calculated_tax, -assumptions.deferred_tax.recoverable_asset) + 0.0
    lines.append(balance_sheet.deferred_tax_line(tax))

    scr = _scr(stressed, fdb, volumes, tax)
    obligations = formulas.LifeObligations(
        guaranteed=_amount(lines, "life_best_estimate") - fdb - _amount(lines, "life_recoverables"),
        discretionary=fdb,
        unit_linked=_amount(lines, "unit_linked_best_estimate")
        - _amount(lines, "unit_linked_recoverables"),
        capital_at_risk=valued.capital_at_risk,
    )
    linear = formulas.linear_mcr(obligations, regime) + assumptions.non_life.linear_mcr
    mcr = formulas.minimum_capital(linear, scr.gross, regime)

    items, tax_asset = assumptions.own_funds, max(0.0, -tax)
    basic = Tiers(
        before_tax - tax - items.own_shares - items.foreseeable_dividends - tax_asset,
        items.subordinated_tier1,
        items.subordinated_tier2,
        items.subordinated_tier3 + tax_asset,
    )
    available = basic + Tiers(tier2=items.ancillary_tier2, tier3=items.ancillary_tier3)
    return Figures(
        surplus_funds=surplus,
        fdb=fdb,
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
    )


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


def valued_surplus_funds(stressed: Stressed, method: SurplusMethod) -> float:
    """Surplus funds by one method, before they are limited to the discretionary benefits."""
    vintages = stressed.valued.books.ppe_vintages
    given = stressed.assumptions.surplus_funds.admissible
    admissible = sum(vintages[:-1], 0.0) if given is None else min(given, sum(vintages))
    if method == "none":
        return 0.0
    if method == "flat":
        return own_funds.surplus_funds_flat(admissible, stressed.regime)
    benefits = run_off.by_segment_and_year(stressed.valued.cash_flows, *run_off.BENEFITS)
    shared = np.delete(benefits, SEGMENTS.index("unit_linked"), axis=0).sum(axis=0)
    prices = stressed.curves.discount.discount(np.arange(1, len(shared) + 1))
    return own_funds.surplus_funds_by_cash_flows(admissible, shared, prices, stressed.regime)


def _amount(lines: list[Line], *items: str) -> float:
    return sum((line.economic for line in lines if line.item in items), 0.0)


def _surplus_and_fdb(stressed: Stressed, method: SurplusMethod) -> tuple[float, float]:
    whole_fdb = sum(stressed.base.fdb.values())
    surplus = min(valued_surplus_funds(stressed, method), max(0.0, whole_fdb))
    return surplus, whole_fdb - surplus


def _volumes(stressed: Stressed, surplus: float) -> formulas.Volumes:
    assumptions = stressed.assumptions
    premiums, non_life = assumptions.premiums or 0.0, assumptions.non_life
    previous, previous_non_life = assumptions.previous_premiums, non_life.previous_premiums
    expenses = assumptions.unit_linked_expenses
    if expenses is None:
        expenses = stressed.valued.unit_linked_expenses
    return formulas.Volumes(
        life_premiums=premiums,
        previous_life_premiums=premiums if previous is None else previous,
        life_provisions=with_profit(stressed.base.best_estimate) - surplus,
        unit_linked_expenses=expenses,
        non_life_premiums=non_life.premiums,
        previous_non_life_premiums=(
            non_life.premiums if previous_non_life is None else previous_non_life
        ),
        non_life_provisions=non_life.best_estimate,
    )


def _project_capital(stressed: Stressed, method: SurplusMethod) -> run_off.RunOff:
    """Life obligations alone: the risk margin of health and non-life business is supplied."""
    regime, (surplus, fdb) = stressed.regime, _surplus_and_fdb(stressed, method)
    volumes = _volumes(stressed, surplus)
    claims = [c for c in stressed.scenarios.claims if c.kind in run_off.INSURANCE_CLAIMS]
    default = tree.basic_scr(default_charges(claims, regime), regime).gross
    life_volumes = replace(
        volumes, non_life_premiums=0.0, previous_non_life_premiums=0.0, non_life_provisions=0.0
    )
    life, basic = stressed.bscr.by_name()["life"], stressed.curves.basic
    return run_off.project_capital(
        stressed.patterns, life, default, fdb, life_volumes, basic, regime
    )


def _scr(stressed: Stressed, fdb: float, volumes: formulas.Volumes, tax: float) -> tree.Charge:
    bscr, assumptions = stressed.bscr, stressed.assumptions
    operational = formulas.operational_risk(bscr.gross, volumes, stressed.regime)
    by_provisions = formulas.loss_absorbed_by_provisions(bscr.gross, bscr.net, fdb)
    by_tax = formulas.loss_absorbed_by_deferred_tax(
        bscr.gross + operational - by_provisions,
        stressed.valued.tax_rate,
        tax,
        assumptions.deferred_tax.demonstrated_asset,
    )
    added = {"operational": operational, "adj_tp": -by_provisions, "adj_dt": -by_tax}
    if assumptions.capital_add_on:
        added["add_on"] = assumptions.capital_add_on
    return tree.total_scr(bscr, added)
