"""The sectors' expected log returns and covariance, by window and horizon."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.calibration.allocation.settings import AllocationSettings
from perenne.calibration.history import alignment
from perenne.calibration.history.alignment import Log
from perenne.calibration.history.panel import FEWEST_RETURNS, Series
from perenne.calibration.history.reader import Reader, series_names
from perenne.calibration.scenarios.real_world import FULL, SHORT_WINDOW, trended
from perenne.calibration.sectors.estimates import (
    MONTHS,
    SectorHistory,
    Sectors,
    estimate_sectors,
    held_by_sector,
)
from perenne.datasets import Dataset, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.equity_sectors import read_sectors
from perenne.formats.settings import suggestion
from perenne.market import estimators
from perenne.market.curve import Floats


@dataclass(frozen=True, eq=False)
class Estimated:
    """One window. `returns` is (months, sectors) of log returns, if there is a history."""

    sectors: Sectors
    returns: Floats | None


def unknown_sectors(named: Mapping[str, Iterable[str]], sectors: Sequence[str]) -> Iterator[Fault]:
    for key, names in named.items():
        for name in names:
            if name not in sectors:
                cause = f"is not a sector; {suggestion(name, list(sectors))}"
                yield Fault("study", cause, column=key, value=name)


def members_of(inputs: Mapping[str, Dataset], settings: AllocationSettings) -> Dataset:
    """Without `inputs.sectors`, each series of the history is a sector, and all weigh alike."""
    if "sectors" in inputs:
        members = inputs["sectors"]
    elif "history" in inputs:
        names = pl.DataFrame({"sector": series_names(inputs["history"]), "weight": 1})
        members = read_sectors(Source(inputs["history"].name, names.write_csv().encode()))
    else:
        raise InputError(
            Fault("study", "give inputs.history, inputs.sectors or both", column="inputs")
        )
    named = {
        "brown": settings.brown,
        "green": settings.green,
        "returns.premia": settings.returns.premia,
        "limits.minimum": settings.limits.minimum,
        "limits.maximum": settings.limits.maximum,
    }
    sectors = members.table["sector"].unique(maintain_order=True).to_list()
    if faults := list(unknown_sectors(named, sectors)):
        raise InputError(*faults)
    if len(sectors) < 2:
        raise InputError(Fault(members.name, "has one sector, so there is nothing to allocate"))
    colours = dict.fromkeys(settings.brown, "brown") | dict.fromkeys(settings.green, "green")
    colour = pl.col("sector").replace_strict(
        colours, default=pl.col("climate_class"), return_dtype=pl.String
    )
    return replace(members, table=members.table.with_columns(climate_class=colour))


def estimate_windows(
    members: Dataset, inputs: Mapping[str, Dataset], settings: AllocationSettings, log: Log
) -> tuple[dict[str, Estimated], list[str]]:
    """Volatilities and correlations that the user supplies hold for the window `full` alone."""
    supplied, other = inputs.get("sector_correlations"), settings.other_correlations
    if "history" not in inputs:
        if settings.windows or settings.returns.premium == "historical":
            cause = "this input is required with windows or a historical premium"
            raise InputError(Fault("study", cause, column="inputs.history"))
        sectors, result = estimate_sectors(members, None, supplied, other_correlations=other)
        return {FULL: Estimated(sectors, None)}, result.warnings
    reader = Reader.of(
        inputs["history"], settings.unit, "price", "unit", log, settings.valuation_date
    )
    read = reader.read(members.table["series"].to_list())
    series = [alignment.period_returns(each, MONTHS, log) for each in read]
    measured = members.table.with_columns(volatility=pl.lit(None, pl.Float64))
    faults, found, warnings = Faults(), {}, []
    for name, window in {FULL: settings.period, **settings.windows}.items():
        with faults.gathering():
            full, key = name == FULL, "period" if name == FULL else f"windows.{name}"
            dates = alignment.common_dates(series, window, key, FEWEST_RETURNS)
            reason = "outside the months that every series has in the period"
            returns = alignment.on_dates(series, dates, log if full else Log(), reason)
            history = SectorHistory(_indices(members, returns, dates))
            own = members if full else replace(members, table=measured)
            sectors, result = estimate_sectors(own, history, supplied if full else None)
            warnings += result.warnings
            if len(dates) < max(SHORT_WINDOW, 2 * len(sectors.names)) and not (full and supplied):
                matrix, weight = estimators.shrunk_correlation(history.returns())
                sectors = replace(sectors, correlation=matrix)
                warnings.append(
                    f"The window {name} holds {len(dates)} months for {len(sectors.names)} "
                    f"sectors: its correlations are drawn {weight:.0%} of the way to their mean."
                )
            found[name] = Estimated(sectors, history.returns())
    faults.raise_any()
    return found, warnings


def _indices(members: Dataset, returns: Floats, dates: estimators.Dates) -> Series:
    levels = np.cumprod(np.pad(1 + returns, ((1, 0), (0, 0)), constant_values=1.0), axis=0)
    opened = np.append(alignment.month_end(dates[:1].astype("datetime64[M]") - 1), dates)
    return held_by_sector(members, Series(members.name, opened, levels.astype(float)))


def spot_rate(settings: AllocationSettings, horizon: int) -> float:
    """Continuously compounded."""
    return float(np.log1p(settings.returns.rates.get(horizon, settings.returns.rate)))


def moments(window: Estimated, horizon: int, settings: AllocationSettings) -> tuple[Floats, Floats]:
    """The mean and covariance of the log returns to the horizon, each divided by its years."""
    sectors, returns = window.sectors, settings.returns
    volatilities = np.tile(sectors.volatilities, (horizon, 1))
    if settings.trend:
        volatilities = trended(sectors, horizon, settings.trend)
    systemic = settings.systemic_volatility
    covariance = sectors.literal_covariance(volatilities, systemic, "systemic_volatility").mean(0)
    rate = spot_rate(settings, horizon)
    if returns.premium == "historical":
        assert window.returns is not None
        premia = MONTHS * window.returns.mean(axis=0) + sectors.volatilities**2 / 2 - rate
    else:
        premia = np.full(len(sectors.names), returns.premium)
    premia = np.array(
        [returns.premia.get(*each) for each in zip(sectors.names, premia, strict=True)]
    )
    return rate + premia - np.diag(covariance) / 2, covariance
