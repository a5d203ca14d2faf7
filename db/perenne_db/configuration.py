"""Where the store is and what its limits are, from the environment."""

import math
import os
from dataclasses import dataclass, fields
from pathlib import Path

from perenne.errors import Fault, InputError

MEGABYTE = 1_000_000


@dataclass(frozen=True)
class Limits:
    """Each is set by the variable of its name: `PERENNE_UPLOAD_MB` for `upload_mb`."""

    upload_mb: float = 1500
    sql_seconds: float = 30
    sql_memory_mb: float = 1000
    sql_rows: float = 1_000_000
    lease_seconds: float = 30

    @classmethod
    def from_environment(cls) -> "Limits":
        variables = {field.name: f"PERENNE_{field.name.upper()}" for field in fields(cls)}
        return cls(**{key: _positive(name) for key, name in variables.items() if os.getenv(name)})


@dataclass(frozen=True)
class Configuration:
    """Without a URL, the database and the files are in the `home` folder."""

    home: Path
    database_url: str | None = None
    files_url: str | None = None
    limits: Limits = Limits()

    @classmethod
    def from_environment(cls) -> "Configuration":
        return cls(
            Path(os.getenv("PERENNE_HOME") or "~/.perenne").expanduser().absolute(),
            os.getenv("PERENNE_DATABASE_URL") or None,
            os.getenv("PERENNE_FILES_URL") or None,
            Limits.from_environment(),
        )


def _positive(variable: str) -> float:
    text = os.environ[variable]
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(Fault(variable, "is not a positive number", value=text))
    return value
