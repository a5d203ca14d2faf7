import pytest

from tests.steering.insurers import Example


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))


@pytest.fixture(scope="session")
def fund(tmp_path_factory):
    return Example(tmp_path_factory.mktemp("fund"), "standard")


@pytest.fixture(scope="session")
def company(tmp_path_factory):
    return Example(tmp_path_factory.mktemp("company"), "company")
