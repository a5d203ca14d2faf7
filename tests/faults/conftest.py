import pytest

from tests.api.toy_sites import toy_site
from tests.db.stores import new_store, store, toy

__all__ = ["store", "toy"]


@pytest.fixture
def site(toy, tmp_path):
    with toy_site(new_store("sqlite", tmp_path / "home", lease_seconds=2)) as site:
        yield site
