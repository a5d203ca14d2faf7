"""How the year's profit reaches the contracts."""
