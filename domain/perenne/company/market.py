"""What a company is valued on at one date: the rules, the curves and the scenarios."""

from dataclasses import dataclass

import numpy as np

from perenne.caching import computed_once
from perenne.datasets import Dataset
from perenne.market.curve import Curve, Floats
from perenne.market.scenarios.calibrated import Generator
from perenne.market.scenarios.generator import generate
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.market.scenarios.stored_scenarios import scenarios_from
from perenne.solvency.curves import CurveSettings, RegimeCurves, regime_curves
from perenne.solvency.curves.basis import Basis, basis_of
from perenne.solvency.rules.regime import Regime


@dataclass(frozen=True, eq=False)
class Market:
    """Scenarios are drawn from the same random numbers on every curve."""

    regime: Regime
    quotes: Dataset
    curve: CurveSettings
    volatility_adjustment: bool
    scenarios: ScenarioSettings
    threads: int
    supplied: Dataset | None = None
    """A scenario set, in place of those drawn."""
    supplied_on: Curve | None = None
    """The curve that it fits, if a stress has moved rates since."""
    stressed_adjustment: float | None = None
    """The volatility adjustment, if a stress has set it."""
    discount_shift: Floats | None = None
    """What a stress has added to the discount rates alone."""
    generator: Generator | None = None
    """That of a set supplied for an earlier date, in place of `scenarios`."""

    @computed_once
    def basis(self) -> Basis:
        return basis_of(self.quotes, self.regime, self.curve)

    @computed_once
    def curves(self) -> RegimeCurves:
        """Under the 2027 rules, `value` then scales the adjustment to the company."""
        curves = regime_curves(
            self.quotes,
            valuation_date=self.regime.valuation_date,
            regime=self.regime,
            volatility_adjustment=self.volatility_adjustment,
            settings=self.curve,
        )
        if self.stressed_adjustment is not None:
            curves = curves.with_adjustment(self.stressed_adjustment)
        if self.discount_shift is not None:
            curves = curves.discounting_higher(self.discount_shift)
        return curves

    def scenario_set(self, terms: int) -> ScenarioSet:
        """On the discount curve, with zero-coupon prices for this many years."""
        discount = self.curves.discount
        if own := self.generator:
            return generate(discount, own.settings, terms, own.sectors, self.threads)
        if self.supplied is None:
            return generate(discount, self.scenarios, terms, threads=self.threads)
        if self.supplied_on is None:
            return scenarios_from(self.supplied, discount, terms)
        return scenarios_from(self.supplied, self.supplied_on, terms).rebased(discount)

    def draws_like(self, other: "Market") -> bool:
        """Whether the two have the same scenarios."""
        return (
            self.scenarios == other.scenarios
            and self.supplied is other.supplied
            and self.generator is other.generator
            and np.array_equal(self.curves.discount.spot, other.curves.discount.spot)
        )
