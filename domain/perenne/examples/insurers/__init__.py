"""Fictional insurers. Each module gives its contracts, its holdings and its assumptions."""
