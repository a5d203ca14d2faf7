"""Contract data: who may see it, who did, its pseudonyms and its erasure."""
