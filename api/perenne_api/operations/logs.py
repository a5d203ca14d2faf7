"""The log of the server and the workers. It names users, and holds no contract and no query."""

import logging
import traceback
from types import TracebackType

from sqlalchemy.exc import OperationalError

from perenne_db.errors import StoreError

_Raised = tuple[type[BaseException], BaseException, TracebackType | None] | tuple[None, None, None]


class Discreet(logging.Formatter):
    """Shows where an exception came from, but not its text, in which libraries quote values."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        record.exc_text = None  # Another handler may have left the whole text there.
        return super().format(record)

    def formatException(self, ei: _Raised) -> str:
        chain: list[BaseException] = []
        error = ei[1]
        while error is not None and error not in chain:
            chain.append(error)
            error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
        return "\n".join(
            "".join(["Traceback:\n", *traceback.format_tb(each.__traceback__), _summary(each)])
            for each in reversed(chain)
        )


def start() -> None:
    """Write to standard error, unless the program that embeds Perenne has chosen otherwise."""
    handler = logging.StreamHandler()
    handler.setFormatter(Discreet())
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.getLogger("uvicorn.access").disabled = True  # It would add each address's query.


def _summary(error: BaseException) -> str:
    """Faults of the machine keep their text, which an admin needs and which quotes no data."""
    name = type(error).__name__
    if isinstance(error, StoreError) or (isinstance(error, OSError) and error.errno):
        return f"{name}: {error}"
    if isinstance(error, OperationalError):
        return f"{name}: {str(error.orig).partition(chr(10))[0]}"
    return name
