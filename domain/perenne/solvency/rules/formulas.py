"""The standard formula's closed forms. Articles are those of Regulation 2015/35."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.formats.insurer.assets.holding_columns import EQUITY_CATEGORIES
from perenne.formats.settings import suggestion
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.solvency.rules.regime import Regime


def symmetric_adjustment(index: float, average: float, regime: Regime) -> float:
    """From the equity index's level and its mean over 36 months (Art. 172)."""
    excess = index / average - 1 - regime.value("symmetric_adjustment_offset")
    return bounded_adjustment(regime.value("symmetric_adjustment_scale") * excess, regime)


def bounded_adjustment(adjustment: float, regime: Regime) -> float:
    """The symmetric adjustment, held within the regime's bound (Art. 172(4))."""
    limit = regime.value("symmetric_adjustment_limit")
    return min(max(adjustment, -limit), limit)


def adjustment_weight(category: str, regime: Regime) -> float:
    """How much of the symmetric adjustment an equity of this category takes (Art. 169)."""
    return regime.value(f"equity_weight_{category.removesuffix('_type1').removesuffix('_type2')}")


def equity_fall(category: str, adjustment: float, regime: Regime) -> float:
    """The share of its value that an equity of the assets table's category loses (Art. 169)."""
    if category not in EQUITY_CATEGORIES:
        hint = suggestion(category, list(EQUITY_CATEGORIES))
        cause = Message("is not a category of equity; {hint}", hint=hint)
        raise InputError(Fault("equity", cause, column="category", value=category))
    name = category.removesuffix("_type1").removesuffix("_type2")
    fall = regime.value(f"equity_shock_{name}") + adjustment_weight(category, regime) * adjustment
    return min(max(fall, 0.0), 1.0)


@dataclass(frozen=True, kw_only=True)
class Volumes:
    """What drives operational risk, gross of reinsurance and without risk margin.

    Life premiums and provisions leave unit-linked business out. `previous` is the year before last.
    """

    life_premiums: float = 0.0
    previous_life_premiums: float = 0.0
    life_provisions: float = 0.0
    unit_linked_expenses: float = 0.0
    non_life_premiums: float = 0.0
    previous_non_life_premiums: float = 0.0
    non_life_provisions: float = 0.0


@dataclass(frozen=True)
class OperationalSteps:
    """What leads to the charge for operational risk, before unit-linked expenses."""

    on_premiums: float
    on_provisions: float
    cap: float

    @property
    def basic(self) -> float:
        return max(self.on_premiums, self.on_provisions)

    @property
    def capped(self) -> float:
        return min(self.cap, self.basic)


def operational_risk(bscr: float, volumes: Volumes, regime: Regime) -> float:
    """The charge for operational risk, from the gross basic SCR (Art. 204)."""
    capped = operational_steps(bscr, volumes, regime).capped
    return capped + regime.value("operational_unit_linked_expenses") * volumes.unit_linked_expenses


def operational_steps(bscr: float, volumes: Volumes, regime: Regime) -> OperationalSteps:

    def with_growth(premiums: float, previous: float) -> float:
        threshold = regime.value("operational_growth_threshold")
        return premiums + max(0.0, premiums - threshold * previous)

    life = with_growth(volumes.life_premiums, volumes.previous_life_premiums)
    non_life = with_growth(volumes.non_life_premiums, volumes.previous_non_life_premiums)
    on_premiums = (
        regime.value("operational_life_premiums") * life
        + regime.value("operational_non_life_premiums") * non_life
    )
    on_life = regime.value("operational_life_provisions") * max(0.0, volumes.life_provisions)
    on_non_life = regime.value("operational_non_life_provisions") * max(
        0.0, volumes.non_life_provisions
    )
    cap = regime.value("operational_bscr_cap") * bscr
    return OperationalSteps(on_premiums, on_life + on_non_life, cap)


def loss_absorbed_by_provisions(gross_bscr: float, net_bscr: float, fdb: float) -> float:
    """The part of a loss that lower future bonuses absorb (Art. 206)."""
    return max(0.0, min(gross_bscr - net_bscr, fdb))


def loss_absorbed_by_deferred_tax(
    loss: float, tax_rate: float, net_liability: float, demonstrated_asset: float = 0.0
) -> float:
    """The tax saved on a loss: the liability released, then the asset demonstrated (Art. 207)."""
    return max(0.0, min(tax_rate * loss, max(0.0, net_liability) + demonstrated_asset))


def capital_costs(capital: ArrayLike, basic_curve: Curve, regime: Regime) -> Floats:
    """Today's value of the cost of holding each year's capital; `capital[0]` is today's."""
    held = np.asarray(capital, dtype=np.float64)
    years = np.arange(len(held))
    weights = np.maximum(
        regime.value("risk_margin_decay") ** years, regime.value("risk_margin_decay_floor")
    )
    costs: Floats = regime.value("cost_of_capital") * weights * held
    return costs * basic_curve.discount(years + 1)


def risk_margin(capital: ArrayLike, spot_rates: ArrayLike, regime: Regime) -> float:
    """From the reference undertaking's SCR in each year, starting today (Art. 37).

    `spot_rates` are the basic ones, for 1, 2, 3... years.
    """
    rates, years = np.asarray(spot_rates, dtype=np.float64), np.size(capital)
    if rates.size < years:
        cause = Message(
            "has {count} rates for {years} years of capital", count=rates.size, years=years
        )
        raise InputError(Fault("spot_rates", cause))
    return float(capital_costs(capital, Curve(rates), regime).sum())


@dataclass(frozen=True, kw_only=True)
class LifeObligations:
    """What drives the linear MCR, net of reinsurance and without risk margin."""

    guaranteed: float = 0.0
    discretionary: float = 0.0
    unit_linked: float = 0.0
    other_life: float = 0.0
    capital_at_risk: float = 0.0


def linear_mcr(obligations: LifeObligations, regime: Regime) -> float:
    """The linear MCR for life. Each amount is floored at zero, the sum is not (Art. 251)."""
    amounts: dict[str, float] = vars(obligations)
    return sum(regime.value(f"mcr_{name}") * max(0.0, value) for name, value in amounts.items())


@dataclass(frozen=True)
class Mcr:
    """The minimum capital requirement and the steps that lead to it."""

    linear: float
    floor: float
    cap: float
    absolute_floor: float

    @property
    def combined(self) -> float:
        return min(max(self.linear, self.floor), self.cap)

    @property
    def amount(self) -> float:
        return max(self.combined, self.absolute_floor)


def minimum_capital(
    linear: float, scr: float, regime: Regime, absolute_floor: float | None = None
) -> Mcr:
    """The linear MCR within its corridor, and above its absolute floor in euros (Art. 248)."""
    least = regime.value("mcr_absolute_floor") if absolute_floor is None else absolute_floor
    return Mcr(linear, regime.value("mcr_floor") * scr, regime.value("mcr_cap") * scr, least)
