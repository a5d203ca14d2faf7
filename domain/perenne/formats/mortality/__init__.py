"""Mortality files: tables, and the deaths and populations behind them."""
