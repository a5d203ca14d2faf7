"""Sections and blocks that the reports of several kinds share, by subject."""
