"""The keys of a mortality study."""

from itertools import pairwise
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from perenne.calibration.bootstrap import FEWEST_RESAMPLES
from perenne.formats.settings import Rate, Settings, Share, doc
from perenne.messages import Message

Age = Annotated[int, Meta(ge=0, le=110)]
Year = Annotated[int, Meta(ge=1700, le=2200)]
Dynamics = Literal["random_walk", "floored_walk", "trend"]
Fit = Literal["svd", "poisson"]

MIN_YEARS = 10
MIN_AGES = 5


class IndexSettings(Settings, frozen=True, kw_only=True):
    """How weather or emissions become one index."""

    variables: Annotated[
        tuple[str, ...], doc("The candidates; without attributed deaths, the index's own variables")
    ] = ()
    stations: Annotated[tuple[str, ...], doc("The stations to average; by default all")] = ()
    max_missing_days: Annotated[
        int, Meta(ge=0, le=46), doc("Of the 92 days of a station's summer")
    ] = 5
    collinearity: Annotated[
        Share, doc("Of two candidates more correlated than this, the weaker is dropped")
    ] = 0.9
    significance: Annotated[Share, doc("The largest p-value of a variable that is kept")] = 0.01


class ClimateSettings(Settings, frozen=True, kw_only=True):
    """How the index is tied to mortality, and projected."""

    calibration: Annotated[
        Literal["recommended", "literal"], doc("On yearly changes, or as printed by Germain")
    ] = "recommended"
    variant: Annotated[
        Literal["M1", "M2", "M3-V1", "M3-V2"], doc("Age classes (M1, M2) or single ages (M3)")
    ] = "M1"
    class_starts: Annotated[tuple[Age, ...], doc("The first age of each class")] = (0, 25, 65)
    extension: Annotated[
        Literal["step", "linear"], doc("How a class's sensitivity extends to its ages")
    ] = "step"
    harvesting: Annotated[bool, doc("Let a bad year lower the next year's mortality")] = True
    dynamics: Annotated[Dynamics, doc("How the index's variables move")] = "random_walk"

    def __post_init__(self) -> None:
        if any(low >= high for low, high in pairwise(self.class_starts)):
            raise ValueError(Message("climate.class_starts must rise"))


class VectorBorne(Settings, frozen=True, kw_only=True):
    """An amount added to every death probability (Drif, Roche and Valade, 2020)."""

    amount: Annotated[float, Meta(ge=0, le=0.01), doc("Added in the first year")] = 0.00002
    first_year: Annotated[Year, doc("Nothing is added before")] = 2021
    last_year: Annotated[Year, doc("The amount stops growing after")] = 2050
    growth: Annotated[dict[Year, Rate], doc("Yearly growth, from each year on")] = msgspec.field(
        default_factory=lambda: {2025: 0.063, 2030: 0.038, 2040: 0.055, 2050: 0.055}
    )
    reset: Annotated[bool, doc("Start again from the amount in each year of growth")] = False

    def __post_init__(self) -> None:
        if self.last_year < self.first_year:
            raise ValueError(Message("vector_borne.last_year is before vector_borne.first_year"))


class MortalitySettings(Settings, frozen=True, kw_only=True):
    """Lee-Carter, with a climate term if temperatures or emissions are given."""

    sex: Annotated[Literal["total", "female", "male"], doc("Whose deaths")] = "total"
    ages: Annotated[
        tuple[Age, Age] | None, doc("First and last age; by default all those up to 100")
    ] = None
    years: Annotated[
        tuple[Year, Year] | None, doc("First and last year; by default the inputs' last 30")
    ] = None
    fit: Annotated[Fit, doc("Poisson likelihood, or singular values")] = "poisson"
    territory: Annotated[
        Literal["metropolitan", "france"], doc("Which of INSEE's series to use")
    ] = "metropolitan"
    shock_ages: Annotated[tuple[Age, Age], doc("The ages at which shocks are solved")] = (40, 90)
    draws: Annotated[int, Meta(ge=1_000, le=100_000), doc("Scenarios of the coming year")] = 5_000
    bootstrap: Annotated[
        int, Meta(ge=FEWEST_RESAMPLES, le=2_000), doc("Resamples behind each interval")
    ] = 200
    seed: Annotated[int, Meta(ge=0), doc("Of every random draw")] = 1
    projection_years: Annotated[int, Meta(ge=1, le=100), doc("Years of projection shown")] = 30
    backtest_years: Annotated[int, Meta(ge=0, le=50), doc("The last years, held out")] = 5
    pathways: Annotated[
        tuple[str, ...], doc("Those that take the climate mortality, in mortality_pathway")
    ] = ()
    index: IndexSettings = IndexSettings()
    climate: ClimateSettings = ClimateSettings()
    vector_borne: VectorBorne | None = None

    def __post_init__(self) -> None:
        spans = {"ages": MIN_AGES, "years": MIN_YEARS, "shock_ages": 1}
        for key, least in spans.items():
            span = getattr(self, key)
            if span and span[1] - span[0] + 1 < least:
                raise ValueError(
                    Message(
                        "{key} must be [from, to], and span at least {least}", key=key, least=least
                    )
                )
