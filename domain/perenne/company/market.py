"""What a company is valued on at one date: the rules, the curves and the scenarios."""

from dataclasses import dataclass, replace

import numpy as np
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.datasets import Dataset
from perenne.market.curve import Curve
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
        read = scenarios_from(self.supplied, self.supplied_on or discount, terms)
        read = replace(read, hull_white=self.drawn_by.settings.hull_white)
        return read if self.supplied_on is None else read.rebased(discount)

    @property
    def drawn_by(self) -> Generator:
        """What draws its scenarios. For a set that was drawn elsewhere, what draws later dates'."""
        return self.generator or Generator.of(self.supplied) or Generator(self.scenarios)

    @property
    def can_draw(self) -> bool:
        """Whether other scenarios like its own can be had."""
        return bool(self.supplied is None or self.generator or Generator.of(self.supplied))

    def on_other_draws(self, count: int) -> "Market":
        """So that a choice made on one set is judged on another. Itself, unless it `can_draw`."""
        if not self.can_draw:
            return self
        own = self.drawn_by
        settings = changed(own.settings, count=count, seed=own.settings.seed + 1)
        if self.supplied is None and self.generator is None:
            return replace(self, scenarios=settings)
        return replace(self, generator=replace(own, settings=settings))

    def draws_like(self, other: "Market") -> bool:
        """Whether the two have the same scenarios."""
        return (
            self.scenarios == other.scenarios
            and self.supplied is other.supplied
            and self.generator is other.generator
            and np.array_equal(self.curves.discount.spot, other.curves.discount.spot)
        )
