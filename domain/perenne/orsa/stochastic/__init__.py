"""The ORSA along drawn real-world paths, and the one-year loss of own funds."""
