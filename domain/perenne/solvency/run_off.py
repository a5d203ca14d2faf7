"""The capital of the undertaking that takes the book over (Regulation 2015/35, Art. 37 to 39).

It bears life and health underwriting risk, default risk on reinsurers, intermediaries and
policyholders, and operational risk. Provisions still absorb losses; deferred taxes do not. It
applies no volatility adjustment (EIOPA's Q&A 2350).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.solvency.risks.charges import Outcome
from perenne.solvency.risks.tree import Charge
from perenne.solvency.rules import formulas
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import ALL_SEGMENTS, SEGMENTS, Balance, by_segment

BENEFITS = ("deaths", "surrenders", "maturities", "annuities", "social_levies", "terminal")
INSURANCE_CLAIMS = (
    "reinsurance",
    "deposit_with_cedant",
    "insurance_receivable",
    "overdue_intermediary_receivable",
)
"""The kinds of counterparty that pass to the reference undertaking."""

NO_HEALTH = Charge("health", 0.0, 0.0)
ROUNDING = 1e-12
"""Of the best estimate: a smaller rise must not choose how a charge runs off."""
MOSTLY_PAID_UP = 0.5
"""Of the value of benefits: a best estimate that premiums bring below this measures no risk."""

_DRIVERS = {
    "mortality": "deaths",
    "longevity": "benefits",
    "disability": "benefits",
    "expense": "expenses",
    "revision": "annuities",
    "lapse": "reserve_years",
    "catastrophe": "benefits",
}


def by_segment_and_year(cash_flows: pl.DataFrame, *columns: str) -> Floats:
    """The sum of some columns of the cash flows, shaped (segment, year)."""
    years = cash_flows["year"].to_numpy().astype(np.int64)
    segments = [ALL_SEGMENTS.index(segment) for segment in cash_flows["segment"].to_list()]
    amounts = np.zeros((len(ALL_SEGMENTS), int(years.max(initial=1))))
    totals = np.sum([cash_flows[name].to_numpy() for name in columns], axis=0)
    np.add.at(amounts, (np.array(segments, dtype=np.int64), years - 1), totals)
    return amounts


@dataclass(frozen=True, eq=False)
class Patterns:
    """What is left of today's charges at the start of each year, as shares of them."""

    life: Mapping[str, Floats]
    """For each life risk, shaped (segment, year); today's shares add up to one."""
    book: Floats
    """The same for the risks that follow the whole book."""
    health: Floats
    """By year, for health similar to life."""


def run_off_patterns(
    cash_flows: pl.DataFrame,
    discount: Curve,
    base: Balance,
    outcomes: Mapping[str, Outcome],
    life: Charge,
    method: str,
) -> Patterns:
    """Each risk follows its driver in the segments whose provisions its shock raises."""
    reserves = by_segment_and_year(cash_flows, "opening_reserve")
    prices = discount.discount(np.arange(reserves.shape[1]))

    def left(deflated: Floats) -> Floats:
        """The value, at the start of each year, of the flows still to come."""
        return np.cumsum(deflated[:, ::-1], axis=1)[:, ::-1] / prices

    def flows(*columns: str) -> Floats:
        return np.maximum(left(by_segment_and_year(cash_flows, *columns)), 0.0)

    benefits = flows(*BENEFITS)
    if (missing := benefits[:, :1] <= 0)[len(SEGMENTS) :].any():
        # Business that is supplied by its net flows may show nothing but profits.
        benefits[len(SEGMENTS) :] += (missing * flows("premiums"))[len(SEGMENTS) :]
    book = benefits / (benefits[:, 0].sum() or 1.0)
    if method == "proportional":
        best_estimate = left(by_segment_and_year(cash_flows, "net_outgo")).sum(axis=0)
        if best_estimate[0] > MOSTLY_PAID_UP * benefits[:, 0].sum():
            whole = np.maximum(best_estimate, 0.0) / best_estimate[0]
        else:
            whole = book.sum(axis=0)
        drivers = dict.fromkeys(_DRIVERS.values(), np.broadcast_to(whole, benefits.shape))
        book = book[:, :1] * whole
    else:
        drivers = {name: flows(name) for name in ("deaths", "annuities")}
        drivers["expenses"] = flows("expenses", "commissions")
        drivers["benefits"] = benefits
        drivers["reserve_years"] = left(reserves * prices)

    patterns = {}
    for charge in life.parts:
        driver = drivers[_DRIVERS[charge.name]]
        driver = np.where(driver[:, :1] > 0, driver, benefits)
        rises = _rises(base, outcomes[charge.binding or charge.name].balance) * (driver[:, 0] > 0)
        scales = rises / (rises.sum() or 1.0) / np.where(driver[:, 0] > 0, driver[:, 0], 1.0)
        patterns[charge.name] = scales[:, None] * driver if rises.any() else book
    health = benefits[ALL_SEGMENTS.index("health")]
    return Patterns(patterns, book, health / (health[0] or 1.0))


def _rises(base: Balance, shocked: Balance) -> Floats:
    """By segment, the rise of the guaranteed best estimate; failing any, that of the whole."""

    def changes(amounts: str) -> Floats:
        before, after = getattr(base, amounts), getattr(shocked, amounts)
        return np.array([after.get(name, 0.0) - before.get(name, 0.0) for name in ALL_SEGMENTS])

    rounding = ROUNDING * sum(map(abs, base.best_estimate.values()))
    guaranteed, whole = (
        np.where(rise > rounding, rise, 0.0)
        for rise in (changes("best_estimate") - changes("fdb"), changes("best_estimate"))
    )
    return guaranteed if guaranteed.any() else whole


@dataclass(frozen=True, eq=False)
class RunOff:
    """The projected capital, by year from today, and the risk margin by segment."""

    years: Mapping[str, Floats]
    shares: Floats
    """(segments, years): of each year's cost."""

    @property
    def by_segment(self) -> dict[str, float]:
        return by_segment(self.shares @ self.years["cost"])

    def until(self, years: float, later: "RunOff") -> "RunOff":
        """This capital for so many years, and then the other."""
        kept = np.clip(years - np.arange(len(self.years["scr"])), 0.0, 1.0)
        amounts = {n: kept * own + (1 - kept) * later.years[n] for n, own in self.years.items()}
        return RunOff(amounts, kept * self.shares + (1 - kept) * later.shares)

    @property
    def risk_margin(self) -> float:
        return float(self.years["cost"].sum())


def project_capital(
    patterns: Patterns,
    life: Charge,
    default: float,
    fdb: float,
    volumes: formulas.Volumes,
    basic_curve: Curve,
    regime: Regime,
    health: Charge = NO_HEALTH,
) -> RunOff:
    """Aggregate each year's charges again. Default and operational risk follow the book."""
    lives, modules = regime.correlation("life"), regime.correlation("bscr")
    today = modules.aggregate({"life": life.gross, "health": health.gross, "default": default})
    operational = formulas.operational_risk(today, volumes, regime)
    book = patterns.book.sum(axis=0)
    totals = {risk: pattern.sum(axis=0) for risk, pattern in patterns.life.items()}
    gross = {part.name: part.gross * totals[part.name] for part in life.parts}
    net = {part.name: part.net * totals[part.name] for part in life.parts}
    others = {"health": health.gross * patterns.health, "default": default * book}
    net_others = others | {"health": health.net * patterns.health}
    bscr, net_bscr = (
        modules.aggregate_each({"life": lives.aggregate_each(side)} | rest)
        for side, rest in ((gross, others), (net, net_others))
    )
    absorbed = np.array(
        [*map(formulas.loss_absorbed_by_provisions, bscr, net_bscr, fdb * book)], np.float64
    )
    years = gross | others | {"bscr": bscr, "adj_tp": 0.0 - absorbed}
    years |= {"operational": operational * book, "scr": bscr - absorbed + operational * book}
    weights = (operational + default) * patterns.book
    weights[ALL_SEGMENTS.index("health")] += net_others["health"]
    for risk, share in lives.allocate_each(net).items():
        scale = np.divide(share, totals[risk], out=np.zeros_like(share), where=share > 0)
        weights += scale * patterns.life[risk]
    years["cost"] = formulas.capital_costs(years["scr"], basic_curve, regime)
    weights[0, weights.sum(axis=0) == 0] = 1.0
    return RunOff(years, weights / weights.sum(axis=0))
