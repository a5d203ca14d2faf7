"""What an admin sets and watches: controls, quotas, keys, workers and backups."""
