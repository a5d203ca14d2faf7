"""The whole insurer, and its three operations: `value`, `stress` and `age`."""
