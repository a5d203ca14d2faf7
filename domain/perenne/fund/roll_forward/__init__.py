"""The fund a real-world year later."""
