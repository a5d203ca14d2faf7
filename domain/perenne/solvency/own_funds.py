"""Own funds: the limits on tiers (Regulation 2015/35, Art. 82) and French surplus funds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from perenne.findings import Finding
from perenne.solvency.rules.regime import Regime

_CENT = 0.01


@dataclass(frozen=True)
class Tiers:
    """Amounts of own funds by quality."""

    tier1_unrestricted: float = 0.0
    tier1_restricted: float = 0.0
    tier2: float = 0.0
    tier3: float = 0.0

    @property
    def amounts(self) -> tuple[float, float, float, float]:
        return self.tier1_unrestricted, self.tier1_restricted, self.tier2, self.tier3

    @property
    def total(self) -> float:
        return sum(self.amounts)

    def __add__(self, other: "Tiers") -> "Tiers":
        return Tiers(*(a + b for a, b in zip(self.amounts, other.amounts, strict=True)))


def eligible_for_scr(available: Tiers, scr: float, regime: Regime) -> Tiers:
    """What may cover the SCR, out of basic and ancillary own funds."""
    restricted, tier2 = _limit_restricted(available, regime)
    lower_tiers = regime.value("tier2_tier3_cap") * scr
    tier2 = min(tier2, lower_tiers)
    tier3_cap = regime.value("tier3_cap") * regime.value("strict_limit_share") * scr
    tier3 = min(available.tier3, tier3_cap, lower_tiers - tier2)
    return Tiers(available.tier1_unrestricted, restricted, tier2, tier3)


def eligible_for_mcr(basic: Tiers, mcr: float, regime: Regime) -> Tiers:
    """What may cover the MCR: no tier 3, and no ancillary item."""
    restricted, tier2 = _limit_restricted(basic, regime)
    tier2 = min(tier2, regime.value("tier2_cap_mcr") * mcr)
    return Tiers(basic.tier1_unrestricted, restricted, tier2)


def breaches(solvency_ratio: float | None, mcr_ratio: float | None) -> Iterator[Finding]:
    """The requirements that eligible own funds do not cover, among those that have a ratio."""
    if solvency_ratio is not None and solvency_ratio < 1:
        yield Finding(
            "scr_not_covered",
            "breach",
            "Own funds do not cover the SCR: the ratio is {ratio:.1%}.",
            ratio=solvency_ratio,
        )
    if mcr_ratio is not None and mcr_ratio < 1:
        yield Finding(
            "mcr_not_covered",
            "breach",
            "Own funds do not cover the MCR: the ratio is {ratio:.1%}.",
            ratio=mcr_ratio,
        )


def _limit_restricted(available: Tiers, regime: Regime) -> tuple[float, float]:
    """Restricted tier 1 within its share of tier 1, and tier 2 with the excess."""
    share = regime.value("restricted_tier1_cap") * regime.value("strict_limit_share")
    room = share / (1 - share) * max(0.0, available.tier1_unrestricted)
    kept = min(available.tier1_restricted, room)
    overflow = regime.value("restricted_tier1_overflow") * (available.tier1_restricted - kept)
    return kept, available.tier2 + overflow


def is_nil(requirement: float) -> bool:
    """Whether a requirement is too small to divide by."""
    return requirement < _CENT


def surplus_funds_flat(admissible_ppe: float, regime: Regime) -> float:
    """A fixed share of the admissible PPE, as the ACPR accepted for the 2019 close."""
    return regime.value("surplus_funds_flat_share") * admissible_ppe


def surplus_funds_by_cash_flows(
    admissible_ppe: float, discounted_benefits: ArrayLike, discounts: ArrayLike, regime: Regime
) -> float:
    """The admissible PPE, paid in step with the benefits that fall after the legal delay.

    Both arrays start at year 1. With no benefit that late, the PPE is paid with the last one.
    """
    values = np.maximum(np.asarray(discounted_benefits, dtype=np.float64), 0.0)
    prices = np.asarray(discounts, dtype=np.float64)
    late = np.arange(1, len(values) + 1) > regime.value("surplus_funds_delay")
    if values[late].sum() > 0:
        return admissible_ppe * float(values[late].sum() / (values / prices)[late].sum())
    paid = np.flatnonzero(values)
    return admissible_ppe * float(prices[paid[-1]]) if len(paid) else 0.0
