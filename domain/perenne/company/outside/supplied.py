"""Life and health business that is valued elsewhere, and supplied by line and sub-module."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, get_args

import numpy as np
from msgspec import Meta
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.formats.settings import Amount, Settings, doc
from perenne.fund.stress import Stress
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.solvency.assumptions import SignedAmount
from perenne.solvency.rules.regime import Regime

Scenario = Literal[
    "mortality",
    "longevity",
    "disability",
    "expense",
    "revision",
    "lapse_up",
    "lapse_down",
    "lapse_mass",
    "catastrophe",
]
_SEGMENT_OF_LINE = {"with_profit": "euro_savings"}
_AGES = slice(30, 81)
"""Over which a shock that varies with age is averaged."""


class OtherBusiness(Settings, frozen=True, kw_only=True):
    """Net of reinsurance. The assets behind its provision are among the shareholders', if they
    have any, or else the general fund's."""

    line: Annotated[
        Literal["other_life", "health", "with_profit"], doc("Health is that similar to life")
    ] = "other_life"
    best_estimate: SignedAmount
    statutory_provision: Amount = 0.0
    fdb: Annotated[Amount, doc("Within the best estimate")] = 0.0
    cash_flows: Annotated[
        Annotated[tuple[SignedAmount, ...], Meta(min_length=1, max_length=130)],
        doc("Net outgo of each year, in mid-year. They give its interest risk and its run-off"),
    ]
    losses: Annotated[
        dict[Scenario, SignedAmount], doc("In each regulatory scenario, gross; a gain is negative")
    ] = {}
    net_losses: Annotated[
        dict[Scenario, SignedAmount], doc("After FDB respond; by default the same")
    ] = {}
    capital_at_risk: Amount = 0.0
    premiums: Annotated[Amount, doc("Earned in the last 12 months")] = 0.0
    previous_premiums: Annotated[Amount | None, doc("By default the same")] = None

    def __post_init__(self) -> None:
        if self.line != "with_profit" and (self.fdb or self.net_losses):
            raise ValueError(Message("fdb and net_losses are for the line with_profit"))
        if self.net_losses.keys() - self.losses.keys():
            raise ValueError(Message("each of net_losses needs its gross amount in losses"))
        if self.line == "health" and "catastrophe" in self.losses:
            raise ValueError(
                Message(
                    "give health catastrophe risk as "
                    "assumptions.solvency.charges.health_catastrophe"
                )
            )
        if not any(self.cash_flows):
            raise ValueError(Message("cash_flows are all zero"))

    @property
    def segment(self) -> str:
        return _SEGMENT_OF_LINE.get(self.line, self.line)


@dataclass(frozen=True, eq=False)
class Supplied:
    """That business, and the basic curve on which its best estimate held."""

    terms: OtherBusiness
    curve: Curve

    @property
    def _unexplained(self) -> float:
        flows = np.array(self.terms.cash_flows)
        return self.terms.best_estimate - float(
            flows @ self.curve.discount(np.arange(len(flows)) + 0.5)
        )

    def deflated_flows(self, curve: Curve) -> Floats:
        """They add up to the best estimate: the first takes what the others leave unexplained."""
        flows = np.array(self.terms.cash_flows)
        times = np.arange(len(flows)) + 0.5
        deflated: Floats = flows * curve.discount(times)
        deflated[0] += self._unexplained
        return deflated

    def losses(self, effects: Stress, regime: Regime) -> tuple[float, float]:
        """Gross and net. A shock of another size than the regulatory one costs in proportion."""
        terms, multiples = self.terms, _multiples(effects, regime, self.terms.line == "health")
        gross = sum(loss * multiples[name] for name, loss in terms.losses.items())
        net = sum(terms.net_losses.get(n, loss) * multiples[n] for n, loss in terms.losses.items())
        # A regulatory life shock spares the business whose provisions it would lower (Art. 137(2)).
        return (0.0, 0.0) if effects.adverse is not None and net < 0 else (gross, net)

    def after(self, effects: Stress, regime: Regime) -> "Supplied":
        """An event's loss joins the best estimate. Those who leave take their risks with them."""
        gross, net = self.losses(effects, regime)
        staying = 1 - (effects.adverse or effects.everyone).mass_lapse.get((None, None), 0.0)
        terms = changed(
            _scaled(self.terms, staying if "lapse_mass" in self.terms.losses else 1.0),
            best_estimate=self.terms.best_estimate + net,
            fdb=max(0.0, self.terms.fdb + net - gross),
            statutory_provision=self.terms.statutory_provision,
        )
        return replace(self, terms=terms)

    def a_year_on(self, curve: Curve) -> tuple["Supplied | None", float]:
        """What is left on the closing `curve`, and the year's outgo. Risks run off with flows."""
        first, *later = self.terms.cash_flows
        if not any(later):
            return None, first
        left = float(np.abs(later).sum() / np.abs(self.terms.cash_flows).sum())
        unexplained = self._unexplained
        value = np.array(later) @ curve.discount(np.arange(len(later)) + 0.5) + left * unexplained
        terms = changed(
            _scaled(self.terms, left),
            best_estimate=float(value),
            cash_flows=tuple(later),
            previous_premiums=self.terms.premiums,
        )
        return Supplied(terms, curve), first + (1 - left) * unexplained

    def renewed(self, curve: Curve) -> tuple["Supplied", float]:
        """As `a_year_on`, but what ran off is written again, at a price that earns nothing."""
        left, paid = self.a_year_on(curve)
        value = float(self.deflated_flows(curve).sum())
        terms = changed(self.terms, best_estimate=value, previous_premiums=self.terms.premiums)
        return Supplied(terms, curve), paid - value + (left.terms.best_estimate if left else 0.0)


def _scaled(terms: OtherBusiness, factor: float) -> OtherBusiness:
    amounts = ("statutory_provision", "fdb", "capital_at_risk", "premiums")
    return changed(
        terms,
        **{name: getattr(terms, name) * factor for name in amounts},
        losses={name: loss * factor for name, loss in terms.losses.items()},
        net_losses={name: loss * factor for name, loss in terms.net_losses.items()},
    )


def _multiples(effects: Stress, regime: Regime, is_health: bool) -> dict[str, float]:
    """Of each regulatory scenario."""
    lives, size = effects.adverse or effects.everyone, regime.value
    deaths, lapses = float(np.mean(lives.mortality[_AGES])), lives.lapse[0]
    sizes = (
        (max(0.0, deaths), "mortality_shock"),
        (min(0.0, deaths), "longevity_shock"),
        (effects.disability[1], "disability_later_years"),
        (effects.expense_level, "expense_shock"),
        (lives.revision, "health_revision_shock" if is_health else "revision_shock"),
        (max(0.0, lapses), "lapse_up"),
        (min(0.0, lapses), "lapse_down"),
        (lives.mass_lapse.get((None, None), 0.0), "mass_lapse"),
        (float(np.mean(lives.catastrophe[_AGES])), "catastrophe_shock"),
    )
    return {
        name: amount / size(parameter) if size(parameter) else 0.0
        for name, (amount, parameter) in zip(get_args(Scenario), sizes, strict=True)
    }
