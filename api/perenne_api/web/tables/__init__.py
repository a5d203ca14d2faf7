"""Results as tables: their words, their breakdowns, and their Excel files."""
