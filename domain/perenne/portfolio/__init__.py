"""From policies to cohorts and from holdings to ladders."""
