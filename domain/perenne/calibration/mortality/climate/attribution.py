"""Death rates attributed to heat or pollution, on the ages and years of a history."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.mortality.history import History, spans
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.mortality.attributed_deaths import OPEN_AGE
from perenne.messages import Message

_RISKS = {"heat": "high temperature", "pollution": "air pollution"}
_RELATED = {"heat": "(?i)high temp|heat", "pollution": "(?i)pollution"}


@dataclass(frozen=True, eq=False)
class Attribution:
    """Rates per person: for all ages, by year; and (ages, years), if the file has age bands."""

    source: str
    overall: Floats
    by_age: Floats | None

    def during(self, years: slice) -> "Attribution":
        by_age = None if self.by_age is None else self.by_age[:, years]
        return Attribution(self.source, self.overall[years], by_age)


def attributed_rows(dataset: Dataset, cause: str, sex: str) -> pl.DataFrame:
    """The rows of one risk and sex, in one metric: rates if there are any."""
    risks = dataset.table["risk"].unique().sort().to_list()
    chosen = [risk for risk in risks if risk.lower() == _RISKS[cause]]
    chosen = chosen or [risk for risk in risks if re.search(_RELATED[cause], risk)]
    if len(chosen) != 1:
        cause = Message(
            "must hold the risk {risk}; it has {names}", risk=_RISKS[cause], names=risks
        )
        raise InputError(Fault(dataset.name, cause, column="risk"))
    rows = dataset.table.filter(risk=chosen[0], sex=sex)
    if rows.is_empty():
        raise InputError(
            Fault(dataset.name, Message("has no row for the sex {sex}", sex=sex), column="sex")
        )
    return rows.filter(metric="rate" if "rate" in rows["metric"] else "number")


def attribution(source: str, rows: pl.DataFrame, history: History) -> Attribution:
    """Each age takes the rate of the narrowest band that holds it.

    Numbers of deaths are divided by the history's exposures, so their band must lie in its ages.
    Those over 100, who are few, need not.
    """
    ages, years = history.ages, history.years
    counted = rows["metric"][0] == "number"
    overall = np.full(len(years), np.nan)
    by_age = np.full(history.deaths.shape, np.nan)
    widest_first = rows.filter(pl.col("year").is_between(years[0], years[-1])).sort(
        pl.col("first_age") - pl.col("last_age"), "first_age"
    )
    for first, last, year, value in widest_first["first_age", "last_age", "year", "value"].rows():
        inside, column = (ages >= first) & (ages <= last), year - years[0]
        exposure = history.exposures[inside, column].sum()
        if counted and (first < ages[0] or min(last, 100) > ages[-1] or not exposure):
            continue
        rate = value / exposure if counted else value
        if (first, last) == (0, OPEN_AGE):
            overall[column] = rate
        else:
            by_age[inside, column] = rate
    banded = not np.isnan(by_age).any()
    if np.isnan(overall).any():
        if not banded:
            lacking = spans(ages[np.isnan(by_age).any(axis=1)])
            cause = Message(
                "gives no rate for all ages together, nor in every year for the ages {lacking}; "
                "export rates, with All ages",
                lacking=lacking,
            )
            raise InputError(Fault(source, cause))
        overall = np.average(by_age, axis=0, weights=history.exposures)
    if np.ptp(overall) == 0:
        raise InputError(
            Fault(source, Message("has the same rate in every year, which no index explains"))
        )
    return Attribution(source, overall, by_age if banded else None)
