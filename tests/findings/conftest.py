from tests.db.stores import reused_database, store, toy

__all__ = ["reused_database", "store", "toy"]
