"""Studies run on files that a test writes in memory."""

import numpy as np
import polars as pl
import pytest

from perenne.calibration.history.quotes import month_end
from perenne.datasets import Dataset, Source
from perenne.errors import InputError
from perenne.studies.core.study import Study


def months(count, first="2010-01"):
    return month_end(np.datetime64(first) + np.arange(count))


def run(kind, inputs, **settings):
    """An input is a frame, a text, a path, a dataset or the name of a built-in."""
    names = {
        role: given if isinstance(given, str) and given.startswith("builtin:") else role
        for role, given in inputs.items()
    }

    def resolve(dataset_kind, role):
        given = inputs[role]
        if isinstance(given, Dataset):
            return given
        text = given.write_csv() if isinstance(given, pl.DataFrame) else given
        written = isinstance(text, str)
        return dataset_kind.read(
            Source(f"{role}.csv", text.encode()) if written else Source.from_path(text)
        )

    study = Study.from_values({"kind": kind, "inputs": names, **settings})
    study = Study.from_values(study.to_values())
    return study.calculate(study.read_inputs(resolve))


def refusal(kind, inputs, **settings):
    with pytest.raises(InputError) as error:
        run(kind, inputs, **settings)
    return str(error.value)


def estimate(result, **labels):
    (row,) = result.tables["shock_estimates"].filter(**labels).to_dicts()
    return row
