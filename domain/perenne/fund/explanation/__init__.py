"""What a projection's figures are made of, and whether they hold."""
