"""A small ORSA: few contracts, few scenarios, and a horizon just past the change of rules."""

import datetime
import json

import perenne
from perenne.climate.pathways.pathway import with_indices
from perenne.company.assembly import assemble
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne.formats.settings import parse_toml, with_values
from perenne.orsa.climate.cases import CaseName, case_of
from perenne.orsa.climate.pathways import pathways_of
from perenne.orsa.routes import Planner, opening_stage
from perenne.results import no_progress
from perenne.studies.core.study import Study, files_in

SMALL = {"scenarios.count": 16, "scenarios.years": 10, "engine.threads": 1}
FIGURES = ("best_estimate", "risk_margin", "own_funds", "scr", "mcr", "solvency_ratio")
HEADER = "pathway,variable,key,year,value\n"


class Example:
    """The files of the fictional savings insurer at the end of 2025."""

    def __init__(self, folder):
        self.folder = folder
        options = ExampleOptions("savings", 8, 12, datetime.date(2025, 12, 31))
        for name, content in example_files(options, ["valuation"]).items():
            (folder / name).write_bytes(content)

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return name

    def text(self, name):
        return (self.folder / name).read_text()

    def assuming(self, changes):
        """The name of a file of the assumptions with these dotted keys changed."""
        given = perenne.read(self.folder / "assumptions.toml").document
        return self.write("changed.json", json.dumps(with_values(given, changes)))

    def study(self, kind="orsa", **changes):
        """A double underscore in a key stands for a dot."""
        usual = {"horizon": 2027} if kind == "orsa" or "pathway" in changes else {}
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        values, _ = parse_toml(Source.from_path(self.folder / "valuation.toml"))
        study = Study.from_values(with_values(values, SMALL | usual | {"kind": kind} | changes))
        return study, study.read_inputs(files_in(self.folder))

    def run(self, kind="orsa", progress=no_progress, **changes):
        study, inputs = self.study(kind, **changes)
        return study.calculate(inputs, progress)


def figure(result, metric, **keys):
    return result.tables["orsa_figures"].filter(metric=metric, **keys)["value"].to_list()


def route_of(example, pathway=0, case=CaseName(), more=None, **changes):  # noqa: B008
    study, inputs = example.study(**changes)
    settings, inputs = study.settings, inputs | (more or {})
    case = case_of(case, settings, inputs, settings.divestment_years)
    company, market = assemble(settings, case.inputs)
    outlook = pathways_of(settings, inputs, company.main_fund, market, settings.pathways, [])
    chosen = with_indices(outlook.pathways, case.index_weights)[pathway]
    planner, start = (
        Planner(settings, inputs, company, outlook),
        opening_stage(case, company, market),
    )
    return planner.route(case, start, chosen, [settings.horizon])
