"""From policies to cohorts."""
