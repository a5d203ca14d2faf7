"""Climate pathways: their variables, where their rows come from, and how they are completed."""
