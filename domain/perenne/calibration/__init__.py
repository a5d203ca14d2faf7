"""From history to shocks."""
