import pytest

from tests.db.stores import new_store
from tests.web.sites import add_users, site_on


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with new_store("sqlite", tmp_path_factory.mktemp("intake")) as store, site_on(store) as site:
        add_users(store)
        yield site
