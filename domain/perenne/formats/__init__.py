"""From users' files to validated frames."""
