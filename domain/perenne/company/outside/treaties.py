"""Reinsurance. It is the shareholders' alone (A132-15), so it is valued after the projection."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from perenne.arrays import Floats
from perenne.formats.settings import Amount, Settings, Share, changed_keys, doc
from perenne.fund.membership import GENERAL
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.portfolio.dates import years_until
from perenne.solvency.assumptions import Counterparty
from perenne.solvency.risks.default import default_probability
from perenne.solvency.rules.regime import Regime

PROTECTION = "protection"
ONLY_FOR = {
    "quota_share": ("deposit",),
    "mass_lapse": ("attachment", "detachment", "limit", "premium", "end_date"),
}
_LOWEST_STEP = 3


class Treaty(Settings, frozen=True, kw_only=True):
    """A quota share follows all the flows of its business, expenses and commissions included."""

    kind: Literal["quota_share", "mass_lapse"]
    share: Annotated[
        float, Meta(gt=0, le=1), doc("Of the business, or of the layer, that is ceded")
    ]
    covers: Annotated[
        str, doc("A euro fund, of which a quota share takes the euro business; or protection")
    ] = GENERAL
    reinsurer: Annotated[
        str, Meta(min_length=1), doc("The group; exposures to one name are joined")
    ]
    credit_step: Annotated[int, Meta(ge=0, le=6)] | None = None
    solvency_ratio: Annotated[
        Annotated[float, Meta(ge=0, le=20)] | None, doc("The reinsurer's")
    ] = None
    deposit: Annotated[
        bool, doc("The assets behind the ceded provisions stay in the fund, and are owed back")
    ] = False
    pledged: Annotated[bool, doc("60% or more of the reinsurer's assets are pledged")] = False
    attachment: Annotated[Share, doc("The rate of mass lapse from which the layer pays")] = 0.2
    detachment: Annotated[Share, doc("That at which it is used up")] = 0.4
    limit: Annotated[Amount | None, doc("On the layer's loss")] = None
    premium: Annotated[Amount, doc("Each year")] = 0.0
    end_date: Annotated[datetime.date | None, doc("Of a mass-lapse cover")] = None

    def __post_init__(self) -> None:
        foreign = [key for kind, keys in ONLY_FOR.items() if kind != self.kind for key in keys]
        if idle := changed_keys(self, foreign):
            raise ValueError(
                Message("a treaty of kind {kind} has no {keys}", kind=self.kind, keys=idle)
            )
        if self.kind == "mass_lapse" and (self.end_date is None or self.covers == PROTECTION):
            raise ValueError(
                Message("a mass-lapse cover needs an end_date, and covers a euro fund")
            )
        if self.attachment >= self.detachment or self.limit == 0:
            raise ValueError(
                Message("the layer cedes nothing: check its attachment, detachment and limit")
            )
        if self.deposit and self.covers == PROTECTION:
            raise ValueError(Message("a deposit is for the treaty of a euro fund"))
        is_rated = self.credit_step is not None and self.credit_step <= _LOWEST_STEP
        if not (is_rated if self.solvency_ratio is None else self.solvency_ratio >= 1):
            raise ValueError(
                Message(
                    "a treaty counts only if its reinsurer has a solvency_ratio of at least 1 or, "
                    "with none, a credit_step of 3 or better (Art. 211)"
                )
            )

    def years(self, date: datetime.date) -> float:
        return years_until(date, self.end_date) if self.end_date else 0.0

    def counterparty(self, recoverable: float, deposit: float) -> Counterparty:
        return Counterparty(
            name=self.reinsurer,
            kind="reinsurance",
            value=recoverable,
            credit_step=self.credit_step,
            solvency_ratio=self.solvency_ratio,
            collateral=max(0.0, deposit),
            pledged=self.pledged,
        )

    def expected_default(self, exposed: float, duration: float, regime: Regime) -> float:
        """Art. 61. `exposed` is the recoverable, less any deposit."""
        chance = default_probability(self.credit_step, None, self.solvency_ratio, regime)
        share = regime.value("reinsurance_default_loss") * chance / (1 - chance) * duration
        return max(0.0, share * exposed)

    def recovery(self, loss: float, lapsed: float) -> float:
        """When the share `lapsed` of the book leaves at a cost of `loss`."""
        layer = max(0.0, min(lapsed, self.detachment) - self.attachment)
        covered = max(0.0, loss) * layer / lapsed if layer else 0.0
        return self.share * (covered if self.limit is None else min(covered, self.limit))

    def premiums_due(self, date: datetime.date, curve: Curve) -> float:
        """Their value, each year's being paid in advance."""
        starts = np.arange(0.0, self.years(date) - 1e-9)
        return self.premium * float(
            np.minimum(1.0, self.years(date) - starts) @ curve.discount(starts)
        )


def ceded_share(treaties: Mapping[str, Treaty], covered: str, *, away: bool = False) -> float:
    """By quota shares; with `away`, by those alone that have no deposit."""
    shares = (t for t in treaties.values() if t.kind == "quota_share" and t.covers == covered)
    return sum((treaty.share for treaty in shares if not (away and treaty.deposit)), 0.0)


def modified_duration(deflated: Floats, curve: Curve) -> float:
    """Of yearly flows that fall in mid-year."""
    sizes, times = np.abs(deflated), np.arange(len(deflated)) + 0.5
    mean = float(sizes @ times / sizes.sum()) if sizes.any() else 0.0
    return mean / (1 + float(np.interp(mean, curve.maturities, curve.spot)))
