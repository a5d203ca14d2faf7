import pytest

from tests.db.stores import new_store
from tests.web.sites import add_users, site_on, valuation


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    """A small insurer, valued once as `site.run`."""
    with new_store("sqlite", tmp_path_factory.mktemp("tasks")) as store, site_on(store) as site:
        add_users(store)
        site.run = valuation(store, "Closing")
        yield site
