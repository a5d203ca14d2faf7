"""Running a study's tasks on threads, processes or a cluster, and resuming them."""
