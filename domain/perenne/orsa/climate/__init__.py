"""What the climate brings to an ORSA: its pathways, its cases and each sector's losses."""
