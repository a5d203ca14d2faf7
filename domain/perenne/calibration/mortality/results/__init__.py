"""What a mortality study reports."""
