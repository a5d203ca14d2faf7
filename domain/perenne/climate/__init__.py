"""Sectors, pathways and published shock sets."""
