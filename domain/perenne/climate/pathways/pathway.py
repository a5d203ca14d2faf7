"""A climate pathway, complete: every driver in every year from the opening to the horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from perenne.arrays import Floats

INDEX = ""
"""The key of the whole equity market, which unit-linked funds and unclassified equities follow."""
DRIVERS = ("equities", "property", "rates", "spreads", "inflation", "mortality")


@dataclass(frozen=True, eq=False)
class Pathway:
    """Row k of an array is for the year that ends k + 1 years after the opening date."""

    name: str
    equities: Mapping[str, Floats]
    """Total return factors of the 22 sectors and, if the pathway has one, of the `INDEX`."""
    real_estate: Floats
    """Total return factors."""
    rates: Floats
    """(years, maturities): market spot rates at the year's end, before any extrapolation."""
    spreads: Mapping[str, Floats]
    """The change since the opening date: for sovereigns, corporates and each sector."""
    inflation: Floats
    mortality: Floats
    """(years, ages): the relative change in death rates during the year."""
    lasting_mortality: Floats
    """(years, ages): the part of it that stays, and that the year's valuation takes for life."""
    value_added: Mapping[str, Floats]
    """Real, by sector, where it is given: an index of 100 at the opening date."""
    warming: float | None = None
    physical_risk: bool = False
    energy_classes: Mapping[str, Floats] = field(default_factory=dict)
    """By energy class: what multiplies the return factors of `real_estate`."""

    def mixed(self, weights: Mapping[str, float]) -> Floats:
        """The return factors of sectors that are held at constant weights."""
        mean = np.average([self.equities[code] for code in weights], 0, list(weights.values()))
        return np.asarray(mean)


def with_indices(pathways: Sequence[Pathway], weights: Mapping[str, float]) -> list[Pathway]:
    """Where a pathway has no market index, the insurer's own equities stand for it: the index
    leaves that of the first pathway, the baseline, as they do."""
    mixed = pathways[0].mixed(weights)
    scale = pathways[0].equities.get(INDEX, mixed)
    return [
        replace(each, equities={INDEX: scale * (each.mixed(weights) / mixed), **each.equities})
        for each in pathways
    ]


def between(baseline: Pathway, pathway: Pathway, multiples: Mapping[str, float]) -> Pathway:
    """The baseline plus a multiple of the pathway's gap in each of some `DRIVERS`.

    Gaps in prices and death rates compound, so that no multiple makes one negative: twice a fall
    of 10% is a fall of 19%. Gaps in rates add up.
    """

    def compounded(driver: str, base: Floats, moved: Floats) -> Floats:
        factors: Floats = base * (moved / base) ** multiples.get(driver, 0.0)
        return factors

    def added(driver: str, base: Floats, moved: Floats) -> Floats:
        return base + (moved - base) * multiples.get(driver, 0.0)

    def deaths(base: Floats, moved: Floats) -> Floats:
        return compounded("mortality", 1 + base, 1 + moved) - 1

    return replace(
        pathway,
        equities={
            key: compounded("equities", base, pathway.equities[key])
            for key, base in baseline.equities.items()
        },
        real_estate=compounded("property", baseline.real_estate, pathway.real_estate),
        rates=added("rates", baseline.rates, pathway.rates),
        spreads={
            key: added("spreads", base, pathway.spreads[key])
            for key, base in baseline.spreads.items()
        },
        inflation=added("inflation", baseline.inflation, pathway.inflation),
        mortality=deaths(baseline.mortality, pathway.mortality),
        lasting_mortality=deaths(baseline.lasting_mortality, pathway.lasting_mortality),
        energy_classes={
            key: compounded("property", base, pathway.energy_classes[key])
            for key, base in baseline.energy_classes.items()
        },
    )


def differing_drivers(baseline: Pathway, pathway: Pathway, years: int) -> list[str]:
    """Those in which the two part within the first years."""

    def arrays(of: Pathway) -> tuple[list[Floats], ...]:
        equities, spreads = ([by[key] for key in sorted(by)] for by in (of.equities, of.spreads))
        buildings = [of.real_estate, *of.energy_classes.values()]
        deaths = [of.mortality, of.lasting_mortality]
        return equities, buildings, [of.rates], spreads, [of.inflation], deaths

    return [
        driver
        for driver, ours, theirs in zip(DRIVERS, arrays(baseline), arrays(pathway), strict=True)
        if any(np.abs(a - b)[:years].max() > 1e-14 for a, b in zip(ours, theirs, strict=True))
    ]
