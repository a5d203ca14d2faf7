"""What the processes that work on behalf of a server or a command have in common."""

import sys

from perenne_db.configuration import MEGABYTE

WATCH_SECONDS = 0.05
"""How often a process's memory is looked at."""


def memory_mb(pid: int) -> float:
    """What a process holds in memory; nothing if it has ended."""
    import psutil

    try:
        process = psutil.Process(pid)
        # On Windows a virtual environment's python.exe only launches the real one.
        family = [process, *process.children()] if sys.platform == "win32" else [process]
        return float(sum(member.memory_info().rss for member in family)) / MEGABYTE
    except psutil.Error:
        return 0.0
