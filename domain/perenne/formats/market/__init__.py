"""Market files: curves, volatilities, price histories and scenario sets."""
