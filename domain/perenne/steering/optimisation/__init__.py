"""A search over levers, in which every point is traded through the books and valued in full."""
