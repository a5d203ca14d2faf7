"""What the templates have in common."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from perenne.arrays import Floats
from perenne.solvency.assumptions import NonLifeBusiness
from perenne.solvency.reporting.eiopa import UNKNOWN
from perenne.solvency.risks.tree import Charge
from perenne.solvency.stressed import Stressed

Cell = tuple[str, str, float | str]
"""A row code, a column code and a value."""

SEGMENTS_OF_LINE = {
    "life": ("euro_savings", "annuities"),
    "unit_linked": ("unit_linked",),
    "other_life": ("other_life",),
    "health": ("health",),
}


@dataclass(frozen=True, eq=False)
class Disclosures:
    """What the templates ask of the contracts and treaties, and no capital figure needs."""

    future_profits: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Expected in future premiums: by fund, then by segment."""
    surrenderable: Mapping[str, float] = field(default_factory=dict)
    """By segment: the best estimate of the contracts that can be surrendered."""
    unadjusted: Mapping[str, float] = field(default_factory=dict)
    """By segment: the best estimate to which no volatility adjustment is applied."""
    expected_default: Mapping[str, float] = field(default_factory=dict)
    """By line: what the reinsurers' expected default takes from the treaties' recoverables."""
    ceded_flows: Mapping[str, list[Floats]] = field(default_factory=dict)
    """By line: each quota share's part of the deflated net outgo, from year 1."""
    phased_in: bool = False
    """Whether the 2027 extrapolation is."""


def of_line(line: str, by_segment: Mapping[str, float]) -> float:
    return sum(by_segment.get(segment, 0.0) for segment in SEGMENTS_OF_LINE[line])


def has_non_life(stressed: Stressed) -> bool:
    return stressed.assumptions.non_life != NonLifeBusiness()


def column(code: str, **values: float | str) -> Iterator[Cell]:
    return ((row, code, value) for row, value in values.items())


def diversification(module: Charge, side: str) -> float:
    """It is not known for a module that was supplied as one figure."""
    amount: float = getattr(module, side)
    if amount and not module.parts:
        return UNKNOWN
    return amount - sum((getattr(part, side) for part in module.parts), 0.0)


def charges(
    module: Charge, rows: Mapping[str, str], diversified: str, total: str, net: str, gross: str
) -> Iterator[Cell]:
    for code, side in ((net, "net"), (gross, "gross")):
        for charge in module.walk():
            if charge.name in rows:
                yield rows[charge.name], code, getattr(charge, side)
        yield diversified, code, diversification(module, side)
        yield total, code, getattr(module, side)
