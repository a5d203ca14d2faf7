"""What happened instead, read from the two closings, and done to the expected one."""
