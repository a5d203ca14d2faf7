"""What an admin sets and watches: controls, quotas, keys and workers."""
