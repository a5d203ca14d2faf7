"""What every study shares: its description, its inputs and how it is run."""
