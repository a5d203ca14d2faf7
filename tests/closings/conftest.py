from tests.oversight.conftest import embedded, perenne, site, store

__all__ = ["embedded", "perenne", "site", "store"]
