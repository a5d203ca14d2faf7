"""The tables of an ORSA, drawn from its dates."""
