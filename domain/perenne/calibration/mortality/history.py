"""The observed surface of deaths and exposures, by age and year."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.calibration.mortality.settings import MIN_AGES, MIN_YEARS, MortalitySettings
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.messages import Message

Integers = NDArray[np.int64]

DEFAULT_YEARS = 30
DEFAULT_LAST_AGE = 100


@dataclass(frozen=True, eq=False)
class History:
    """`deaths` and `exposures` are (ages, years). Both are 0 in a masked cell."""

    ages: Integers
    years: Integers
    deaths: Floats
    exposures: Floats

    @property
    def log_rates(self) -> Floats:
        """NaN where there is no death."""
        with np.errstate(all="ignore"):
            return np.where(self.deaths > 0, np.log(self.deaths / self.exposures), np.nan)

    def during(self, years: slice) -> "History":
        return History(
            self.ages, self.years[years], self.deaths[:, years], self.exposures[:, years]
        )


def spans(values: Iterable[int]) -> str:
    """Such as "1990-1993, 1997"."""
    runs = groupby(enumerate(sorted(values)), lambda pair: pair[1] - pair[0])
    listed = ([value for _, value in run] for _, run in runs)
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in listed) or "none"


def common_years(covered: Mapping[str, set[int]], wanted: tuple[int, int] | None) -> Integers:
    """The years to fit, given those that each file covers."""
    common = set.intersection(*covered.values())
    if wanted is None:
        if len(common) < MIN_YEARS:
            told = [
                Message("{name} covers {years}", name=name, years=spans(years))
                for name, years in covered.items()
            ]
            cause = Message(
                "the inputs overlap on {count} years, and {min_years} are needed: {told}",
                count=len(common),
                min_years=MIN_YEARS,
                told=told,
            )
            raise InputError(Fault("study", cause, column="years"))
        last = max(common)
        wanted = min(year for year in common if year > last - DEFAULT_YEARS), last
    years = np.arange(wanted[0], wanted[1] + 1)
    faults = [
        Fault(
            name,
            Message(
                "lacks the years {lacking}; it covers {covered}",
                lacking=spans(lacking),
                covered=spans(own),
            ),
        )
        for name, own in covered.items()
        if (lacking := set(years.tolist()) - own)
    ]
    if faults:
        raise InputError(*faults)
    return years


def counted_history(
    deaths: Dataset, exposures: Dataset, settings: MortalitySettings, years: Integers
) -> History:
    faults = Faults()
    for dataset, role, other in (deaths, "deaths", "exposures"), (exposures, "exposures", "deaths"):
        if dataset.document.get("measure") == other:
            cause = Message(
                "is titled as {other} but given as {role}; are the two files swapped?",
                other=other,
                role=role,
            )
            faults.add(Fault(dataset.name, cause))
    ages = _ages(settings, deaths.table, exposures.table)
    surfaces = []
    for dataset in deaths, exposures:
        with faults.gathering():
            surfaces.append(_surface(dataset.name, dataset.table, settings.sex, ages, years))
    faults.raise_any()
    dead, exposed = surfaces
    crude = dead.sum() / max(exposed.sum(), 1e-300)
    if not 1e-5 < crude < 0.9:
        doubt = Message(
            "are the two files swapped, or the same?" if crude > 0.5 else "are these rates?"
        )
        cause = Message(
            "gives {crude:.3g} deaths for each year lived in {name}; {doubt}",
            crude=crude,
            name=exposures.name,
            doubt=doubt,
        )
        raise InputError(Fault(deaths.name, cause))
    return History(ages, years, np.where(exposed > 0, dead, 0.0), exposed)


def history_from_probabilities(
    dataset: Dataset, settings: MortalitySettings, years: Integers
) -> History:
    """A stationary population of 100,000 births of each sex stands in for the exposures.

    Those who reach x in the year are on average x - 1/2 as it opens, so the force of mortality at
    x last birthday is the mean of those at x and x + 1 reached. Age 0 reached lasts half a year.
    Survival runs from the file's first age, so the mix of sexes does not depend on `ages`.
    """
    table = dataset.table.filter(territory=settings.territory)
    ages = _ages(settings, table.with_columns(pl.col("age") - 1).filter(pl.col("age") >= 0))
    reached = np.arange(min(ages[0], *table["age"].unique()), ages[-1] + 2)
    history = History(ages, years, *np.zeros((2, len(ages), len(years))))
    for sex in ("female", "male") if settings.sex == "total" else (settings.sex,):
        rows = table.filter(sex=sex).rename({"probability": sex})
        probabilities = _surface(dataset.name, rows, sex, reached, years)
        force = -np.log1p(-np.minimum(probabilities, 0.999))
        force[reached == 0] *= 2
        force = (force[:-1] + force[1:]) / 2
        typical = force.mean(axis=1, keepdims=True)
        living = 1e5 * np.exp(typical / 2 - typical.cumsum(axis=0))
        force, living = force[-len(ages) :], living[-len(ages) :]
        history = replace(
            history, deaths=history.deaths + living * force, exposures=history.exposures + living
        )
    return history


def _ages(settings: MortalitySettings, *tables: pl.DataFrame) -> Integers:
    if settings.ages:
        return np.arange(settings.ages[0], settings.ages[1] + 1)
    common = set(range(DEFAULT_LAST_AGE + 1)).intersection(*(table["age"] for table in tables))
    if len(common) < MIN_AGES:
        cause = Message(
            "the inputs have {count} ages in common, and {min_ages} are needed",
            count=len(common),
            min_ages=MIN_AGES,
        )
        raise InputError(Fault("study", cause, column="ages"))
    return np.arange(min(common), max(common) + 1)


def _surface(
    name: str, table: pl.DataFrame, column: str, ages: Integers, years: Integers
) -> Floats:
    cells = table.filter(
        pl.col("age").is_between(ages[0], ages[-1]), pl.col("year").is_between(years[0], years[-1])
    )
    surface = np.full((len(ages), len(years)), np.nan)
    surface[cells["age"] - ages[0], cells["year"] - years[0]] = cells[column].to_numpy()
    lacking = np.isnan(surface)
    if lacking.any():
        at, during = spans(ages[lacking.any(axis=1)]), spans(years[lacking.any(axis=0)])
        cause = Message(
            "has no value for some of the ages {at} in the years {during}", at=at, during=during
        )
        raise InputError(Fault(name, cause, column=column))
    return surface
