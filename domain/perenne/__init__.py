"""The calculation: no database and no HTTP."""
