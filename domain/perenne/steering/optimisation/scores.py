"""The aim and the limits of a study, as the scores that the search compares."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.steering.optimisation.search import Goal
from perenne.steering.optimisation.settings import OptimisationSettings
from perenne.steering.optimisation.trials import STRESSED, Figures

CAPPED = ("brown_share", "carbon_intensity", "portfolio_turnover")
_LEAST_SCALE = 0.01
_ROUNDING = 1e-7
"""Of the aim: what trades of a few cents may gain."""


@dataclass(frozen=True)
class Limit:
    figure: str
    bound: float

    @property
    def side(self) -> int:
        """1 for a floor, -1 for a cap."""
        return -1 if self.figure in CAPPED else 1

    @property
    def scale(self) -> float:
        return max(self.bound, _LEAST_SCALE)

    def slack(self, figures: Mapping[str, float], margin: float = 0.0) -> float:
        """As a share of the bound. Only a ratio takes the `margin`."""
        return (
            self.side * (figures[self.figure] - self.bound) - margin * (self.side > 0)
        ) / self.scale

    def is_met(self, figures: Mapping[str, float]) -> bool:
        return self.slack(figures) >= 0


def limits_of(settings: OptimisationSettings) -> Iterator[Limit]:
    given = settings.limits
    bounds = {"solvency_ratio": given.solvency_ratio}
    bounds |= {STRESSED + name: ratio for name, ratio in sorted(given.stressed_ratio.items())}
    bounds |= {name: getattr(given, name) for name in CAPPED}
    return (Limit(name, bound) for name, bound in bounds.items() if bound is not None)


class Scoring:
    """The frontier sets the aim `against` the ratio. If the aim is the ratio, that is set against
    turnover, or with nothing to trade against the shareholders' value."""

    def __init__(self, settings: OptimisationSettings, trades_anything: bool) -> None:
        self.aim, self.limits, self.against = (
            settings.aim,
            list(limits_of(settings)),
            "solvency_ratio",
        )
        if self.aim == self.against:
            self.against = "portfolio_turnover" if trades_anything else "shareholder_value"
        self._margin, self._side = settings.search.margin, Limit(self.against, 0.0).side
        self._others = [limit for limit in self.limits if limit.figure != self.against]
        self.goal = Goal()
        for limit in self.limits:
            if limit.figure == self.against:
                self.goal = Goal(
                    limit.side * limit.bound + self._margin * (limit.side > 0), limit.scale
                )

    def scores(self, points: Sequence[Figures], with_margin: bool = True) -> Floats:
        margin = self._margin * with_margin
        return np.array(
            [
                [
                    each[self.aim],
                    self._side * each[self.against],
                    *(one.slack(each, margin) for one in self._others),
                ]
                for each in points
            ]
        )

    def meets_limits(self, figures: Figures) -> bool:
        return all(limit.is_met(figures) for limit in self.limits)

    def is_as_good(self, today: Figures, found: Figures) -> bool:
        """Today's figures are not the search's, so they need no margin."""
        gain = found[self.aim] - today[self.aim]
        return self.meets_limits(today) and gain <= _ROUNDING * abs(today[self.aim])

    def choice(self, points: Sequence[Figures]) -> int:
        """The best that clears every margin; else, among those that meet the limits if any does,
        the nearest to that."""
        among = [n for n, each in enumerate(points) if self.meets_limits(each)] or list(
            range(len(points))
        )
        return among[self.goal.best(self.scores([points[n] for n in among]))]
