from tests.db.stores import store, toy

__all__ = ["store", "toy"]
