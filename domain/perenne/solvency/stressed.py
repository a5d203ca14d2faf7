"""A company under every regulatory shock: all of the standard formula that needs a projection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from perenne.results import Progress, no_progress, within
from perenne.solvency import run_off
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.curves import RegimeCurves
from perenne.solvency.ring_fencing import REMAINING
from perenne.solvency.risks import tree
from perenne.solvency.risks.charges import Outcome, aggregate, recharged, revalue_all
from perenne.solvency.risks.mitigation import derivative_claims, treaty_claims
from perenne.solvency.risks.scenarios import (
    HEALTH_PREFIX,
    LIFE_SCENARIOS,
    Scenarios,
    Shock,
    regulatory_scenarios,
    with_claims,
)
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import Balance, Valued


@dataclass(frozen=True, eq=False)
class Unshocked:
    """The part of `Stressed` that the best estimate alone gives."""

    valued: Valued
    curves: RegimeCurves
    regime: Regime
    assumptions: SolvencyAssumptions
    base: Balance


@dataclass(frozen=True, eq=False)
class Stressed:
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
    """With a volatility adjustment: the company without it, under the shocks on lives alone."""
    parts: Mapping[str, "Stressed"] = field(default_factory=dict)
    """With ring-fenced funds: each of them, then the remaining part."""

    @property
    def reference(self) -> "Stressed":
        """What the undertaking that takes the book over would see."""
        return self.unadjusted or self

    def on(self, scenarios: NDArray[np.bool_]) -> "Stressed":
        """As it would be on some of its scenarios, with the same patterns of run-off."""
        outcomes = recharged(self.base, self.outcomes, partial(Balance.on, scenarios=scenarios))
        return replace(
            self,
            base=self.base.on(scenarios),
            outcomes=outcomes,
            bscr=aggregate(outcomes, self.assumptions.charges.given(), self.regime),
            unadjusted=self.unadjusted and self.unadjusted.on(scenarios),
            parts={name: part.on(scenarios) for name, part in self.parts.items()},
        )


def under_shocks(
    valued: Valued,
    curves: RegimeCurves,
    regime: Regime,
    assumptions: SolvencyAssumptions,
    progress: Progress = no_progress,
    life_only: bool = False,
    hedged: bool = True,
) -> Stressed:
    """Value the company again under each shock to which it is exposed.

    The shocks on lives alone give the risk margin, and so the balance sheet, but no SCR. Unless
    `hedged`, derivatives keep their value in every shock and bear no default charge.
    """
    supplied, structure = assumptions.charges.given(), valued.structure
    tree.basic_scr(supplied, regime)  # refuses contradictory charges before the long work
    scenarios = regulatory_scenarios(valued, curves, regime, assumptions, hedged)
    if life_only:
        shocks = _on_lives(scenarios.shocks)
        return _revalued(valued, curves, regime, assumptions, scenarios, shocks, progress)
    has_hedges = hedged and "derivative" in scenarios.exposures["asset_class"]
    if structure.reinsurers or has_hedges:
        others = [shock for shock in scenarios.shocks if not shock.name.startswith("default")]
        outcomes = revalue_all(valued, others, within(progress, 0.0, 0.6))
        claims = treaty_claims(structure.reinsurers, valued.base, outcomes, regime)
        if has_hedges:
            claims += derivative_claims(scenarios.exposures, valued.base, outcomes, regime)
        scenarios, progress = with_claims(scenarios, claims, regime), within(progress, 0.6, 1.0)
    whole = _revalued(valued, curves, regime, assumptions, scenarios, scenarios.shocks, progress)
    if structure.remaining is None:
        return whole
    parts = {
        name: under_shocks(
            part, curves, regime, _of_part(assumptions, part, name == REMAINING), hedged=hedged
        )
        for name, part in (*structure.ring_fenced.items(), (REMAINING, structure.remaining))
    }
    return replace(whole, parts=parts)


def _of_part(whole: SolvencyAssumptions, part: Valued, is_remaining: bool) -> SolvencyAssumptions:
    """Whatever lies outside the funds belongs to the remaining part."""
    own = (
        whole
        if is_remaining
        else SolvencyAssumptions(symmetric_adjustment=whole.symmetric_adjustment)
    )
    return own.for_holdings(part.exposures["holding_id"])


def _on_lives(shocks: Sequence[Shock]) -> list[Shock]:
    return [s for s in shocks if s.name in LIFE_SCENARIOS or s.name.startswith(HEALTH_PREFIX)]


def with_shocks(stressed: Stressed, shocks: Sequence[Shock], progress: Progress) -> Stressed:
    """The same company, had some of its scenarios other rows."""
    rows = {shock.name: shock.rows for shock in shocks}
    resized = [replace(s, rows=rows.get(s.name, s.rows)) for s in stressed.scenarios.shocks]
    basis = stressed.valued, stressed.curves, stressed.regime, stressed.assumptions
    parts = {name: with_shocks(part, shocks, no_progress) for name, part in stressed.parts.items()}
    return replace(_revalued(*basis, stressed.scenarios, resized, progress), parts=parts)


def _revalued(
    valued: Valued,
    curves: RegimeCurves,
    regime: Regime,
    assumptions: SolvencyAssumptions,
    scenarios: Scenarios,
    shocks: Sequence[Shock],
    progress: Progress,
) -> Stressed:
    needs_reference = curves.is_adjusted and not valued.structure.is_part
    unadjusted, share = None, 0.6 if needs_reference else 1.0
    outcomes = revalue_all(valued, shocks, within(progress, 0.0, share))
    if needs_reference:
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
