"""Ways in and out: the command line, HTTP, reports and the worker."""
