"""Contracts, holdings and assumptions, in the form that the recurrence reads."""
