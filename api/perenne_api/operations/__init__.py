"""What a server needs in production: its log, its metrics, and single sign-on."""
