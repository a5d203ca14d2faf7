"""What the contracts did, and what they were credited."""
