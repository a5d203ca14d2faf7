"""Daily weather as one row for each summer, June to August."""

import polars as pl

from perenne.calibration.mortality.settings import IndexSettings
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults
from perenne.formats.settings import suggestion
from perenne.messages import Message

SUMMER_DAYS = 92

# Each variable's daily measure, and how a summer's days combine. Météo-France's names follow.
_DEFINITIONS: dict[str, tuple[str, str | int]] = {
    "days_30": ("maximum", 30),  # JX30
    "days_35": ("maximum", 35),  # JX35
    "days_40": ("maximum", 40),  # JX40
    "rain": ("rain", "total"),  # RR
    "sunshine": ("sunshine", "total"),  # INST
    "highest_maximum": ("maximum", "highest"),  # TXAB
    "lowest_minimum": ("minimum", "lowest"),  # TMNAB
    "highest_mean": ("mean", "highest"),  # TMXAB
    "mean_maximum": ("maximum", "mean"),  # TXMOY
    "mean_minimum": ("minimum", "mean"),  # TNMOY
    "mean_temperature": ("mean", "mean"),  # TMMOY
}
HEAT_VARIABLES = tuple(_DEFINITIONS)


def station_summers(temperatures: Dataset, settings: IndexSettings) -> pl.DataFrame:
    """Rows of `station`, `year`, `variable`, `missing_days` and `value`, null if too many lack.

    Counts and totals are scaled up for the missing days. An extreme is the mean of the months'.
    """
    days = temperatures.table
    known = days["station"].unique().sort().to_list()
    faults = Faults()
    for name in settings.stations:
        if name not in known:
            cause = Message("is not in the file; {suggestion}", suggestion=suggestion(name, known))
            faults.add(Fault(temperatures.name, cause, None, "station", name))
    faults.raise_any()
    days = days.with_columns(
        year=pl.col("date").dt.year().cast(pl.Int64), month=pl.col("date").dt.month()
    ).filter(pl.col("station").is_in(settings.stations or known), pl.col("month").is_between(6, 8))
    summers = pl.concat(
        days.group_by("station", "year").agg(
            variable=pl.lit(name),
            missing_days=SUMMER_DAYS - pl.col(measure).count().cast(pl.Int64),
            value=_over_a_summer(pl.col(measure), rule),
        )
        for name, (measure, rule) in _DEFINITIONS.items()
    )
    usable = pl.col("missing_days") <= settings.max_missing_days
    return summers.with_columns(pl.when(usable).then("value").alias("value")).sort(
        "year", "station"
    )


def national_summers(summers: pl.DataFrame) -> pl.DataFrame:
    """A `year` column and one for each variable: the plain mean over the usable stations."""
    return summers.group_by("year", maintain_order=True).agg(
        pl.col("value").filter(pl.col("variable") == name).mean().alias(name)
        for name in HEAT_VARIABLES
    )


def _over_a_summer(daily: pl.Expr, rule: str | int) -> pl.Expr:
    months = [daily.filter(pl.col("month") == month) for month in (6, 7, 8)]
    match rule:
        case "mean":
            return daily.mean()
        case "total":
            return daily.mean() * SUMMER_DAYS
        case "highest":
            return pl.mean_horizontal(month.max() for month in months)
        case "lowest":
            return pl.mean_horizontal(month.min() for month in months)
        case _:
            return (daily >= rule).mean() * SUMMER_DAYS
