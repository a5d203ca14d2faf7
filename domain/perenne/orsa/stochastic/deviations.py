"""How one path leaves its pathway, risk by risk, and what that does to the pathway."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from perenne.arrays import Floats
from perenne.climate.pathways.pathway import INDEX, Pathway
from perenne.climate.pathways.variables import VARIABLES
from perenne.climate.sectors import sectors

Deviations = Mapping[str, Floats]
"""By risk, with a row for each year. A risk that is absent follows the pathway.

    rates               (years, maturities): added to the spot rates
    equities            (years, 23): to the log return of the index, then of each sector
    property            to its log return
    corporate_spreads   to the spreads at the year's end; so is `sovereign_spreads`
    inflation           to the log growth of prices
    lapses              to the log of structural lapse rates, in the year and from then on
    mortality           (years, 2, ages): to log death rates in the year, then from its end on
"""

RISKS = (
    *("rates", "equities", "property", "corporate_spreads", "sovereign_spreads"),
    *("inflation", "lapses", "mortality"),
)
DRIVERS = (*RISKS[:2], "brown_equities", *RISKS[2:])
"""One figure for each risk, to describe a path by."""

_TERM, _AGE = 10, 70
_RATES = VARIABLES["spot_rate"]


def _cash(deviations: Deviations, years: int) -> Floats:
    """What cash earns beyond the pathway's. Equities and property earn their premia over it."""
    if "rates" not in deviations:
        return np.zeros(years)
    beyond: Floats = np.log1p(np.append(0.0, deviations["rates"][: years - 1, 0]))
    return beyond


def moved(pathway: Pathway, deviations: Deviations, years: int) -> Pathway:
    """Its first years. It has its index. Rates are held within a pathway's bounds."""

    def of(risk: str, *shape: int) -> Floats:
        return deviations[risk][:years] if risk in deviations else np.zeros((years, *shape))

    def compounded(changes: Floats, logs: Floats) -> Floats:
        return changes[:years] + (1 + changes[:years]) * np.expm1(logs)

    codes, cash = (INDEX, *sectors()), _cash(deviations, years)
    growth = np.exp(of("equities", len(codes)).T + cash)
    deaths = of("mortality", 2, pathway.mortality.shape[1])
    corporate, sovereign = of("corporate_spreads"), of("sovereign_spreads")
    rates = pathway.rates[:years]
    if "rates" in deviations:
        rates = np.clip(rates + of("rates"), _RATES.least, _RATES.most)
    return replace(
        pathway,
        equities={
            code: pathway.equities[code][:years] * own
            for code, own in zip(codes, growth, strict=True)
        },
        real_estate=pathway.real_estate[:years] * np.exp(of("property") + cash),
        rates=rates,
        spreads={
            key: own[:years] + (sovereign if key == "sovereign" else corporate)
            for key, own in pathway.spreads.items()
        },
        inflation=compounded(pathway.inflation, of("inflation")),
        mortality=compounded(pathway.mortality, deaths[:, 0]),
        lasting_mortality=compounded(pathway.lasting_mortality, deaths[:, 1]),
        energy_classes={name: own[:years] for name, own in pathway.energy_classes.items()},
    )


def leaves_bounds(pathway: Pathway, deviations: Deviations) -> bool:
    """Whether `moved` holds some rate back."""
    rates = pathway.rates[: len(deviations["rates"])] + deviations["rates"]
    return bool(rates.min() < _RATES.least or rates.max() > _RATES.most)


def lapse_changes(deviations: Deviations, years: int) -> Floats:
    """Each year's relative change from the year before."""
    return np.expm1(np.diff(deviations.get("lapses", np.zeros(years))[:years], prepend=0.0))


def drivers(deviations: Deviations) -> dict[str, Floats]:
    """Where each stands against the pathway, at each year's end: a difference for the ten-year
    rate and the spreads, else a relative one. Brown equities stand against the index."""
    years = len(next(iter(deviations.values())))
    cash, found = _cash(deviations, years), {}
    for risk, own in deviations.items():
        if risk == "rates":
            found[risk] = own[:, _TERM - 1]
        elif risk == "equities":
            is_brown = [sector.climate_class == "brown" for sector in sectors().values()]
            brown = own[:, 1:][:, is_brown].mean(axis=1) - own[:, 0]
            found[risk] = np.expm1(np.cumsum(own[:, 0] + cash))
            found["brown_equities"] = np.expm1(np.cumsum(brown))
        elif risk in ("property", "inflation"):
            found[risk] = np.expm1(np.cumsum(own + cash * (risk == "property")))
        elif risk in ("lapses", "mortality"):
            found[risk] = np.expm1(own if risk == "lapses" else own[:, 0, _AGE])
        else:
            found[risk] = own
    return found
