"""What the studies that value the company share, and the further parts of a valuation."""
