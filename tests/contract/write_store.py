"""Write this version's store of fictional runs: `python -m tests.contract.write_store`.

Beside the store's own files, `written/` holds the packs of a run and of a closing, a signed paper,
and each example study as a run stores it.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

from perenne.studies.core.kinds import study_kind_names
from perenne.studies.core.study import Study

STORES = Path(__file__).with_name("stores")
QUICK = "--set scenarios.count=32 --set scenarios.years=10"
DATE = "2025-12-31"
COMMANDS = (
    "example . --policies 30 --bonds 5",
    "run capital.toml --label Clôture",
    "review latest submit --comment Fictional",
    "export latest --output {written}/pack.zip",
    f"closing open {DATE}",
    f"closing study {DATE} valuation.toml {QUICK} --set reading.policies.decimal=point",
    f"closing study {DATE} orsa.toml {QUICK} --set horizon=2027 --set driver_years=[2027]",
    f"closing set {DATE} --company 'Fictional Life' --limit 120%",
    f"closing set {DATE} --commentary 'Fictional commentary'",
    f"closing run {DATE}",
)
SIGNING = (
    f"closing sign {DATE} --alone",
    f"closing paper {DATE} --output {{written}}/paper.pdf",
    f"closing export {DATE} --output {{written}}/closing.zip",
    "user add reviewer --role reviewer",
    "audit verify",
)


def main():
    STORES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as home:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PERENNE_")}
        environment |= {"PERENNE_HOME": home, "LOGNAME": "fictional"}
        written = Path(home, "written")
        written.mkdir()

        def perenne(command):
            words = [word.format(written=written) for word in shlex.split(command)]
            arguments = [sys.executable, "-m", "perenne_api.cli", *words, "--json"]
            return json.loads(subprocess.check_output(arguments, cwd=folder, env=environment))

        for command in COMMANDS:
            perenne(command)
        for row in perenne("sql \"SELECT DISTINCT code FROM findings WHERE severity = 'serious'\""):
            perenne(f"closing answer {DATE} {row['code']} Fictional")
        for command in SIGNING:
            perenne(command)
        official = perenne(f"closing show {DATE}")["official"]["valuation"]
        variant = perenne(f"run valuation.toml {QUICK} --set assumptions.tax.corporate=0.3")["run"]
        perenne(f"compare {official} {variant} --bridge")
        studies = [Study.from_file(Path(folder, f"{kind}.toml")) for kind in study_kind_names()]
        (written / "studies.json").write_text(json.dumps([study.to_values() for study in studies]))
        path = STORES / f"{version('perenne')}.zip"
        with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for file in sorted(filter(Path.is_file, Path(home).rglob("*"))):
                archive.write(file, file.relative_to(home))
    print(f"Wrote {path}, {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
