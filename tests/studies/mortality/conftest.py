"""The fictional and the French histories, read and fitted once."""

import pytest

from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne.studies.core.study import Study
from perenne.studies.mortality import KIND
from tests.studies.mortality.runs import run, without

FRANCE = {
    "deaths": "mortality_history/FRATNP.Deaths_1x1.txt",
    "exposures": "mortality_history/FRATNP.Exposures_1x1.txt",
    "temperatures": "temperature/Q_75_previous-1950-2024_RR-T-Vent_montsouris.csv.gz",
    "death_probabilities": "mortality_history/insee/3_Quotients_mortalite.xlsx",
}


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    files = example_files(ExampleOptions(), ["mortality"])
    path = tmp_path_factory.mktemp("example") / "mortality.toml"
    path.write_bytes(files[path.name])
    return Study.from_file(path).read_inputs(
        lambda kind, name: kind.read(Source(name, files[name]))
    )


@pytest.fixture(scope="session")
def result(example):
    return run(example, index={"variables": ["days_35"]}, bootstrap=60)


@pytest.fixture(scope="session")
def french_files(shared):
    return {
        role: KIND.inputs[role].kind.read(Source.from_path(shared / "data/public" / name))
        for role, name in FRANCE.items()
    }


@pytest.fixture(scope="session")
def france(french_files):
    inputs = without(french_files, "death_probabilities")
    return run(inputs, ages=[0, 110], years=[1990, 2018], draws=5000)
