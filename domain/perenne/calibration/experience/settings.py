"""The keys of an experience study."""

import datetime
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from perenne.formats.settings import Settings, doc
from perenne.messages import Message
from perenne.portfolio.contracts.products import Years

LONGEST = 10
POLICY_ROLES = ("policies", *(f"policies_{years}" for years in range(1, LONGEST + 1)))
"""The policies at the valuation date, then one year before it, and so on."""

Bands = Annotated[tuple[Years, ...], Meta(min_length=1, max_length=40)]


class ExperienceSettings(Settings, frozen=True, kw_only=True):
    valuation_date: Annotated[datetime.date, doc("The end of the last year observed")]
    years: Annotated[int, Meta(ge=1, le=LONGEST), doc("The most years to observe")] = 5
    seniorities: Annotated[Bands, doc("The lower end of each band of seniority")] = tuple(range(13))
    ages: Annotated[Bands, doc("The lower end of each band of ages")] = (0,)
    peaks: Annotated[tuple[Years, ...], doc("Seniorities at which surrenders may jump")] = (8,)
    weights: Annotated[Literal["contracts", "reserves"], doc("What a lapse rate is a share of")] = (
        "contracts"
    )
    confidence: Annotated[float, Meta(ge=0.5, le=0.999), doc("The level of the intervals")] = 0.95
    least_events: Annotated[
        int, Meta(ge=1), doc("With fewer, a product's law is shown but not written")
    ] = 30

    def __post_init__(self) -> None:
        for name, ends in {"seniorities": self.seniorities, "ages": self.ages}.items():
            if ends[0] or any(low >= high for low, high in pairwise(ends)):
                raise ValueError(Message("{key} must start at 0 and rise", key=name))
