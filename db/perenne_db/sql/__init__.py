"""SQL on results: one SELECT, over the runs that the caller may see."""
