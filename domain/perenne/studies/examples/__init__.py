"""Fictional inputs for each kind of study."""
