"""The sectors to allocate between, with their volatilities and correlations in each window."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from perenne.calibration.allocation.settings import AllocationSettings
from perenne.calibration.history import alignment
from perenne.calibration.history.log import Log
from perenne.calibration.history.panel import Panel
from perenne.calibration.history.quotes import MONTHS
from perenne.calibration.history.reader import Reader, series_names
from perenne.calibration.history.windows import FULL
from perenne.calibration.sectors.estimates import Sectors, estimate_sectors, shrunk_if_short
from perenne.calibration.sectors.indices import SectorHistory, sector_indices
from perenne.datasets import Dataset, Source
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.market.equity_sectors import read_sectors
from perenne.formats.settings import suggestion
from perenne.messages import Message


@dataclass(frozen=True, eq=False)
class Estimated:
    """One window's sectors, and what they were estimated from."""

    name: str
    sectors: Sectors
    warnings: Sequence[str]
    members: Dataset
    indices: Panel | None
    supplied: Dataset | None
    """Correlations that replace the estimates."""

    @classmethod
    def of(
        cls, name: str, members: Dataset, indices: Panel, supplied: Dataset | None
    ) -> "Estimated":
        sectors, result = estimate_sectors(members, SectorHistory(indices), supplied)
        warnings, share = list(result.warnings), 0.0
        if supplied is None:
            sectors, share = shrunk_if_short(sectors, indices.log_returns)
        if share:
            warnings.append(
                Finding(
                    "correlations_shrunk",
                    "note",
                    "The window {name} holds {months} months for {sectors} sectors: its "
                    "correlations are drawn {share:.0%} of the way to their mean.",
                    about="windows",
                    name=name,
                    months=len(indices.dates),
                    sectors=len(sectors.names),
                    share=share,
                )
            )
        return cls(name, sectors, warnings, members, indices, supplied)


def estimate_windows(
    inputs: Mapping[str, Dataset], settings: AllocationSettings, log: Log
) -> dict[str, Estimated]:
    """Volatilities and correlations that the user supplies hold for the window `full` alone."""
    members, supplied = _members(inputs, settings), inputs.get("sector_correlations")
    if "history" not in inputs:
        dated = settings.windows or settings.period or settings.units.history
        if dated or settings.returns.premium == "historical":
            cause = Message(
                "this input is required with a period, windows, a unit or a historical premium"
            )
            raise InputError(Fault("study", cause, column="inputs.history"))
        other = settings.other_correlations
        sectors, result = estimate_sectors(members, None, supplied, other_correlations=other)
        return {FULL: Estimated(FULL, sectors, list(result.warnings), members, None, supplied)}
    unit, end = settings.units.history, settings.valuation_date
    reader = Reader.of(inputs["history"], unit, "price", "units.history", log, end)
    quotes = reader.read(members.table["series"].to_list())
    returns = [alignment.period_returns(each, MONTHS, log) for each in quotes]
    faults, found = Faults(), {}
    with faults.gathering():
        indices = sector_indices(members, Panel.of(returns, settings.period, "period", log))
        found[FULL] = Estimated.of(FULL, members, indices, supplied)
    members = replace(
        members, table=members.table.with_columns(volatility=pl.lit(None, pl.Float64))
    )
    for name, window in settings.windows.items():
        with faults.gathering():
            indices = sector_indices(members, Panel.of(returns, window, f"windows.{name}", Log()))
            found[name] = Estimated.of(name, members, indices, None)
    faults.raise_any()
    return found


def _members(inputs: Mapping[str, Dataset], settings: AllocationSettings) -> Dataset:
    """Without `inputs.sectors`, each series of the history is a sector, and all weigh alike."""
    if "sectors" in inputs:
        members = inputs["sectors"]
    elif "history" in inputs:
        names = pl.DataFrame({"sector": series_names(inputs["history"]), "weight": 1})
        members = read_sectors(Source(inputs["history"].name, names.write_csv().encode()))
    else:
        raise InputError(
            Fault("study", Message("give inputs.history, inputs.sectors or both"), column="inputs")
        )
    named = {
        "brown": settings.brown,
        "green": settings.green,
        "returns.premia": settings.returns.premia,
        "limits.minimum": settings.limits.minimum,
        "limits.maximum": settings.limits.maximum,
    }
    sectors = members.table["sector"].unique(maintain_order=True).to_list()
    if faults := list(_unknown_sectors(named, sectors)):
        raise InputError(*faults)
    if len(sectors) < 2:
        raise InputError(
            Fault(members.name, Message("has one sector, so there is nothing to allocate"))
        )
    colours = dict.fromkeys(settings.brown, "brown") | dict.fromkeys(settings.green, "green")
    colour = pl.col("sector").replace_strict(
        colours, default=pl.col("climate_class"), return_dtype=pl.String
    )
    return replace(members, table=members.table.with_columns(climate_class=colour))


def _unknown_sectors(named: Mapping[str, Iterable[str]], sectors: Sequence[str]) -> Iterator[Fault]:
    for key, names in named.items():
        for name in names:
            if name not in sectors:
                cause = Message(
                    "is not a sector; {suggestion}", suggestion=suggestion(name, list(sectors))
                )
                yield Fault("study", cause, column=key, value=name)
