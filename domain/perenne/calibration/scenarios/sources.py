"""The keys of a scenarios study, and the curves and histories that they select."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from perenne.calibration.history.panel import Series, month_ends, only_series
from perenne.calibration.scenarios import swaption_fit
from perenne.calibration.scenarios.carbon_fit import CarbonSettings
from perenne.calibration.scenarios.real_world import RealWorldSettings
from perenne.calibration.scenarios.sector_methods import SectorSettings
from perenne.calibration.scenarios.volatility_drivers import PathwaySettings
from perenne.calibration.sectors.estimates import (
    SectorHistory,
    net_of_cash,
    sector_indices,
)
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.settings import Settings, doc
from perenne.market import estimators
from perenne.market.curve import Curve
from perenne.market.scenario_settings import ScenarioSettings, Volatility
from perenne.results import Result
from perenne.solvency.curves import CurveSettings, regime_curves
from perenne.solvency.regime import RegimeName, regime_for


class HistorySettings(Settings, frozen=True, kw_only=True):
    """How to read the histories. A named series is sought in `inputs.history`, unless it has an
    input of its own, such as `inputs.carbon_history`."""

    values: Annotated[
        Literal["price", "return"], doc("What `inputs.history` holds, if its header does not say")
    ] = "price"
    start: Annotated[datetime.date | None, doc("Earlier dates are left out")] = None
    end: Annotated[datetime.date | None, doc("By default the valuation date")] = None
    cash_rate: Annotated[str | None, doc("The yearly rate that returns are taken net of")] = None
    carbon: Annotated[str | None, doc("The carbon price's series")] = None
    oil: Annotated[str | None, doc("The oil price's series")] = None
    property: Annotated[str | None, doc("The property index, which sets its volatility")] = None


class ScenarioStudySettings(Settings, frozen=True, kw_only=True):
    """Whatever has market data is calibrated. The rest of `[scenarios]` is used as it stands."""

    valuation_date: datetime.date
    regime: Annotated[RegimeName | None, doc("By default that of the date")] = None
    volatility_adjustment: Annotated[bool, doc("Build the set on the adjusted curve")] = False
    terms: Annotated[int, Meta(ge=11, le=150), doc("Bond terms stored at each date")] = 50
    export_paths: Annotated[bool, doc("Also give the paths as the table scenario_paths")] = False
    described: Annotated[
        bool, doc("This study's models drew `inputs.scenarios`: test the set against them too")
    ] = False
    curve: CurveSettings = CurveSettings()
    scenarios: ScenarioSettings = ScenarioSettings()
    swaptions: swaption_fit.SwaptionSettings = swaption_fit.SwaptionSettings()
    implied_volatilities: Annotated[
        dict[Annotated[int, Meta(ge=1, le=100)], Volatility],
        doc("Of at-the-money options on the equity index, by maturity in years"),
    ] = {}
    history: HistorySettings = HistorySettings()
    sectors: SectorSettings = SectorSettings()
    carbon: CarbonSettings | None = None
    pathway: PathwaySettings | None = None
    real_world: RealWorldSettings | None = None


@dataclass(frozen=True)
class Sources:
    """A study's settings with its datasets."""

    settings: ScenarioStudySettings
    inputs: Mapping[str, Dataset]

    @property
    def has_model(self) -> bool:
        return self.settings.described or "scenarios" not in self.inputs

    def curve(self, role: str) -> tuple[Curve, Result]:
        date = self.settings.valuation_date
        curves = regime_curves(
            self.inputs[role],
            valuation_date=date,
            regime=regime_for(date, self.settings.regime),
            volatility_adjustment=self.settings.volatility_adjustment and role == "curve",
            settings=self.settings.curve if role == "curve" else CurveSettings(),
        )
        return curves.discount, Result(warnings=curves.result.warnings)

    def within_dates(self, series: Series) -> Series:
        start, end = self.settings.history.start, self.settings.history.end
        kept = estimators.in_window(series.dates, start, end or self.settings.valuation_date)
        return series.on(series.dates[kept])

    def prices(self, role: str) -> Series | None:
        """The history of carbon, oil or property, if the study has one."""
        name, own = getattr(self.settings.history, role), self.inputs.get(f"{role}_history")
        if name is None and own is None:
            return None
        dataset = own or self.inputs["history"]
        names = [only_series(dataset, name, f"history.{role}")]
        measure = "price" if own else self.settings.history.values
        return self.within_dates(month_ends(dataset, names, measure, role != "property"))

    def net_of_cash(self, levels: Series) -> Series:
        name = self.settings.history.cash_rate
        return net_of_cash(
            levels, month_ends(self.inputs["history"], [name], "rate") if name else None
        )

    def sector_history(self) -> SectorHistory | None:
        """None if there is no history, or if the sectors' table leaves nothing to estimate."""
        members, history = self.inputs["sectors"], self.inputs.get("history")
        if history is None:
            return None
        listed = members.table["series"].is_in(history.table["series"].unique().to_list())
        if not listed.any() and not members.table["volatility"].null_count():
            return None
        indices = self.within_dates(sector_indices(members, history, self.settings.history.values))
        carbon = self.prices("carbon")
        return SectorHistory(self.net_of_cash(indices), carbon and self.net_of_cash(carbon))


def refuse_loose_ends(study: Sources) -> None:
    """A setting or an input that nothing would use is a slip, not a wish."""
    settings, given, history = study.settings, study.inputs, study.settings.history
    needs = [
        (settings.sectors != SectorSettings(), "sectors", "sectors"),
        (settings.carbon, "carbon", "sectors"),
        (settings.real_world, "real_world", "sectors"),
        (settings.pathway, "pathway", "sectors"),
        (settings.pathway, "pathway", "pathways"),
        (settings.pathway, "pathway", "history"),
        (settings.described, "described", "scenarios"),
        (history.cash_rate, "history.cash_rate", "history"),
        ("swap_curve" in given, "inputs.swap_curve", "swaptions"),
        ("sector_correlations" in given, "inputs.sector_correlations", "sectors"),
        ("carbon_history" in given, "inputs.carbon_history", "history"),
        *(
            (
                getattr(history, role) and f"{role}_history" not in given,
                f"history.{role}",
                "history",
            )
            for role in ("carbon", "oil", "property")
        ),
    ]
    causes = [
        (key, f"needs inputs.{role}") for used, key, role in needs if used and role not in given
    ]
    if "pathways" in given and not settings.pathway:
        causes.append(("inputs.pathways", "needs a [pathway] table that names a scenario"))
    if "history" in given and "sectors" not in given and not history.property:
        causes.append(("inputs.history", "needs inputs.sectors or history.property"))
    if settings.sectors.method != 3 and (settings.carbon or is_fed(settings)):
        causes.append(("sectors.method", "is replaced by [carbon] or the pathway; keep one"))
    if causes:
        raise InputError(*(Fault("study", cause, column=key) for key, cause in causes))


def is_fed(settings: ScenarioStudySettings) -> bool:
    """Whether a pathway gives the sectors their volatilities."""
    return settings.pathway is not None and settings.pathway.feed_generator
