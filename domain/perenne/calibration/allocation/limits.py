"""Caps on brown sectors, floors on green ones, and the shocks behind the penalty."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.allocation.settings import AllocationSettings, Limits
from perenne.calibration.sectors.estimates import Sectors
from perenne.climate.sector_shocks import on_held_sectors
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.solvency.shock_sets.selections import with_options

_SLACK = 1e-9


def shock_rows(shocks: Dataset, name: str | None) -> pl.DataFrame:
    """The rows of one shock by sector that meet equities: by their sector, or all of them."""
    rows = with_options(shocks.table).filter(
        pl.col("risk").is_in(["equity", "assets"]),
        pl.col("selector").fill_null("sector") == "sector",
    )
    names = rows.filter(selector="sector")["shock"].unique(maintain_order=True).to_list()
    if not names:
        raise InputError(Fault(shocks.name, Message("has no equity shock by sector")))
    if name not in names and (name or len(names) > 1):
        cause = Message(
            "must name a shock by sector of {name}; choose from {names}",
            name=shocks.name,
            names=names,
        )
        raise InputError(Fault("study", cause, column="limits.shock", value=name))
    rows = rows.filter(shock=name or names[0])
    if rows["scope"].n_unique() > 1:
        cause = Message(
            "differs between responsible holdings and others, so a sector has no single loss"
        )
        raise InputError(Fault(shocks.name, cause, column="scope", value=name or names[0]))
    return rows


def losses_of(sectors: Sequence[str], rows: pl.DataFrame, source: str) -> Floats:
    """The share that each sector loses. One that gains loses nothing, and bears no penalty."""
    restated, key = on_held_sectors(rows, sectors), pl.col("key")
    met = {name: restated.filter(key.is_null() | (key == name)) for name in sectors}
    cause = Message("has no shock in this set, and would escape the penalty")
    if faults := [Fault(source, cause, value=name) for name, own in met.items() if own.is_empty()]:
        raise InputError(*faults)
    return np.clip([_loss(own) for own in met.values()], 0.0, 1.0) + 0.0


def _loss(rows: pl.DataFrame) -> float:
    """As in a valuation: the rows of an event compound, and otherwise the narrowest holds."""
    events = rows.filter(pl.col("effect").is_null())["size"].to_numpy()
    others = rows.drop_nulls("effect").sort("key", nulls_last=True).unique("effect", keep="first")
    return float(1 - np.prod(1 + events) - others["size"].to_numpy().sum())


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
    everyone: Floats,
) -> tuple[Floats, Floats]:
    """Where several limits meet on one sector, the strictest holds.

    `everyone` holds the loss of each sector that the shock names.
    """
    limits, classes = settings.limits, np.array(sectors.classes)
    _refuse_idle(limits, set(sectors.classes), losses is not None)
    lower, upper = free_bounds(sectors, settings)
    green, brown = classes == "green", classes == "brown"
    if limits.brown_cap is not None:
        upper[brown] = limits.brown_cap
    if limits.green_floor is not None:
        lower[green] = limits.green_floor
    if limits.scaled_floors and losses is not None:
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
        "brown_cap": (
            limits.brown_cap is not None and "brown" not in classes,
            Message("a brown sector"),
        ),
        "green_floor": (
            limits.green_floor is not None and "green" not in classes,
            Message("a green sector"),
        ),
        "scaled_floors": (
            limits.scaled_floors and not (shocked and "green" in classes),
            Message("a green sector and inputs.shocks"),
        ),
        "penalty": (limits.penalty and not shocked, "inputs.shocks"),
        "shock": (limits.shock and not shocked, "inputs.shocks"),
        "floor_range": (
            limits.floor_range != Limits().floor_range and not limits.scaled_floors,
            "limits.scaled_floors",
        ),
    }
    if faults := [
        Fault("study", Message("needs {what}", what=what), column=f"limits.{key}")
        for key, (lacking, what) in needs.items()
        if lacking
    ]:
        raise InputError(*faults)


def _refuse_conflicts(names: Sequence[str], lower: Floats, upper: Floats) -> None:
    def listed(values: Floats) -> list[Message]:
        pairs = zip(names, values, strict=True)
        return [
            Message("{name} {value:.2%}", name=name, value=value) for name, value in pairs if value
        ]

    causes = [
        Message(
            "{name} must be at least {low:.2%} and at most {high:.2%}",
            name=name,
            low=low,
            high=high,
        )
        for name, low, high in zip(names, lower, upper, strict=True)
        if low > high
    ]
    if lower.sum() > 1 + _SLACK:
        causes.append(
            Message(
                "the floors add up to {total:.2%} ({listed})",
                total=lower.sum(),
                listed=listed(lower),
            )
        )
    if upper.sum() < 1 - _SLACK:
        causes.append(
            Message(
                "the caps add up to only {total:.2%} ({listed})",
                total=upper.sum(),
                listed=listed(upper),
            )
        )
    if causes:
        raise InputError(
            *(
                Fault(
                    "study", Message("these cannot all hold: {cause}", cause=cause), column="limits"
                )
                for cause in causes
            )
        )
