"""Climate files: pathways, weather, emissions, and how green firms and buildings are."""
