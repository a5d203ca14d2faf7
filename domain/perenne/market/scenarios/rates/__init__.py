"""Interest-rate models, behind one interface."""
