"""Equity sectors: their volatilities and correlations, by window and along a trend."""
