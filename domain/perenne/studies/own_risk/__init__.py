"""The ORSA's parts: cases, their routes along climate pathways, and the valuation of each date."""
