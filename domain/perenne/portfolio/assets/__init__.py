"""From holdings to ladders, pots and exposures."""
