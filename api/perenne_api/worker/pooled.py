"""A process of the pool. It is sent tasks, and answers with what each returned or raised."""

import logging
import pickle
import queue
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import exc

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.parallel.pipes import Parent
from perenne_api.operations import logs
from perenne_db.configuration import MEGABYTE
from perenne_db.errors import Refusal, StoreError
from perenne_db.store import Store

_LARGEST_REPLY = 20 * MEGABYTE
_LONGEST_QUOTE = 1000

logger = logging.getLogger("perenne.pool")


def _reply(subject: str, work: Callable[[], Any]) -> tuple[bool, Any]:
    """Small, whatever the task met, since the server holds it."""
    try:
        reply = True, work()
    except InputError as error:
        faults = (replace(f, value=f.value and f.value[:_LONGEST_QUOTE]) for f in error.faults)
        reply = False, InputError(*faults)
    except (Refusal, StoreError, OSError) as error:
        reply = False, error
    except (exc.OperationalError, exc.InterfaceError, exc.TimeoutError):
        logger.exception("the database did not answer")
        reply = False, exc.TimeoutError()
    except Exception:
        logger.exception("a task failed")
        reply = False, RuntimeError("a task failed in another process")
    if len(pickle.dumps(reply)) > _LARGEST_REPLY:
        return False, InputError(Fault(subject, Message("holds values too long to be shown")))
    return reply


def main() -> None:
    received: queue.SimpleQueue[Any] = queue.SimpleQueue()
    server = Parent(received.put)
    logs.start()
    with suppress(OSError):  # If memory runs out all the same, Linux ends this process first.
        Path("/proc/self/oom_score_adj").write_bytes(b"1000")
    store = Store(received.get())
    while True:
        if callable(message := received.get()):
            message()
            continue
        subject, task, arguments, options = message
        server.send(_reply(subject, partial(task, store, *arguments, **options)))
