"""Estimators, regressions, correlations and quantiles."""
