import pytest

from tests.company.insurer import Insurer


@pytest.fixture(scope="session")
def savings(tmp_path_factory):
    return Insurer(tmp_path_factory.mktemp("savings"), "standard")


@pytest.fixture(scope="session")
def mixed(tmp_path_factory):
    return Insurer(tmp_path_factory.mktemp("mixed"), "mixed")
