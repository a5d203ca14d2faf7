"""Caps on brown sectors, floors on green ones, and the shocks behind the penalty."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from perenne.calibration.allocation.settings import AllocationSettings, Limits
from perenne.calibration.sectors.estimates import Sectors
from perenne.climate.sector_shocks import size_for
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.market.curve import Floats

_SLACK = 1e-9


def sector_sizes(shocks: Dataset, name: str | None) -> dict[str, float]:
    """The equity rows by sector of one shock."""
    rows = shocks.table.filter(pl.col("risk").is_in(["equity", "assets"]), selector="sector")
    names = rows["shock"].unique(maintain_order=True).to_list()
    if not names:
        raise InputError(Fault(shocks.name, "has no equity shock by sector"))
    if name not in names and (name or len(names) > 1):
        cause = f"must name a shock by sector of {shocks.name}; choose from {', '.join(names)}"
        raise InputError(Fault("study", cause, column="limits.shock", value=name))
    return dict(rows.filter(shock=name or names[0])["key", "size"].rows())


def losses_of(sectors: Sequence[str], sizes: Mapping[str, float], source: str) -> Floats:
    """The share that each sector loses. One that gains loses nothing, and bears no penalty."""
    found = {sector: size_for(sector, sizes) for sector in sectors}
    cause = "has no shock in this set, and would escape the penalty"
    if faults := [Fault(source, cause, value=name) for name, size in found.items() if size is None]:
        raise InputError(*faults)
    return np.array([max(0.0, -(size or 0.0)) for size in found.values()])


def scaled_floors(losses: Floats, reference: Floats, ends: tuple[float, float]) -> Floats:
    """Linear in the loss, from `ends[0]` at the reference's largest to `ends[1]` at its least."""
    if not np.ptp(reference):
        return np.full(len(losses), ends[1])
    floors: Floats = np.interp(losses, [reference.min(), reference.max()], ends[::-1])
    return floors


def free_bounds(sectors: Sectors, settings: AllocationSettings) -> tuple[Floats, Floats]:
    ones = np.ones(len(sectors.names))
    return -ones * settings.short_sales + 0.0, ones


def bounds(
    sectors: Sectors,
    settings: AllocationSettings,
    losses: Floats | None,
    sizes: Mapping[str, float],
) -> tuple[Floats, Floats]:
    """Where several limits meet on one sector, the strictest holds."""
    limits, classes = settings.limits, np.array(sectors.classes)
    _refuse_idle(limits, set(sectors.classes), losses is not None)
    lower, upper = free_bounds(sectors, settings)
    green, brown = classes == "green", classes == "brown"
    if limits.brown_cap is not None:
        upper[brown] = limits.brown_cap
    if limits.green_floor is not None:
        lower[green] = limits.green_floor
    if limits.scaled_floors and losses is not None:
        everyone = np.maximum(-np.array(list(sizes.values())), 0.0)
        reference = losses[green] if limits.scaled_floors == "green" else everyone
        floors = scaled_floors(losses[green], reference, limits.floor_range)
        lower[green] = np.maximum(lower[green], floors)
    lower = np.maximum(lower, [limits.minimum.get(name, -1.0) for name in sectors.names])
    upper = np.minimum(upper, [limits.maximum.get(name, 1.0) for name in sectors.names])
    _refuse_conflicts(sectors.names, lower, upper)
    return lower, upper


def _refuse_idle(limits: Limits, classes: set[str], shocked: bool) -> None:
    """A limit that could bind on nothing is a slip."""
    needs = {
        "brown_cap": (limits.brown_cap is not None and "brown" not in classes, "a brown sector"),
        "green_floor": (
            limits.green_floor is not None and "green" not in classes,
            "a green sector",
        ),
        "scaled_floors": (
            limits.scaled_floors and not (shocked and "green" in classes),
            "a green sector and inputs.shocks",
        ),
        "penalty": (limits.penalty and not shocked, "inputs.shocks"),
        "shock": (limits.shock and not shocked, "inputs.shocks"),
        "floor_range": (
            limits.floor_range != Limits().floor_range and not limits.scaled_floors,
            "limits.scaled_floors",
        ),
    }
    if faults := [
        Fault("study", f"needs {what}", column=f"limits.{key}")
        for key, (lacking, what) in needs.items()
        if lacking
    ]:
        raise InputError(*faults)


def _refuse_conflicts(names: Sequence[str], lower: Floats, upper: Floats) -> None:
    def listed(values: Floats) -> str:
        pairs = zip(names, values, strict=True)
        return ", ".join(f"{name} {value:.2%}" for name, value in pairs if value)

    causes = [
        f"{name} must be at least {low:.2%} and at most {high:.2%}"
        for name, low, high in zip(names, lower, upper, strict=True)
        if low > high
    ]
    if lower.sum() > 1 + _SLACK:
        causes.append(f"the floors add up to {lower.sum():.2%} ({listed(lower)})")
    if upper.sum() < 1 - _SLACK:
        causes.append(f"the caps add up to only {upper.sum():.2%} ({listed(upper)})")
    if causes:
        raise InputError(
            *(
                Fault("study", f"these cannot all hold: {cause}", column="limits")
                for cause in causes
            )
        )
