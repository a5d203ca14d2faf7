"""Real processes under the encodings of a French Windows, and what else differs there."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from perenne_db.accounts import users
from tests.api.processes import answer, environment
from tests.api.toy_sites import STUDY, open_gate, reaches, submit, toy_site
from tests.db.stores import new_store
from tests.support import unavailable


@pytest.fixture(scope="module")
def windows(tmp_path_factory):
    """The variables that make a process speak Windows-1252."""
    if not (shutil.which("localedef") and Path("/usr/share/i18n/charmaps").is_dir()):
        unavailable("the package locales is not installed")
    folder = tmp_path_factory.mktemp("locales")
    command = ["localedef", "-f", "CP1252", "-i", "fr_FR", str(folder / "fr_FR.CP1252")]
    subprocess.run(command, check=True)
    here = str(Path(__file__).with_name("windows"))
    return {"LOCPATH": str(folder), "PYTHONPATH": here, "LC_ALL": "C.UTF-8", "PYTHONUTF8": "0"}


@pytest.fixture
def site(toy, tmp_path):
    home = tmp_path / "Hélène d'Œuvray [clôture]" / ".perenne"
    with toy_site(new_store("sqlite", home)) as site:
        yield site


def test_the_stand_in_for_windows_cannot_print_a_subscript(site, windows):
    script = "import locale; print(locale.getencoding()); print('CO\\u2082')"
    variables = environment(site.store.configuration) | windows
    ran = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True)
    assert (ran.stdout, b"UnicodeEncodeError" in ran.stderr) == (b"CP1252\r\n", True)


def test_a_server_in_an_accented_folder_takes_uploads_runs_and_queries(site, windows):
    client = site.client(site.serve(**windows), site.token("analyst", "analyst"))
    content = "toy_id,amount\nCO₂ été,8\n".encode()
    answer(client.post("/datasets?name=clôture", content=content), 201)
    body = {"study": STUDY, "changes": {"inputs.amounts": "clôture@1"}}
    run = answer(client.post("/runs", json=body), 202)["run"]
    assert reaches(site, run, status="succeeded").metrics["scr"] == 1
    query = "SELECT policy_id || ' à 2 °C' AS é FROM policy_values"
    assert answer(client.post("/sql", json={"query": query})) == [{"é": "CO₂ été à 2 °C"}]


def test_redirected_output_is_utf_8_unless_another_encoding_is_asked_for(site, windows):
    ran = site.command("sql", "SELECT 'CO₂ é' AS gas", **windows)
    assert ran.stdout.decode().split("\r\n") == ["gas", "CO₂ é", ""], ran.stderr
    assert "CO₂" in site.command("show", "CO₂", **windows).stderr.decode()
    ran = site.command("sql", "SELECT 'CO₂ é' AS gas", **windows, PYTHONIOENCODING="cp1252")
    assert b"CO\\u2082 \xe9" in ran.stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_piped_password_is_the_one_that_a_browser_sends(site, windows, encoding):
    given = "clôture d'été €\r\n".encode(encoding)
    arguments = ("user", "add", "analyst", "--role", "analyst", "--password-stdin", "--json")
    assert json.loads(site.command(*arguments, given=given, **windows).stdout)["token"]
    assert users.sign_in(site.store, "analyst", "clôture d'été €", "127.0.0.1").token


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_no_thread_of_a_calculation_waits_on_standard_input(site):
    worker, run = site.start("worker"), submit(site, gate="gate")
    reaches(site, run, stage="Waiting")
    (calculator,) = psutil.Process(worker.pid).children()
    assert Path(f"/proc/{calculator.pid}/fd/0").readlink() == Path("/dev/null")
    open_gate(site)
    reaches(site, run, status="succeeded")


def test_the_example_is_written_run_and_reported_as_it_is_elsewhere(site, windows, tmp_path):
    folder, here = tmp_path / "été", tmp_path / "elsewhere"
    small = ("--policies", "20", "--bonds", "5")
    assert site.command("example", str(folder), *small, **windows).returncode == 0
    assert site.command("example", str(here), *small).returncode == 0
    written = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    assert written == {path.name: path.read_bytes() for path in here.iterdir() if path.is_file()}
    ran = site.command("run", str(folder / "capital.toml"), **windows)
    assert ran.returncode == 0, ran.stderr
    page = folder / "clôture.html"
    ran = site.command("report", "latest", "--language", "fr", "-o", str(page), **windows)
    assert "clôture.html" in ran.stdout.decode()
    assert "Ratio de solvabilité" in page.read_text("utf-8")
