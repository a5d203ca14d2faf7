"""Equity allocations under climate limits (Francony, 2024)."""
