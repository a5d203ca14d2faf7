"""What studies and commands give back, as seen by running them on small fictional inputs.

Record it with `python -m tests.contract.outputs`.
"""

import contextlib
import functools
import io
import json
import os
import shlex
import tempfile
from pathlib import Path

import pytest

import perenne
from perenne import examples
from perenne.datasets import ROW
from perenne.engine_version import source_hash
from perenne.examples import ExampleOptions
from perenne.results import no_progress
from perenne_api.cli import main
from perenne_api.services import analysis_of_change, what_if
from perenne_db.storage.parquet import column_types
from tests.change import closings
from tests.contract.facts import CHOICE, record
from tests.db.stores import know_toy

SMALL = {"scenarios.count": 32, "scenarios.years": 5}
SHOCKED = {"inputs.shocks": "builtin:sustainability-combined-40"}
STUDIES = [
    ("allocation", {"horizons": [10]}),
    ("capital", {}),
    ("experience", {}),
    ("mortality", {"draws": 1000, "bootstrap": 20}),
    (
        "orsa",
        SMALL
        | {"horizon": 2026, "driver_years": [2026], "pathways": ["baseline", "hot_house"]}
        | {"limits.solvency_ratio": 5},
    ),
    ("optimisation", SMALL | {"search.points": 4, "outlook_years": 1, "limits.brown_share": 0.08}),
    ("regimes", SMALL),
    ("reverse_stress", SMALL),
    ("scenarios", {"scenarios.count": 64, "scenarios.years": 20, "export_paths": True}),
    ("sensitivities", SMALL | {"capital": True}),
    ("shocks", {}),
    ("stochastic_orsa", SMALL | {"paths": 4, "horizon": 1, "one_year.paths": 2}),
    ("valuation", SMALL | SHOCKED | {"output.by_scenario": True}),
    ("valuation", SMALL | {"scenarios.ratio_precision": 0.2, "scenarios.count_limit": 32}),
    ("valuation", SMALL | {"inputs.trades": "trades.csv", "output.cost_of_capital": "allocated"}),
    ("valuation", SMALL | {"inputs.allocation": "fictional_weights.csv"}),
    ("mortality", {"draws": 1000, "bootstrap": 20, "inputs.emissions": "emissions.csv"}),
]
"""Changes to the examples, such that every table that some kind declares is in a result."""
OF_THE_COMPANY = [
    ("orsa", SMALL | SHOCKED | {"horizon": 2026, "driver_years": [], "pathways": ["baseline"]})
]
POLICIES = "policy_id,product,sex,age,seniority,euro_reserve\n000412,plain,F,60,3,1000\n"
EMISSIONS = "year,nox\n" + "".join(f"{year},{100 + year * 7 % 11}\n" for year in range(1990, 2025))

COMMANDS = {
    "migrate": "migrate",
    "example": "example . --policies 10 --bonds 5",
    "inspect": "inspect amounts.csv --kind toy_amounts",
    "upload": "upload amounts.csv --kind toy_amounts",
    "run": "run toy.toml --label First",
    "run that is refused": "run toy.toml --set scale=large",
    "run of a second study": "run toy.toml --set scale=2 --set behaviour=random",
    "review": "review {run} submit",
    "runs": "runs",
    "show": "show {run}",
    "datasets": "datasets",
    "download": "download amounts@1 copy.csv",
    "report": "report {run} --excel",
    "sql": "sql 'FROM metrics'",
    "sql without a query": "sql",
    "sql --output": "sql 'FROM metrics' --output metrics.csv",
    "compare": "compare {run} latest",
    "rerun": "rerun latest",
    "compare --bridge": "compare {run} latest --bridge",
    "export": "export {run} --output pack.zip",
    "verify": "verify pack.zip",
    "audit verify": "audit verify",
    "audit log": "audit log",
    "user add": "user add reader --role viewer",
    "user change": "user change reader --role analyst",
    "user list": "user list",
    "user token": "user token reader",
    "user revoke": "user revoke reader",
    "backup": "backup backup.zip",
    "restore": "restore backup.zip",
    "upload of contracts": "upload policies.csv --kind policies",
    "user leave": "user leave reader",
    "accesses": "accesses",
    "controls": "controls",
    "workers": "workers",
    "key new": "key new signing",
    "key public": "key public",
    "key list": "key list",
    "key retire": "key retire signing",
    "key new for pseudonyms": "key new pseudonyms",
    "pseudonym": "pseudonym 000412",
    "user add of a reviewer": "user add second --role reviewer",
    "user add of an admin": "user add third --role admin",
    "erasure request": "erasure request --dataset policies@1 --reason Old",
    "erasure decline": "erasure decline 1",
    "erasure request again": "erasure request --dataset policies@1 --reason Old",
    "erasure list": "erasure list",
    "erasure approve": "erasure approve 2",
    "erasure sweep": "erasure sweep",
    "manual": "manual --output manual",
}
_CLOSING = {
    "open": "",
    "study": "life/valuation.toml --set scenarios.count=16 --set scenarios.years=5",
    "pin": "assets=life/assets.csv",
    "set": "--company Fictional --limit 1.1 --target 1.5 --commentary Words",
    "run": "--only valuation",
    "use": "{capital}",
    "drop": "capital --reason Unwanted",
    "decline": "--comment Wanted",
    "drop again": "capital --reason Unwanted",
    "accept": "--alone",
    "answer": "{finding} Known",
    "submit": "",
    "withdraw": "",
    "submit again": "",
    "reject": "--comment Unclear",
    "sign": "--alone",
    "show": "",
    "differences": "",
    "paper": "",
    "export": "--output closing.zip",
    "reopen": "--comment Unclear",
}
COMMANDS |= {
    "closing variant": "run life/capital.toml",
    **{f"closing {c}": f"closing {c.split()[0]} 2025-12-31 {rest}" for c, rest in _CLOSING.items()},
    "verify of a closing": "verify closing.zip",
    "closing list": "closing list",
    "closing open again": "closing open 2026-12-31",
    "closing discard": "closing discard 2026-12-31",
}
"""In order, on the toy study; those of a closing, on a small insurer in a store of their own.

`demo` prints what `run` does; `serve` and `worker` print no JSON.
"""

FAILING = {"run that is refused": 2, "rerun": 1, "workers": 1}


@functools.cache
def results():
    with tempfile.TemporaryDirectory() as folder:
        perenne.example(folder, policies=30, bonds=5)
        Path(folder, "emissions.csv").write_text(EMISSIONS)
        perenne.example(f"{folder}/company", insurer="company", policies=30, bonds=5)
        return [
            (kind, perenne.run(f"{within}/{kind}.toml", changes))
            for within, studies in ((folder, STUDIES), (f"{folder}/company", OF_THE_COMPANY))
            for kind, changes in studies
        ] + list(made_of_runs())


def made_of_runs():
    """The two kinds that start from stored runs, and have no study file."""
    values, inputs = {"by": "cause"}, {}
    for side, files in (("opening", closings.first_closing()), ("closing", closings.as_expected())):
        study, held = files.read()
        figures = {"metrics": files.valued().metrics, "source_hash": source_hash()}
        values[side] = {"study": study.to_values(), **figures}
        inputs |= {f"{side}.{role}": dataset for role, dataset in held.items()}
    yield analysis_of_change.KIND, analysis_of_change.calculate(values, inputs, no_progress)
    asked = {"question": {"moves": {"equity": -0.1}}, "base": figures}
    yield what_if.KIND, what_if.calculate(study.to_values() | asked, held, no_progress)


def result_facts(kind, result):
    lines = [f"metric{CHOICE}{name}" for name in result.metrics]
    for check in result.checks:
        lines += [f"check {check.name}{CHOICE}{key}" for key in ("passed", *check.figures)]
    tables = {f"table {name}": table for name, table in result.tables.items()}
    for role, dataset in result.datasets.items():
        lines.append(f"dataset {role}: {dataset.kind}")
        tables[f"dataset {role}"] = dataset.table.drop(ROW, strict=False)
    for name, table in tables.items():
        lines += [f"{name} {type_}{CHOICE}{column}" for column, type_ in sql_types(table).items()]
    return {(f"result {kind}", line) for line in lines}


def sql_types(table):
    """As a query sees them: a narrower integer or an enumeration changes no answer."""
    alike = {"Enum": "String", "Categorical": "String"}
    types = column_types(table).items()
    return {name: "Integer" if "Int" in type_ else alike.get(type_, type_) for name, type_ in types}


def printed():
    """Each command's JSON."""
    found = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pytest.MonkeyPatch.context() as patch,
    ):
        for variable in {name for name in os.environ if name.startswith("PERENNE_")}:
            patch.delenv(variable)
        perenne.example("life", policies=30, bonds=5)
        know_toy(patch)
        toy = examples.example_files(ExampleOptions(), ["toy"])
        patch.setattr(examples, "example_files", lambda options: toy)
        Path("policies.csv").write_text(POLICIES)
        for name, line in COMMANDS.items():
            patch.setenv("PERENNE_HOME", "restored" if name == "restore" else "home")
            if name.startswith("erasure"):
                role = "a reviewer" if "request" in name else "an admin"
                patch.setenv("PERENNE_TOKEN", found[f"user add of {role}"]["token"])
            fields = [found.get("run", {})]
            if name.startswith("closing"):
                patch.setenv("PERENNE_HOME", "closings")
                patch.delenv("PERENNE_TOKEN", raising=False)
                fields = [{"capital": found.get("closing variant", {}).get("run")}]
            for values in found["closing accept"]["findings"] if "{finding}" in line else fields:
                with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as output:
                    code = main([*shlex.split(line.format(**values)), "--json"])
                found[name] = json.loads(output.buffer.getvalue())
                assert code == FAILING.get(name, 0), found[name]
    return found


def shape(value, path="json"):
    """Every key, and the type of each value that is not null."""
    types = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): None}
    if name := types.get(type(value), "number"):
        yield f"{name}{CHOICE}{path}"
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}{CHOICE}{key}"
            yield from shape(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from shape(inner, f"{path}[]")


def command_facts(outputs):
    return {(f"json {name}", line) for name, value in outputs.items() for line in shape(value)}


def current():
    return command_facts(printed()).union(*(result_facts(*each) for each in results()))


if __name__ == "__main__":
    record("outputs", current)
