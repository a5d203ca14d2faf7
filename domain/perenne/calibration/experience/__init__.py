"""From an insurer's own past to the laws that its valuation reads."""
