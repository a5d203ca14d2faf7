"""The yearly variables that may drive mortality, from a file of temperatures or of emissions."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.calibration.mortality.climate.index import values_in
from perenne.calibration.mortality.climate.weather import (
    HEAT_VARIABLES,
    SUMMER_DAYS,
    national_summers,
    station_summers,
)
from perenne.calibration.mortality.history import Integers, spans
from perenne.calibration.mortality.settings import IndexSettings
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.climate.emissions import POLLUTANTS
from perenne.formats.settings import suggestion
from perenne.messages import Message

_HEAT_WITHOUT_SELECTION = ("days_35", "days_40")


@dataclass(frozen=True, eq=False)
class Drivers:
    """`table` has `year` and a column for each variable. Each of `required` must be complete.

    `optional` variables are candidates where they are complete. `summers` are by station.
    """

    cause: str
    source: str
    table: pl.DataFrame
    required: tuple[str, ...]
    optional: tuple[str, ...]
    summers: pl.DataFrame | None = None

    @property
    def years(self) -> set[int]:
        """From the first year with values to the last. Gaps are left for `candidates` to name."""
        given = [pl.col(name).is_not_null() for name in self.required or self.optional]
        years = self.table.filter(
            pl.all_horizontal(given) if self.required else pl.any_horizontal(given)
        )["year"]
        return set(range(years[0], years[-1] + 1)) if len(years) else set()

    def candidates(self, years: Integers) -> tuple[str, ...]:
        """The variables known in each of these years."""
        names = self.required + self.optional
        lacking = dict(zip(names, np.isnan(values_in(self.table, years, names)).T, strict=True))
        complete = tuple(name for name in names if not lacking[name].any())
        needed = self.required or (min(names, key=lambda name: lacking[name].sum()),)
        faults = (self._gap(name, year) for name in needed for year in years[lacking[name]])
        if found := dict.fromkeys(faults):
            raise InputError(*found)
        return complete

    def left_out(self, years: Integers, variables: tuple[str, ...]) -> list[str]:
        """A warning if some station does not count in every summer."""
        if self.summers is None:
            return []
        rows = self.summers.filter(
            pl.col("year").is_between(years[0], years[-1]), pl.col("variable").is_in(variables)
        )
        whole = rows.drop_nulls("value").group_by("station", "year").len()
        whole = whole.filter(pl.col("len") == len(variables))
        measuring = rows.filter(pl.col("missing_days") < SUMMER_DAYS)["station"].unique().sort()
        gaps = [
            Message("{station} in {years}", station=station, years=spans(lacking))
            for station in measuring
            if (lacking := set(years.tolist()) - set(whole.filter(station=station)["year"]))
        ]
        listed = [*gaps[:5], *[Message("and {count} more", count=len(gaps) - 5)] * (len(gaps) > 5)]
        warning = Finding(
            "summers_left_out",
            "note",
            "Some stations' summers are left out for missing days: {listed}. A changing set of "
            "stations moves the index by itself: consider index.stations.",
            about="index.stations",
            listed=listed,
        )
        return [warning] if gaps else []

    def _gap(self, variable: str, year: int) -> Fault:
        if self.summers is None:
            return Fault(
                self.source, Message("has no value for {year}", year=year), column=variable
            )
        days = self.summers.filter(year=year, variable=variable)["missing_days"]
        cause = Message(
            "the summer of {year} lacks {missing} of its {days} days at the best station, which "
            "is more than index.max_missing_days",
            year=year,
            missing=min(days, default=SUMMER_DAYS),
            days=SUMMER_DAYS,
        )
        return Fault(self.source, cause)


def heat_drivers(temperatures: Dataset, settings: IndexSettings, selecting: bool) -> Drivers:
    """`selecting` says that attributed deaths will choose among the candidates."""
    summers = station_summers(temperatures, settings)
    chosen = _chosen(settings, HEAT_VARIABLES) or (() if selecting else _HEAT_WITHOUT_SELECTION)
    table = national_summers(summers)
    return Drivers(
        "heat", temperatures.name, table, chosen, () if chosen else HEAT_VARIABLES, summers
    )


def pollution_drivers(emissions: Dataset, settings: IndexSettings) -> Drivers:
    chosen = _chosen(settings, POLLUTANTS)
    return Drivers(
        "pollution", emissions.name, emissions.table, chosen, () if chosen else POLLUTANTS
    )


def _chosen(settings: IndexSettings, known: tuple[str, ...]) -> tuple[str, ...]:
    faults = [
        Fault(
            "study",
            Message("is not known; {suggestion}", suggestion=suggestion(name, list(known))),
            None,
            "index.variables",
            name,
        )
        for name in settings.variables
        if name not in known
    ]
    if faults:
        raise InputError(*faults)
    return tuple(dict.fromkeys(settings.variables))
