"""The pages of a run: its progress, its results, the way down to a contract, and comparison."""
