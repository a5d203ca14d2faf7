"""Small fictional insurers to steer."""

import tomllib

import polars as pl

import perenne
from perenne.company.assembly import assemble
from perenne.company.assumptions import with_document
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files, write
from perenne.formats.insurer.proposals.trades import read_trades
from perenne.formats.settings import with_values
from perenne.studies.core.study import Study, files_in

SMALL = {"scenarios.count": 16, "scenarios.years": 8, "engine.threads": 1}


def trades(*lines):
    return read_trades(Source("trades.csv", "\n".join(lines).encode()))


def codes(result):
    return {finding.code for finding in result.findings}


class Example:
    def __init__(self, folder, name, date=None):
        write(
            example_files(ExampleOptions(name, 24, 30, date), ["valuation", "optimisation"]), folder
        )
        self.folder = folder
        self.values = with_values(tomllib.loads((folder / "valuation.toml").read_text()), SMALL)
        self.inputs = Study.from_values(self.values).read_inputs(files_in(folder))
        self.assets = pl.read_csv(folder / "assets.csv", infer_schema_length=None)

    def line(self, holding):
        return self.assets.row(by_predicate=pl.col("holding_id") == holding, named=True)

    def assuming(self, changes):
        given = self.inputs["assumptions"]
        return with_document(given, with_values(given.document, changes), given.name)

    def study(self, changes=None, **inputs):
        """The study, and its inputs with these in place of the example's."""
        study = Study.from_values(with_values(self.values, changes or {}))
        own = self.inputs
        if study.inputs.keys() - own.keys():
            own = study.read_inputs(files_in(self.folder))
        for role, given in inputs.items():
            if isinstance(given, pl.DataFrame):
                source = Source(f"{role}.csv", given.write_csv().encode())
                inputs[role] = study.kind.inputs[role].kind.read(source)
        return study, own | inputs

    def run(self, changes=None, progress=lambda *_: None, **inputs):
        study, datasets = self.study(changes, **inputs)
        return study.calculate(datasets, progress)

    def assembled(self, changes=None, **inputs):
        study, datasets = self.study(changes, **inputs)
        return assemble(study.settings, datasets)

    def refusal(self, changes=None, **inputs):
        try:
            study, datasets = self.study(changes, **inputs)
            study.kind.check(study.settings, datasets)
        except perenne.InputError as error:
            return str(error)
        return "accepted"
