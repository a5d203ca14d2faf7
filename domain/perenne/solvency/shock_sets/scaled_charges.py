"""Supplied charges under other sizes of shock, where there is no fund to value again.

Each charge is taken to be proportional to the loss, or to the size, behind it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from perenne.datasets import Dataset, Source
from perenne.findings import Finding
from perenne.formats.insurer.assets.holdings import read_holdings
from perenne.formats.insurer.shock_sets import ASSET_RISKS
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.portfolio.assets.exposures import Exposures, holding_lines
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.risks.scenarios import Shock, asset_shocks
from perenne.solvency.risks.tree import EQUITY_TYPES
from perenne.solvency.rules.regime import Regime
from perenne.solvency.shock_sets.recalibration import SCENARIO, falls_under, recalibrated

col = pl.col
_PARAMETERS = {
    "mortality": "mortality_shock",
    "longevity": "longevity_shock",
    "lapse_up": "lapse_up",
    "lapse_down": "lapse_down",
    "lapse_mass": "mass_lapse",
    "revision": "revision_shock",
    "catastrophe": "catastrophe_shock",
}
_HEALTH = {"lapse_mass": ("health_nslt_lapse", "health_slt_lapse")}
_FLAT_RATE = 0.02
"""Durations come from the bonds' own yields. Only floating and indexed flows use this rate."""


class UnscalableError(Exception):
    """Why a shock cannot be applied to the charges supplied."""


@dataclass(frozen=True, eq=False)
class Scaler:
    exposures: pl.DataFrame
    known_holdings: bool
    adjustment: float
    regime: Regime

    @classmethod
    def of(cls, assets: Dataset | None, adjustment: float, regime: Regime) -> "Scaler":
        """Without holdings, one euro stands for each type of equity, and one for property."""
        lines = [f"{name},equity,{name},1,1" for name in EQUITY_TYPES] + ["p,property,,1,1"]
        text = "\n".join(["holding_id,asset_type,category,market_value,book_value", *lines])
        dataset = assets or read_holdings(Source("assets", text.encode()))
        holdings, flat = (
            holding_lines(dataset, regime.valuation_date),
            Curve(np.full(150, _FLAT_RATE)),
        )
        exposures = Exposures(holdings, {}, np.zeros(0), flat, flat).table
        return cls(exposures.filter(col("market_value") > 0), bool(assets), adjustment, regime)

    def charge_factors(
        self, rows: pl.DataFrame, given: Collection[str]
    ) -> tuple[dict[str, float], list[str]]:
        """What multiplies each of the charges `given`, and a warning for each assumption made."""
        on_assets = col("risk").is_in(ASSET_RISKS)
        by_scenario = dict(self._on_assets(rows.filter(on_assets)))
        by_scenario |= self._on_contracts(rows.filter(~on_assets))
        if not by_scenario:
            raise UnscalableError(Message("it meets none of the holdings"))
        factors: dict[str, float] = {}
        warnings: list[str] = []
        for scenario, factor in by_scenario.items():
            names = [name for name in (scenario, *_HEALTH.get(scenario, ())) if name in given]
            if not names:
                raise UnscalableError(
                    Message("it needs charges.{name} as a figure of its own", name=scenario)
                )
            factors |= dict.fromkeys(names, factor)
            if scenario not in given and {"life", "lapse"} & set(given):
                warnings.append(
                    Finding(
                        "mass_lapse_not_scaled",
                        "note",
                        "A mass lapse shock moves the life charge only if lapse_mass is given.",
                        about="charges.lapse_mass",
                    )
                )
        if "health_slt_lapse" in factors:
            warnings.append(
                Finding(
                    "health_lapse_scaled",
                    "note",
                    "health_slt_lapse is scaled as if its mass scenario always binds.",
                    about="charges.health_slt_lapse",
                )
            )
        return factors, warnings

    def _on_assets(self, rows: pl.DataFrame) -> Iterator[tuple[str, float]]:
        selective = (
            col("risk").str.starts_with("spread")
            | col("scope").is_not_null()
            | (col("selector").fill_null("category") != "category")
        )
        if not self.known_holdings and len(rows.filter(selective)):
            raise UnscalableError(Message("it needs the holdings, as inputs.assets"))
        for scenario, loss in self._losses(rows).items():
            if not (before := self.loss(scenario)):
                raise UnscalableError(
                    Message("the holdings bear no regulatory {name} loss to scale", name=scenario)
                )
            yield scenario, loss / before

    @cached_property
    def _regulatory(self) -> dict[str, Shock]:
        shocks = asset_shocks(self.exposures, self.adjustment, self.regime, SolvencyAssumptions())
        return {shock.name: shock for shock in shocks}

    def _lost(self, shock: Shock) -> float:
        return float(self.exposures["market_value"].to_numpy() @ falls_under(shock, self.exposures))

    def _losses(self, rows: pl.DataFrame) -> dict[str, float]:
        shocks = list(self._regulatory.values())
        changed = recalibrated(shocks, rows, self.exposures, self.adjustment, self.regime)
        return {shock.name: self._lost(shock) for shock in changed}

    def loss(self, scenario: str, rows: pl.DataFrame | None = None) -> float:
        """What the holdings lose in a scenario, at its regulatory size or under these rows."""
        changed = {} if rows is None else self._losses(rows)
        return changed.get(scenario, self._lost(self._regulatory[scenario]))

    def _on_contracts(self, rows: pl.DataFrame) -> Iterator[tuple[str, float]]:
        for row in rows.with_columns(SCENARIO).iter_rows(named=True):
            scenario = row["scenario"]
            regulatory = scenario in _PARAMETERS and self.regime.value(_PARAMETERS[scenario])
            if row["selector"] or not regulatory:
                raise UnscalableError(
                    Message("its {risk} rows need a valuation study", risk=row["risk"])
                )
            yield scenario, row["size"] / regulatory
