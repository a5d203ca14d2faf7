"""Which engine made a figure."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


def hash_files(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths, key=lambda path: path.parts):  # Windows would ignore their case.
        digest.update(path.relative_to(PACKAGE).as_posix().encode() + b"\0")
        digest.update(path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()


@cache
def source_hash() -> str:
    """SHA-256 of the calculation's code and of the parameters that it carries."""
    return hash_files(
        path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".csv", ".toml")
    )
