"""The places that hold the store: its files, here or remote, its archives, and PostgreSQL."""
