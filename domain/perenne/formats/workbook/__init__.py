"""Typed settings as grids: `topics` lays them out, and `reader` takes them back from Excel."""
