"""What the store asks of the places that hold it: PostgreSQL, a remote file store, its disk."""
