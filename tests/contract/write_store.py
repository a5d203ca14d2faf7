"""Write this version's store of fictional runs: `python -m tests.contract.write_store`."""

import os
import subprocess
import sys
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

STORES = Path(__file__).with_name("stores")
QUICK = "--set scenarios.count=32 --set scenarios.years=10"
COMMANDS = (
    "example . --policies 30 --bonds 5",
    "run capital.toml",
    f"run valuation.toml {QUICK}",
    f"run orsa.toml {QUICK} --set horizon=2027 --set driver_years=[2027]",
    "audit verify",
)


def main():
    STORES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as home:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PERENNE_")}
        environment |= {"PERENNE_HOME": home, "LOGNAME": "fictional"}
        for command in COMMANDS:
            arguments = [sys.executable, "-m", "perenne_api.cli", *command.split()]
            subprocess.run(arguments, cwd=folder, env=environment, check=True)
        path = STORES / f"{version('perenne')}.zip"
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for file in sorted(filter(Path.is_file, Path(home).rglob("*"))):
                archive.write(file, file.relative_to(home))
    print(f"Wrote {path}, {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
