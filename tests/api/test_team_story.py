"""A closing from upload to a verified pack, over HTTP on PostgreSQL."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from perenne_db.contents import runs
from tests.api.processes import PERENNE, answer, environment, installation
from tests.db.stores import ADMIN, AMOUNTS, RATES, new_configuration, new_store
from tests.support import unavailable

MANUAL = Path(__file__).parents[2] / "docs" / "http-api.md"


def test_a_closing_goes_from_upload_to_a_pack_verified_in_a_fresh_store(toy, tmp_path):
    with new_store("postgresql", tmp_path / "team") as store, installation(store) as site:
        site.start("worker")
        server = site.serve("--workers", "0")
        roles = {
            "analyst": "analyst",
            "manager": "viewer",
            "reviewer": "reviewer",
            "auditor": "viewer",
        }
        analyst, manager, reviewer, auditor = (
            site.client(server, site.token(*user)) for user in roles.items()
        )

        def finished(response):
            run = answer(analyst.get(f"/runs/{answer(response, 202)['run']}?wait=60"))
            assert run["status"] == "succeeded", run["error"]
            return run["run"]

        def approve(path):
            answer(analyst.post(f"{path}/reviews", json={"decision": "submit"}), 201)
            answer(
                reviewer.post(f"{path}/reviews", json={"decision": "approve", "comment": "Agreed"}),
                201,
            )

        files = [("amounts", AMOUNTS), ("rates", RATES), ("rates", RATES.replace(b"0.125", b"0.2"))]
        stored = [
            answer(analyst.post(f"/datasets?name={n}", content=c), 201)["reference"]
            for n, c in files
        ]
        assert stored == ["amounts@1", "rates@1", "rates@2"]
        approve("/datasets/rates@2")
        opening, closing = (
            finished(
                analyst.post(
                    "/runs",
                    json={
                        "study": {"kind": "toy", "inputs": {"amounts": "amounts@1", "rates": rates}}
                    },
                )
            )
            for rates in stored[1:]
        )

        compared = answer(manager.post("/comparisons", json={"runs": [opening, closing]}))
        assert {"key": "rates.toy.shock", "values": [0.125, 0.2]} in compared["differences"]
        finished(analyst.post("/comparisons/bridge", json={"opening": opening, "closing": closing}))
        query = "SELECT change, movement FROM bridge WHERE metric = 'scr' AND step > 0"
        assert answer(manager.post("/sql", json={"query": query})) == [
            {"change": "inputs.rates", "movement": 75}
        ]
        approve(f"/runs/{closing}")

        (approved,) = answer(auditor.get("/runs?review=approved&dataset=rates@2"))["items"]
        assert (
            answer(auditor.get(f"/runs/{approved['run']}"))["inputs"]["rates"]["review"]
            == "approved"
        )
        events = answer(auditor.get(f"/audit?subject=run:{closing}"))["items"][::-1]
        assert [event["action"].split(".")[1] for event in events] == [
            "created",
            "started",
            "succeeded",
            "submitted",
            "approved",
        ]
        again = finished(analyst.post(f"/runs/{closing}/rerun"))
        assert answer(auditor.get(f"/runs/{again}/reproduction"))["identical"]
        assert "Agreed" in auditor.get(f"/runs/{closing}/report").text
        verified = answer(auditor.get("/audit/verification"))
        assert verified["verified"]
        pack = tmp_path / "pack.zip"
        pack.write_bytes(auditor.get(f"/runs/{closing}/pack").content)

    with new_configuration("sqlite", tmp_path / "fresh") as fresh:

        def perenne(*arguments):
            return json.loads(
                subprocess.check_output([*PERENNE, *arguments, "--json"], env=environment(fresh))
            )

        assert perenne("verify", pack, "--head", verified["head"])["verified"]
        rerun = perenne("rerun", pack)
    assert (rerun["original"], rerun["identical"], rerun["metrics"]["scr"]) == (closing, True, 200)


def test_the_manuals_curl_story_runs_as_printed(tmp_path):
    if not shutil.which("curl"):
        unavailable("curl is not installed")
    story = MANUAL.read_text().partition("## A closing, with curl")[2].partition("\n## ")[0]
    script = "\n".join(re.findall(r"```sh\n(.*?)```", story, re.DOTALL))
    with new_store("postgresql", tmp_path / "team") as store, installation(store) as site:
        variables = environment(store.configuration) | {
            "SERVER": site.serve().url,
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "no_proxy": "127.0.0.1",
        }
        played = subprocess.run(
            ["bash", "-euo", "pipefail", "-O", "inherit_errexit", "-c", script],
            cwd=tmp_path,
            env=variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert played.returncode == 0, played.stdout[-2000:] + played.stderr[-2000:]
        (approved,) = runs.list_runs(store, ADMIN, review="approved").items
        assert runs.list_runs(store, ADMIN, status="succeeded").total == 3
    assert f"reproduces {approved.run} to the last digit" in played.stdout
    assert '"verified":true' in played.stdout
