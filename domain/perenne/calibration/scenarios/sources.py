"""The curves and histories that a scenarios study selects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from perenne.calibration.history import alignment
from perenne.calibration.history.log import Log
from perenne.calibration.history.panel import Panel
from perenne.calibration.history.quotes import MONTHS, Quotes
from perenne.calibration.history.reader import Reader, only_series, series_names
from perenne.calibration.scenarios.settings import ScenarioStudySettings, SectorSettings, Units
from perenne.calibration.sectors.indices import SectorHistory, sector_indices
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.settings import changed_keys
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.results import Result
from perenne.solvency.curves import CurveSettings, regime_curves
from perenne.solvency.rules.regime import regime_for


@dataclass(frozen=True)
class Sources:
    """A study's settings with its datasets."""

    settings: ScenarioStudySettings
    inputs: Mapping[str, Dataset]
    log: Log = field(default_factory=Log)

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

    def driver(self, role: str) -> Panel | None:
        """Monthly returns of carbon or oil in excess of cash, if the study has their history."""
        found = self._named_series(role)
        return found and self._net_of_cash(self._returns(*found))

    def property_index(self) -> Panel | None:
        """Its monthly returns or, if it is slower, its own."""
        found = self._named_series("property")
        return found and self._returns(*found, monthly=False)

    def spreads(self) -> Quotes:
        """At month-ends. A gap would pass for a month's change."""
        history, settings, role = self.inputs["spread_history"], self.settings, "spread_history"
        unit, dates = settings.units.spread_history or "decimal", settings.history.period
        reader = Reader(history, unit, f"units.{role}", self.log, settings.valuation_date, dates)
        name = only_series(history, settings.history.spread, "history.spread")
        monthly = alignment.period_levels(reader.read([name], "spread")[0], MONTHS, self.log)
        alignment.refuse_gaps([monthly], monthly.dates)
        return monthly

    def sector_history(self) -> SectorHistory | None:
        """None if there is no history, or if the sectors' table leaves nothing to estimate."""
        members, history = self.inputs["sectors"], self.inputs.get("history")
        if history is None:
            return None
        names = members.table["series"].to_list()
        listed = set(names) & set(series_names(history))
        if not listed and not members.table["volatility"].null_count():
            return None
        returns = self._net_of_cash(self._returns("history", names))
        return SectorHistory(sector_indices(members, returns), self.driver("carbon"))

    def _named_series(self, role: str) -> tuple[str, list[str]] | None:
        """The input that holds the series of carbon, oil or property, and its name there."""
        name, own = getattr(self.settings.history, role), f"{role}_history"
        if own in self.inputs:
            return own, [only_series(self.inputs[own], name, f"history.{role}")]
        return ("history", [name]) if name else None

    def _reader(self, role: str) -> Reader:
        settings = self.settings
        stated, dates = getattr(settings.units, role), settings.history.period
        end = settings.valuation_date
        return Reader.of(self.inputs[role], stated, "price", f"units.{role}", self.log, end, dates)

    def _returns(self, role: str, names: Sequence[str], monthly: bool = True) -> Panel:
        """They have no gap, since rolling volatilities and windows take them as consecutive."""
        quotes = self._reader(role).read(names)
        frequency = MONTHS if monthly else min(MONTHS, quotes[0].frequency)
        returns = [alignment.period_returns(each, frequency, self.log) for each in quotes]
        panel = Panel.of(returns, self.settings.history.period, "history.period", self.log)
        alignment.refuse_gaps(returns, panel.dates)
        return panel

    def _net_of_cash(self, returns: Panel) -> Panel:
        if (name := self.settings.history.cash_rate) is None:
            return returns
        return returns.net_of_cash(self._reader("history").read([name], "rate")[0], self.log)


def refuse_loose_ends(study: Sources) -> None:
    """A setting or an input that nothing would use is a slip, not a wish."""
    settings, given, history = study.settings, study.inputs, study.settings.history
    needs: list[tuple[object, str, str]] = [
        (settings.sectors != SectorSettings(), "sectors", "sectors"),
        (settings.carbon, "carbon", "sectors"),
        (settings.real_world, "real_world", "sectors"),
        (settings.pathway, "pathway", "sectors"),
        (settings.pathway, "pathway", "ngfs"),
        (settings.pathway, "pathway", "history"),
        (settings.described, "described", "scenarios"),
        (history.cash_rate, "history.cash_rate", "history"),
        (history.spread, "history.spread", "spread_history"),
        ("swap_curve" in given, "inputs.swap_curve", "swaptions"),
        ("sector_correlations" in given, "inputs.sector_correlations", "sectors"),
        ("carbon_history" in given, "inputs.carbon_history", "history"),
    ]
    for role in ("carbon", "oil", "property"):
        if f"{role}_history" not in given:
            needs.append((getattr(history, role), f"history.{role}", "history"))
    needs += [
        (getattr(settings.units, role), f"units.{role}", role) for role in Units.__struct_fields__
    ]
    causes = [
        (key, Message("needs inputs.{role}", role=role))
        for used, key, role in needs
        if used and role not in given
    ]
    if "ngfs" in given and not settings.pathway:
        causes.append(("inputs.ngfs", Message("needs a [pathway] table that names a scenario")))
    if "history" in given and "sectors" not in given and not history.property:
        causes.append(("inputs.history", Message("needs inputs.sectors or history.property")))
    if "oil_history" in given and "oil" not in (
        settings.pathway.drivers if settings.pathway else ()
    ):
        causes.append(("inputs.oil_history", Message("needs oil among pathway.drivers")))
    if settings.carbon or settings.fed_by_pathway:
        causes += [
            (f"sectors.{key}", Message("is replaced by [carbon] or the pathway; keep one"))
            for key in changed_keys(settings.sectors, ("method", "adjustment", "index_volatility"))
        ]
    elif settings.sectors.method < 3:
        causes += [
            (f"sectors.{key}", Message("needs sectors.method 3 or 4"))
            for key in changed_keys(settings.sectors, ("adjustment", "index_volatility"))
        ]
    if causes:
        raise InputError(*(Fault("study", cause, column=key) for key, cause in causes))
