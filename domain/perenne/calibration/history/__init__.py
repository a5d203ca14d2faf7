"""Dated series: reading them in their unit, and bringing them to one calendar."""
