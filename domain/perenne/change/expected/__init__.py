"""The closing that was expected: the company aged, and written back as files."""
