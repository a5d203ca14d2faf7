"""Actual against expected, and the mortality factor that makes them equal."""

from collections.abc import Iterator

import polars as pl

from perenne.calibration.experience.exposures import DEATH, SUMS
from perenne.calibration.experience.smoothing import exact_interval, with_sizes
from perenne.findings import Finding
from perenne.messages import Message

col = pl.col
_UNLIKELY = 0.001

LAW_NAMES = {
    DEATH: Message("deaths"),
    "lapse": Message("lapses"),
    "partial_surrender": Message("partial surrenders"),
    "paid_up_rate": Message("stops to premiums"),
}


def _against(cells: pl.DataFrame, rate: str, key: list[str], confidence: float) -> pl.DataFrame:
    """Of one law, by `key`: what happened, over what these rates would have given."""
    sums = (
        cells.drop_nulls(rate)
        .group_by(key, maintain_order=True)
        .agg(col(SUMS).sum(), expected=(col("exposure") * col(rate)).sum())
    )
    sums = with_sizes(sums.filter(col("exposure") > 0)).sort(key)
    low, high = exact_interval(sums["crude"].to_numpy(), sums["size"].to_numpy(), confidence)
    scale = pl.when(col("expected") > 0).then(col("exposure") / col("expected"))
    return sums.with_columns(
        ratio=col("crude") * scale, low=pl.Series(low) * scale, high=pl.Series(high) * scale
    )


def actual_and_expected(cells: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """By law, product and year. Rows with no year are the totals."""
    parts = [
        _against(own, "expected", ["law", "product", *year], confidence)
        for own in cells.partition_by("law", maintain_order=True)
        for year in (["year"], [])
    ]
    columns = ["exposure", "events", "actual", "expected", "ratio", "low", "high"]
    table = pl.concat(parts, how="diagonal").select("law", "product", "year", *columns)
    return table.sort("law", "product", "year", nulls_last=True)


def mortality_factors(cells: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """By product: its deaths over those of its table, before any factor."""
    found = _against(cells.filter(law=DEATH), "death_rate", ["product"], confidence)
    return found.drop_nulls("ratio").select(
        "product",
        "exposure",
        deaths="events",
        on_table="expected",
        factor="ratio",
        low="low",
        high="high",
    )


def uneven_years(cells: pl.DataFrame) -> Iterator[Finding]:
    """Pearson's test that each year had the `fitted` rates. Intervals take the years as alike."""
    from scipy.special import chdtrc

    for (law,), own in cells.drop_nulls("fitted").partition_by("law", as_dict=True).items():
        years = _against(own, "fitted", ["year"], 0.5).drop_nulls("ratio")
        rate = col("expected") / col("exposure")
        gaps = col("size") * (col("crude") - rate) ** 2 / (rate * (1 - rate))
        if len(years) > 1 and chdtrc(len(years) - 1, years.select(gaps.sum()).item()) < _UNLIKELY:
            yield Finding(
                "years_differ",
                "serious",
                "From one year to another, {law} go from {low:.0%} to {high:.0%} of the fitted "
                "rates, which is more than chance. The rates mix those years, with any reaction to "
                "the market, and their intervals are too narrow.",
                about=f"years.{law}",
                law=LAW_NAMES[str(law)],
                low=years["ratio"].min(),
                high=years["ratio"].max(),
            )
