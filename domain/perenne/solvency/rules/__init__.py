"""The rules in force: dated parameters, each with its source, and the formulas that use them."""
