"""Time the board paper of the example company's second closing, and its valuation's documents.

python benchmarks/paper.py [POLICIES [SCENARIOS [FOLDER]]]

Each is a whole command, start-up included. No document's time depends on the number of scenarios,
so the studies take few. With a FOLDER, the store and the documents are kept there.
"""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from perenne_api.cli import main as perenne

FIRST, SECOND = "2025-12-31", "2026-12-31"


def quietly(*arguments: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert perenne(arguments) == 0, printed.getvalue()


def close(policies: int, scenarios: int) -> None:
    size = ["--insurer=company", f"--policies={policies}", f"--bonds={max(policies // 50, 60)}"]
    few = ["--set", f"scenarios.count={scenarios}"]
    for date, later in ((FIRST, []), (SECOND, ["--next-closing"])):
        quietly("example", date, *size, *later)
        quietly("closing", "open", date)
        quietly("closing", "study", date, f"{date}/valuation.toml", *few)
        if later:
            short = ["horizon=2031", "years=[2027,2029,2031]", "driver_years=[]"]
            quietly("closing", "study", date, f"{date}/stresses.toml")
            quietly("closing", "study", date, f"{date}/orsa.toml", *(f"--set={s}" for s in short))
        quietly("closing", "set", date, "--company=Fictional Life", "--limit=1.5", "--target=1.8")
        quietly("closing", "run", date)


def timed(*arguments: str) -> None:
    start, before = time.perf_counter(), os.times()
    command = [sys.executable, "-m", "perenne_api.cli", *arguments, "--overwrite"]
    subprocess.run(command, check=True, capture_output=True)
    seconds, processor = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
    print(f"{' '.join(arguments)}: {seconds:.1f} s ({processor:.1f} s of processor)", flush=True)


def main(policies: int = 100_000, scenarios: int = 128, folder: str = "") -> None:
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(folder or scratch).resolve()
        place.mkdir(exist_ok=True)
        os.environ.update(PERENNE_HOME=str(place / "home"), PERENNE_DATABASE_URL="")
        with contextlib.chdir(place):
            close(policies, scenarios)
            print(f"{policies:,} policies")
            for language in ("en", "fr"):
                for suffix in ("pdf", "docx"):
                    file = f"paper-{language}.{suffix}"
                    timed("closing", "paper", SECOND, f"--language={language}", "-o", file)
            quietly("run", f"{SECOND}/valuation.toml", f"--set=scenarios.count={scenarios}")
            for suffix in ("pdf", "docx", "xlsx"):
                timed("report", "latest", "-o", f"valuation.{suffix}")


if __name__ == "__main__":
    main(*(int(each) if each.isdigit() else each for each in sys.argv[1:]))
