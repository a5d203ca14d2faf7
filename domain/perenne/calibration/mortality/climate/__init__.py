"""The climate term of mortality: its drivers, its index and the response to it."""
