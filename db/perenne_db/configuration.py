"""Where the store is and what its limits are, from the environment."""

import math
import os
import re
from dataclasses import dataclass, fields
from pathlib import Path

from perenne.errors import Fault, InputError
from perenne.messages import Message

MEGABYTE = 1_000_000


@dataclass(frozen=True)
class Limits:
    """Each is set by the variable of its name: `PERENNE_UPLOAD_MB` for `upload_mb`."""

    upload_mb: float = 1500
    upload_seconds: float = 600
    upload_memory_mb: float = 12_000
    sql_seconds: float = 30
    sql_memory_mb: float = 1000
    sql_rows: float = 1_000_000
    lease_seconds: float = 30
    run_seconds: float = 24 * 3600
    stall_seconds: float = 3600

    @classmethod
    def from_environment(cls) -> "Limits":
        variables = {field.name: f"PERENNE_{field.name.upper()}" for field in fields(cls)}
        return cls(**{key: _positive(name) for key, name in variables.items() if os.getenv(name)})


@dataclass(frozen=True)
class Configuration:
    """Without a URL, the database and the files are in the `home` folder, as are the `keys`."""

    home: Path
    database_url: str | None = None
    files_url: str | None = None
    limits: Limits = Limits()
    scheduler: str | None = None
    """The Dask scheduler to which workers send the studies that they take."""
    keys: str | None = None

    @classmethod
    def from_environment(cls) -> "Configuration":
        return cls(
            Path(os.getenv("PERENNE_HOME") or "~/.perenne").expanduser().absolute(),
            os.getenv("PERENNE_DATABASE_URL") or None,
            os.getenv("PERENNE_FILES_URL") or None,
            Limits.from_environment(),
            scheduler=_scheduler(),
            keys=os.getenv("PERENNE_KEYS") or None,
        )


def _scheduler() -> str | None:
    address = os.getenv("PERENNE_SCHEDULER") or None
    if address and not re.fullmatch(r"(tcp|tls)://[^\s/]+:\d{1,5}", address):
        cause = Message("is not an address such as tcp://host:8786 or tls://host:8786")
        raise InputError(Fault("PERENNE_SCHEDULER", cause, value=address))
    return address


def _positive(variable: str) -> float:
    text = os.environ[variable]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(Fault(variable, Message("is not a positive number"), value=text))
    return value
