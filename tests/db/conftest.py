from tests.db.stores import store

__all__ = ["store"]
