"""What the standard formula needs from a valuation of the fund. Amounts are in euros."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.solvency.assumptions import Counterparty
from perenne.solvency.own_funds import Tiers

SEGMENTS = ("euro_savings", "unit_linked", "annuities")
"""Those of a euro fund."""
ALL_SEGMENTS = (*SEGMENTS, "other_life", "health")


def by_segment(amounts: Floats) -> dict[str, float]:
    return dict(zip(ALL_SEGMENTS[: len(amounts)], amounts.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Balance:
    """The economic balance sheet under one shock, or under none, before risk margin and tax."""

    assets: float
    """At market value, unit-linked assets included."""
    best_estimate: Mapping[str, float]
    """By segment."""
    fdb: Mapping[str, float]
    """By segment: the best estimate less its guaranteed part. Zero for unit-linked business."""
    exposure_values: Floats
    """The market value of each row of `Valued.exposures`."""
    samples: Floats
    """(2, segments, scenarios): the best estimate and the FDB, for standard errors."""
    contracts_shocked: int = 0
    treaties: Mapping[str, Floats] = field(default_factory=dict)
    """(2, scenarios): what each adds to net assets, and the discretionary part of that."""
    other: float = 0.0
    """What else a shock can move, such as debts, which count negatively."""
    lapsed: float = 0.0
    """Of one fund: the share of its surrender values that a mass lapse takes."""

    @classmethod
    def of(cls, assets: float, values: Floats, samples: Floats, shocked: int = 0) -> "Balance":
        best_estimate, fdb = map(by_segment, samples.mean(axis=2))
        return cls(assets, best_estimate, fdb, values, samples, shocked)

    def on(self, scenarios: NDArray[np.bool_]) -> "Balance":
        """As it would be on some of its scenarios."""
        samples = self.samples.compress(scenarios, axis=2)
        own = Balance.of(self.assets, self.exposure_values, samples, self.contracts_shocked)
        treaties = {
            name: values.compress(scenarios, axis=1) for name, values in self.treaties.items()
        }
        return replace(own, treaties=treaties, other=self.other)

    def without(self, treaty: str) -> "Balance":
        return replace(self, treaties={n: v for n, v in self.treaties.items() if n != treaty})

    @computed_once
    def outside(self) -> float:
        """The part of net assets that is neither holdings nor the best estimate."""
        return self.other + sum(float(values[0].mean()) for values in self.treaties.values())

    @computed_once
    def ceded_fdb(self) -> float:
        return sum((float(values[1].mean()) for values in self.treaties.values()), 0.0)

    @computed_once
    def net_fdb(self) -> float:
        return sum(self.fdb.values()) - self.ceded_fdb

    @property
    def net_assets_by_scenario(self) -> Floats:
        net: Floats = self.assets + self.other - self.samples[0].sum(axis=0)
        for values in self.treaties.values():
            net = net + values[0]
        return net

    @computed_once
    def net_assets(self) -> float:
        return self.assets + self.outside - sum(self.best_estimate.values())


@dataclass(frozen=True)
class Books:
    """The opening statutory balance sheet. Equity leaves out the result of a year under way."""

    assets: float
    """At book value, unit-linked assets included."""
    reserves: Mapping[str, float]
    """Mathematical reserves by segment."""
    ppe_vintages: tuple[float, ...]
    """Youngest first. The last one must be credited during the coming year."""
    liquidity_reserve: float
    capitalisation_reserve: float
    equity: float
    tax_losses: float = 0.0
    """Carried forward by an aged fund, less any profit that is not yet taxed."""
    ceded_ppe: float = 0.0
    """The reinsurers' share of the PPE that is not due in the coming year."""

    @property
    def admissible_ppe(self) -> float:
        return sum(self.ppe_vintages[:-1], 0.0) - self.ceded_ppe


@dataclass(frozen=True)
class Line:
    """Of the balance sheet."""

    side: Literal["assets", "liabilities"]
    item: str
    economic: float
    statutory: float


@dataclass(frozen=True, eq=False)
class Structure:
    """What a company has besides holdings and contracts, before any shock."""

    lines: Sequence[Line] = ()
    """Its debts, recoverables and deposits."""
    subordinated: Tiers = field(default_factory=Tiers)
    """The debts among them that are own funds."""
    reinsurers: Mapping[str, Counterparty] = field(default_factory=dict)
    """By treaty, with no risk-mitigating effect yet."""
    lapse_covers: Mapping[str, float] = field(default_factory=dict)
    """The years that each mass-lapse treaty has to run."""
    premiums: tuple[float, float] = (0.0, 0.0)
    """Of business outside the euro funds: in the last 12 months, and the 12 before."""
    ring_fenced: Mapping[str, "Valued"] = field(default_factory=dict)
    remaining: "Valued | None" = None
    """With ring-fenced funds, the rest of the company."""
    is_part: bool = False
    """One of those, which has no risk margin of its own."""


class Valued(Protocol):
    """A fund that has been valued once, and can be valued again under a shock."""

    @property
    def base(self) -> Balance: ...

    @property
    def books(self) -> Books: ...

    @property
    def structure(self) -> Structure: ...

    @property
    def threads(self) -> int:
        """How many may call `revalue` together."""

    @property
    def tax_rate(self) -> float: ...

    @property
    def exposures(self) -> pl.DataFrame:
        """The holdings after look-through, with the columns of the assets table.

        A fund gives one row for each of its parts, under its own `holding_id`; one without
        look-through is a row of type 2 equity. `asset_class` is bond, equity, property or
        cash. `exposure_id` is unique text, `duration` is the modified duration of every bond row,
        `category` is never null, `looked_through` marks the parts of funds, and `unit_linked`
        marks the assets of the unit-linked funds, whose `asset_type` is `fund`.
        """

    @property
    def cash_flows(self) -> pl.DataFrame:
        """Mean deflated flows, by `segment` and `year`, from year 1 to the horizon.

        Columns: `deaths`, `surrenders`, `maturities`, `annuities`, `social_levies`, `terminal`
        (together the benefits), `expenses`, `commissions`, `premiums` (positive), `switches` (net
        outflow), `net_outgo` (which sums to the best estimate) and `guaranteed_outgo` (likewise to
        its guaranteed part). Not deflated: `opening_reserve` and `policies`, in force at the start
        of the year.
        """

    @property
    def capital_at_risk(self) -> float:
        """The sum over contracts of the death benefit in excess of the best estimate."""

    @property
    def surrender_values(self) -> Mapping[str, float]:
        """By segment, net of penalties; zero for contracts that cannot be surrendered."""

    @property
    def revisable_annuities(self) -> bool:
        """Whether some contract is exposed to revision risk."""

    @property
    def disability_cover(self) -> bool:
        """Whether some contract is exposed to disability risk."""

    @property
    def unit_linked_expenses(self) -> float:
        """Those of the first year, with commissions and without acquisition costs."""

    @property
    def unadjusted(self) -> "Valued":
        """The same fund with no volatility adjustment."""

    def exposure_values(self, shock: pl.DataFrame) -> Floats:
        """Those of `revalue`, with no projection."""

    def revalue(self, shock: pl.DataFrame) -> Balance:
        """Project the fund again under the rows of one shock of a shock set."""
