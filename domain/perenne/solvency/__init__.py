"""The standard formula by regime, own funds and the reporting templates."""
