"""What every study that values the fund shares: its settings, its inputs and its results."""
