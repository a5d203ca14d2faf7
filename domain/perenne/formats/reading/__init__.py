"""Any table, whatever it is about: from a file's bytes to typed columns."""
