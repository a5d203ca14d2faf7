"""What a fund owes besides its contracts: repos, subordinated and other debts."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from perenne.arrays import Floats
from perenne.formats.settings import Rate, Settings, doc
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.portfolio.assets.bonds import solve_yields
from perenne.portfolio.dates import years_until


class Debt(Settings, frozen=True, kw_only=True):
    """A debt whose proceeds are among the assets. Interest runs from the valuation date."""

    kind: Annotated[
        Literal["subordinated", "senior", "repo"],
        doc("A repo's interest lowers the income that is shared; the others' is the shareholders'"),
    ]
    book_value: Annotated[float, Meta(gt=0, le=1e15), doc("What is to be repaid")]
    maturity_date: Annotated[
        datetime.date, doc("Of the repayment, or of the call that is expected")
    ]
    rate: Annotated[Rate, doc("The coupon or, if it floats, the margin over the short rate")] = 0.0
    floating: Annotated[bool | None, doc("By default, repos alone")] = None
    spread: Annotated[
        Rate | None,
        doc("Over the risk-free curve at issue; by default, it is worth its book value"),
    ] = None
    tier: Annotated[Literal[1, 2, 3] | None, doc("Of subordinated debt that is own funds")] = None
    euro_fund: Annotated[
        str | None, doc("Which holds the proceeds; by default the shareholders', but for a repo")
    ] = None

    def __post_init__(self) -> None:
        if self.tier is not None and self.kind != "subordinated":
            raise ValueError(Message("only subordinated debt has a tier"))

    @property
    def floats(self) -> bool:
        return self.kind == "repo" if self.floating is None else self.floating

    def years(self, date: datetime.date) -> float:
        return years_until(date, self.maturity_date)

    def _deflated_flows(self, date: datetime.date, curve: Curve) -> tuple[Floats, Floats]:
        years = self.years(date)
        times = np.append(np.arange(0.0, years - 1e-9), years)
        prices = curve.discount(times)
        flows = self.rate * np.diff(times) + self.floats * (prices[:-1] / prices[1:] - 1)
        flows[-1] += 1
        return times[1:], self.book_value * flows * prices[1:]

    def spread_at_par(self, date: datetime.date, curve: Curve) -> float:
        times, flows = self._deflated_flows(date, curve)
        line = np.zeros(len(times), np.int64)
        return float(np.expm1(solve_yields(line, times, flows, np.array([self.book_value]))[0]))

    def value(self, date: datetime.date, curve: Curve) -> float:
        """With no change in the insurer's own credit standing (Regulation 2015/35, Art. 14)."""
        times, flows = self._deflated_flows(date, curve)
        return float(flows @ (1 + (self.spread or 0.0)) ** -times)


@dataclass(frozen=True, eq=False)
class Funding:
    """Whatever funds a fund's assets and is neither one of its reserves nor equity."""

    debts: Mapping[str, Debt] = field(default_factory=dict)
    standing_debts: float = 0.0
    """Known by their amount alone: they bear the rate on cash, and stay to the horizon."""
    other: float = 0.0
    """Payables and the provisions of business outside the fund. They bear no interest."""

    @property
    def total(self) -> float:
        return (
            sum(debt.book_value for debt in self.debts.values()) + self.standing_debts + self.other
        )

    def at(self, date: datetime.date) -> "Funding":
        """Without what has been repaid by then."""
        return replace(self, debts={n: d for n, d in self.debts.items() if d.maturity_date > date})

    def schedule(self, date: datetime.date, times: Floats) -> dict[str, Floats]:
        """The fields of `Calendar`, by step. A debt that falls due inside a step is repaid at its
        end, and bears the rate on cash in between."""
        names = ("repos_floating", "repos_interest", "debts_floating", "debts_interest")
        steps = {name: np.zeros(len(times) - 1) for name in (*names, "repaid", "other_funding")}
        steps["debts_floating"] += self.standing_debts
        steps["other_funding"] += self.standing_debts + self.other
        for debt in self.debts.values():
            years, whose = debt.years(date) - 1e-9, "repos" if debt.kind == "repo" else "debts"
            owed = debt.book_value * (times[:-1] < years)
            running = np.clip(years + 1e-9 - times[:-1], 0.0, np.diff(times))
            steps[f"{whose}_interest"] += owed * debt.rate * running
            steps[f"{whose}_floating"] += owed * (
                1.0 if debt.floats else 1 - running / np.diff(times)
            )
            steps["repaid"] += owed * (times[1:] >= years)
            steps["other_funding"] += owed * (whose == "debts")
        return steps
