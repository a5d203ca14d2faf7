"""Assets as the regulator's and the managers' templates list them."""
