"""What the fund's assets earn, and how they are traded."""
