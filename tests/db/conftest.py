from tests.db.stores import reused_database, store

__all__ = ["reused_database", "store"]
