"""The fund's compiled year-on-year recurrence."""
