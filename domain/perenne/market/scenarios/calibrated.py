"""The generator that drew a stored set, kept with it so that later dates can draw from it too."""

from dataclasses import dataclass, replace
from typing import Any, Self

import msgspec
import numpy as np
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.datasets import Dataset
from perenne.formats.reading.cells import plain
from perenne.market.scenarios.scenario_settings import ScenarioSettings, by_year
from perenne.market.sector_model import SectorModel

_KEY = "generator"


@dataclass(frozen=True, eq=False)
class VolatilityPath:
    """Sector volatilities along one pathway."""

    pathway: str
    yearly: Floats
    """(years, sectors). The last year's go on."""
    is_fed: bool
    """Whether the set itself was drawn with them."""
    rests_on_noise: bool

    def is_of(self, pathway: str) -> bool:
        return plain(pathway) == plain(self.pathway)

    def scales(self, elapsed: int, years: int) -> Floats:
        """(years, sectors): what the opening volatilities are multiplied by, some years on.

        A set that was drawn with the path takes the rest of it. Another takes the level reached.
        """
        ahead, last = np.arange(years) * self.is_fed, len(self.yearly) - 1
        now, then = (self.yearly[np.minimum(ahead + start, last)] for start in (elapsed, 0))
        scales: Floats = np.divide(now, then, out=np.ones_like(now), where=then > 0)
        return scales


@dataclass(frozen=True, eq=False)
class Generator:
    settings: ScenarioSettings
    sectors: SectorModel | None = None
    path: VolatilityPath | None = None

    def kept_with(self, scenarios: Dataset) -> Dataset:
        values: dict[str, Any] = {
            "settings": msgspec.json.decode(msgspec.json.encode(self.settings))
        }
        if sectors := self.sectors:
            values["sectors"] = [
                list(sectors.names),
                sectors.weights.tolist(),
                sectors.covariance.tolist(),
            ]
        if path := self.path:
            values["path"] = [path.pathway, path.yearly.tolist(), path.is_fed, path.rests_on_noise]
        return replace(scenarios, document={**scenarios.document, _KEY: values})

    @classmethod
    def of(cls, scenarios: Dataset | None) -> Self | None:
        """None for a set that was drawn elsewhere."""
        if scenarios is None or (values := scenarios.document.get(_KEY)) is None:
            return None
        sectors = path = None
        if "sectors" in values:
            names, weights, covariance = values["sectors"]
            sectors = SectorModel(tuple(names), np.array(weights), np.array(covariance))
        if "path" in values:
            pathway, yearly, is_fed, rests_on_noise = values["path"]
            path = VolatilityPath(pathway, np.array(yearly), is_fed, rests_on_noise)
        return cls(msgspec.convert(values["settings"], ScenarioSettings), sectors, path)

    def along(self, pathway: str, elapsed: int) -> Self:
        """Some years into a pathway. The index's volatility moves as its sectors' does."""
        if self.sectors is None or self.path is None or not self.path.is_of(pathway):
            return self
        opening, years = self.sectors, self.settings.years
        scales = self.path.scales(elapsed, len(opening.covariance))
        covariance = opening.covariance * scales[:, :, None] * scales[:, None, :]
        sectors = replace(opening, covariance=covariance)
        now, then = (each.portfolio_volatility(each.weights)[:years] for each in (sectors, opening))
        index = by_year(self.settings.equity.volatility, years)
        index = index * np.divide(now, then, out=np.ones(years), where=then > 0)
        equity = changed(self.settings.equity, volatility=tuple(index.tolist()))
        return replace(self, settings=changed(self.settings, equity=equity), sectors=sectors)
