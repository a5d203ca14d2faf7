"""What climate adds to Lee-Carter's death rates, as a pathway that an ORSA can carry."""

import numpy as np
import polars as pl

from perenne.calibration.mortality.history import Integers
from perenne.climate.pathway_tables import KIND, SCHEMA, VARIABLES
from perenne.datasets import Dataset
from perenne.market.curve import Floats
from perenne.results import Result

YEARS = 80
"""How far past the history the pathway runs."""


def pathway_result(ages: Integers, years: Integers, changes: Floats) -> Result:
    """`changes` are relative, by (ages, years). The pathway `baseline` has none."""
    bounds = VARIABLES["mortality"]
    kept = np.clip(changes, bounds.least, bounds.most)
    rows = [("baseline", "mortality", "", int(years[-1]), 0.0)]
    rows += [
        ("climate_mortality", "mortality", str(age), year, change)
        for age, by_year in zip(ages.tolist(), kept.tolist(), strict=True)
        for year, change in zip(years.tolist(), by_year, strict=True)
    ]
    dataset = Dataset(KIND.name, "mortality_pathway", pl.DataFrame(rows, SCHEMA, orient="row"))
    warning = (
        f"In {dataset.name}, some changes in death rates are held at a pathway's bounds of "
        f"{bounds.least:.0%} and {bounds.most:+.0%}."
    )
    held = bool((kept != changes).any())
    return Result(warnings=[warning] * held, datasets={dataset.name: dataset})
