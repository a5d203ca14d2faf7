"""Paths of the economy, the business plan, and the limits of the risk appetite."""
