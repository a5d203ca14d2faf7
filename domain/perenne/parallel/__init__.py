"""Work done side by side: `threads` inside one valuation, and `workers` for a study's tasks."""
