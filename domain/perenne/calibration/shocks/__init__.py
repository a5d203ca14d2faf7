"""Equity, spread, lapse and property shocks, estimated from histories."""
