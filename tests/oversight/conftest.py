import json
import os

import pytest

from perenne_api.cli import main
from tests.db.stores import new_store, store
from tests.web.sites import add_users, site_on

__all__ = ["store"]


@pytest.fixture
def embedded(tmp_path):
    with new_store("sqlite", tmp_path / "home") as store:
        yield store


@pytest.fixture
def site(embedded):
    add_users(embedded)
    with site_on(embedded) as site:
        yield site


@pytest.fixture
def perenne(monkeypatch, tmp_path, capsys):
    """Run a command on the `embedded` store. Gives its JSON, or else all its text."""
    for name in [name for name in os.environ if name.startswith("PERENNE_")]:
        if name not in ("PERENNE_CACHE", "PERENNE_TEST_POSTGRESQL"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)

    def command(*arguments, code=0, **variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"PERENNE_{name.upper()}", str(value))
            returned = main([str(argument) for argument in arguments])
        output, errors = capsys.readouterr()
        assert returned == code, output + errors
        return json.loads(output) if "--json" in arguments else output + errors

    return command
