from tests.oversight.conftest import embedded, perenne, reused_database, site, store

__all__ = ["embedded", "perenne", "reused_database", "site", "store"]
