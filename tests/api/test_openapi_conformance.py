import re
import subprocess
import sys

from perenne.datasets import Source
from perenne_api.services import studies, uploads
from perenne_db.evidence import verification
from tests.api.processes import installation
from tests.db.stores import ADMIN, AMOUNTS, ANALYST, new_store

SETTINGS = """
[parameters]
"path.run" = "{run}"
"path.table" = "policy_values"
"path.reference" = "amounts@1"
"path.name" = "other"
"path.token" = "unknown"
"""


def test_schemathesis_finds_no_server_error_and_no_undescribed_response(toy, tmp_path):
    with new_store("postgresql", tmp_path) as store, installation(store) as site:
        server, token = site.serve("--workers", "0"), site.token("admin", "admin")
        site.token("other", "viewer")
        uploads.upload(store, ANALYST, Source("amounts", AMOUNTS), kind="toy_amounts")
        study = {"kind": "toy", "inputs": {"amounts": "amounts@1", "rates": "builtin:flat"}}
        run = studies.run_now(store, ANALYST, studies.from_values(store, ANALYST, study))
        (tmp_path / "schemathesis.toml").write_text(SETTINGS.format(run=run))
        checks = "not_a_server_error,status_code_conformance,"
        checks += "content_type_conformance,response_schema_conformance"
        found = subprocess.run(
            [
                *(
                    sys.executable,
                    "-m",
                    "schemathesis.cli",
                    "run",
                    f"{server.url}/schema/openapi.json",
                ),
                *("--header", f"Authorization: Bearer {token}", "--checks", checks),
                *("--phases", "examples,fuzzing", "--max-examples", "8", "--seed", "1"),
                *("--request-timeout", "60"),
                *("--exclude-path", "/ready"),  # With no worker, 503 is its right answer.
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert found.returncode == 0, found.stdout[-6000:] + found.stderr
        assert len(re.findall(r" 2\d\d \d+ ms", server.log.read_text())) > 50
        assert "Traceback" not in server.log.read_text()
        assert verification.verify(store, ADMIN).verified
