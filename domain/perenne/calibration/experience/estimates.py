"""From exposures to the study's rates, and what it must say of thin data."""

from collections.abc import Iterator

import polars as pl

from perenne.calibration.experience.comparison import LAW_NAMES
from perenne.calibration.experience.exposures import DEATH
from perenne.calibration.experience.settings import ExperienceSettings
from perenne.calibration.experience.smoothing import band_of, smoothed
from perenne.findings import Finding

col = pl.col
IMPRECISE = 0.25
"""Of a rate: the half-width of its interval above which a band is thin."""


def rate_table(cells: pl.DataFrame, settings: ExperienceSettings) -> pl.DataFrame | None:
    """By law, product and band. A law is `written` if its product has enough events."""
    parts = [
        smoothed(own, settings).select(
            pl.lit(law).alias("law"), pl.lit(name).alias("product"), pl.all()
        )
        for (law, name), own in cells.partition_by("law", "product", as_dict=True).items()
        if law != DEATH and own["exposure"].sum() > 0
    ]
    if not parts:
        return None
    enough = col("events").sum().over("law", "product") >= settings.least_events
    return pl.concat(parts).with_columns(written=enough).sort("law", "product", "seniority", "age")


def with_fitted(
    cells: pl.DataFrame, rates: pl.DataFrame, settings: ExperienceSettings
) -> pl.DataFrame:
    key = ["law", "product", "seniority", "age"]
    banded = cells.with_columns(
        band_of("seniority", settings.seniorities), band_of("age", settings.ages)
    )
    return banded.join(rates.select(*key, fitted="rate"), on=key, how="left", maintain_order="left")


def thin_data(cells: pl.DataFrame, least: int) -> Iterator[Finding]:
    events = cells.group_by("law", "product").agg(col("events").sum()).sort("law", "product")
    for (law,), few in (
        events.filter(col("events") < least).partition_by("law", as_dict=True).items()
    ):
        yield Finding(
            "too_few_events",
            "serious",
            "With under {least} {law} each, the data are too thin for {products:and}: nothing is "
            "written, and a valuation keeps its own assumption.",
            about=f"least_events.{law}",
            least=least,
            law=LAW_NAMES[str(law)],
            products=few["product"].to_list(),
        )


def thin_bands(rates: pl.DataFrame) -> Iterator[Finding]:
    written = rates.filter("written")
    vague = (col("high") - col("low") > 2 * IMPRECISE * col("rate")) | (col("exposure") == 0)
    for (law,), thin in written.filter(vague).partition_by("law", as_dict=True).items():
        yield Finding(
            "thin_bands",
            "note",
            "For {law}, {count:# band|# bands} of {products:and} had no contract, or a rate "
            "uncertain by over {share:.0%} of itself. Wider bands or more years would help.",
            about=f"seniorities.{law}",
            law=LAW_NAMES[str(law)],
            count=len(thin),
            products=thin["product"].unique(maintain_order=True).to_list(),
            share=IMPRECISE,
        )


def gaps_in_the_record(cells: pl.DataFrame, has_deaths: bool) -> Iterator[Finding]:
    if not has_deaths:
        yield Finding(
            "deaths_not_recorded",
            "serious",
            "No movement records a death. The deaths that the assumptions expect are taken out of "
            "the exits, the rest count as lapses, and no mortality factor is fitted.",
            about="inputs.movements",
        )
    counted = cells.filter(law=DEATH if has_deaths else "lapse")
    if outside := counted.filter(col("death_rate").is_null())["contracts"].sum():
        yield Finding(
            "lives_outside_table",
            "note",
            "{count:,.0f} contract-years lie outside their mortality table: no death is expected "
            "of them, and none is counted in a factor.",
            about="inputs.mortality",
            count=outside,
        )
