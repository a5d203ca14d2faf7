"""Regular series of prices and rates, taken from a history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.calibration.history.alignment import month_end
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import suggestion
from perenne.formats.tables import row_faults
from perenne.market.curve import Floats
from perenne.market.estimators import Dates

FEWEST_RETURNS = 12
_VALUE, _MONTH = pl.col("value"), pl.col("date").dt.month_end()
_VALID = {
    "price": (_VALUE > 0, 'is not a positive price; for returns, set history.values = "return"'),
    "return": (_VALUE.is_between(-1, 4, "right"), "is not a return: write 0.05 or 5% for 5%"),
    "rate": (_VALUE.abs() < 0.25, "is not an interest rate: write 0.03 or 3% for 3%"),
}


@dataclass(frozen=True, eq=False)
class Series:
    """Values at evenly spaced month-ends, with no gap. `source` names their file."""

    source: str
    dates: Dates
    values: Floats
    """(dates, series)"""

    @property
    def periods_per_year(self) -> float:
        return 12 / float(np.diff(self.dates[:2].astype("datetime64[M]")).astype(int)[0])

    def on(self, dates: Dates) -> "Series":
        """The rows whose dates are among these."""
        kept = np.isin(self.dates, dates)
        return Series(self.source, self.dates[kept], self.values[kept])

    def require(self, returns: int, purpose: str) -> None:
        if len(self.dates) <= returns:
            held = max(len(self.dates) - 1, 0)
            cause = (
                f"is too short a history for {purpose}: {held} returns, and {returns} are needed"
            )
            raise InputError(Fault(self.source, cause))


def month_ends(
    dataset: Dataset, names: Sequence[str], measure: str = "price", monthly: bool = True
) -> Series:
    """The last value of each month, over the period that all these series cover.

    `measure` says what unlabelled values are: price, return or rate. Returns are compounded into
    prices. Unless `monthly`, the series may be quarterly or yearly.
    """
    stated = dataset.document["measure"]
    measure = measure if stated == "value" or measure == "rate" else stated
    offered = dataset.table["series"].unique().sort().to_list()
    rows = dataset.table.filter(pl.col("series").is_in(names))
    faults = Faults()
    faults.extend(
        Fault(
            dataset.name, f"is not a series of this file; {suggestion(name, offered)}", value=name
        )
        for name in names
        if name not in offered
    )
    valid, cause = _VALID[measure]
    for (name,), own in rows.group_by("series", maintain_order=True):
        faults.extend(
            row_faults(own.with_columns(_VALUE.alias(name)), dataset.name, ~valid, name, cause)[:5]
        )
    faults.raise_any()
    if measure == "return":
        rows = rows.with_columns(value=(1 + _VALUE).cum_prod().over("series"))
    rows = rows.group_by("series", _MONTH, maintain_order=True).agg(_VALUE.last())
    spans = rows.group_by("series").agg(first=pl.col("date").min(), last=pl.col("date").max())
    rows = rows.filter(pl.col("date").is_between(spans["first"].max(), spans["last"].min()))
    months = np.unique(rows["date"].to_numpy().astype("datetime64[M]"))
    if len(months) < 2:
        cause = f"is too short a history: {', '.join(names)} do not span two common months"
        raise InputError(Fault(dataset.name, cause))
    spacing = 1 if monthly else np.diff(months).astype(int).min()
    dates = month_end(np.arange(months[0], months[-1] + 1, spacing))
    columns = [rows.filter(pl.col("series") == name) for name in names]
    for name, own in zip(names, columns, strict=True):
        if len(missing := np.setxor1d(dates, own["date"].to_numpy())):
            cause = f"has a gap: {len(missing)} periods lack a value, from {missing[0]}"
            faults.add(Fault(dataset.name, cause, column=name))
    faults.raise_any()
    return Series(dataset.name, dates, np.column_stack([own["value"] for own in columns]))


def only_series(dataset: Dataset, name: str | None, key: str) -> str:
    """`name`, which the setting `key` may leave out if the history has a single series."""
    offered: list[str] = dataset.table["series"].unique().sort().to_list()
    if name is None and len(offered) > 1:
        cause = f"name a series of {dataset.name}; choose from {', '.join(offered)}"
        raise InputError(Fault("study", cause, column=key))
    return name or offered[0]
