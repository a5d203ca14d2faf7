"""Pages for those who answer for the installation and for its personal data."""
